import pytest

from tests.support.releases import stored  # noqa: F401


@pytest.fixture(scope="module")
def release():
    return 1
