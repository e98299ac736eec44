import pytest

from tests.support.releases import camera, preview, scanning_page, stored  # noqa: F401


@pytest.fixture
def release():
    """The release whose generated inputs these tests borrow."""
    return 2
