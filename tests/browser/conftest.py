import pytest

from tests.browser.chromium import DESKTOP, chromium


@pytest.fixture
def page():
    """A test fails if its page logs an error, such as a breach of the content security policy, or opens a dialog."""
    errors = []
    with chromium() as browser, browser.new_context(viewport=DESKTOP, timezone_id="Europe/Berlin") as context:
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("dialog", lambda dialog: errors.append(dialog.message) or dialog.dismiss())
        yield page
    assert errors == []
