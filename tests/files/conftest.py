import pytest


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Files are known by their content, so this one's name says nothing."""
    path = tmp_path_factory.mktemp("files") / "export"

    def save(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save
