import pytest

from tests.support.releases import camera, scanning_page, stored  # noqa: F401


@pytest.fixture(params=[2, 3], ids="release{}".format)
def release(request):
    """Both stored these samples under the same names. A test of what only one of them has says so."""
    return request.param
