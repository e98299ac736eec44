import pytest

from tests.support.releases import camera, scanning_page, stored  # noqa: F401


@pytest.fixture
def release():
    return 2
