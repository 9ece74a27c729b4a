"""Links between the pages, and the pages that the code names."""

import re
from urllib.parse import unquote, urlsplit

import pytest

from tests.docs.pages import PAGES, anchors, links
from tests.support.rig import ROOT


def resolves(page, link):
    parts = urlsplit(link)
    target = ((ROOT / page).parent / unquote(parts.path) if parts.path else ROOT / page).resolve()
    return target.exists() and (not parts.fragment or parts.fragment in anchors(target))


@pytest.mark.parametrize("page", PAGES)
def test_its_relative_links_and_anchors_resolve(page):
    assert [link for link in links(page) if not urlsplit(link).scheme and not resolves(page, link)] == []


def test_the_readme_links_to_every_page():
    assert set(PAGES) - set(links("README.md")) == {"README.md"}


def test_the_pages_that_code_and_alerts_name_exist():
    named = {
        link
        for folder in ("agent", "monitoring", "sellthrough", "state", "streams")
        for path in (ROOT / folder).rglob("*")
        if path.suffix in (".py", ".yml", ".json", ".html")
        for link in re.findall(r"\bdocs/[\w-]+\.md(?:#[\w-]+)?", path.read_text())
    }
    assert named
    assert [link for link in named if not resolves("README.md", link)] == []
