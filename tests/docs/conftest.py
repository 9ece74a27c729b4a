import pytest

from tests.docs.pages import examples_by_section
from tests.docs.terminal import Terminal


@pytest.fixture
def examples(request):
    """The blocks of the sections that `runs` names."""
    found = examples_by_section()
    return [example for section in request.param for example in found[section]]


@pytest.fixture
def terminal(shared, tmp_path):
    """In an empty folder, with the settings of the module's worker."""
    with Terminal(tmp_path, shared.env) as opened:
        yield opened
