import pytest

from tools.fuzz import file_targets, fuzz


@pytest.mark.parametrize("target", [*file_targets(), "wire"])
def test_damaged_input_is_taken_or_refused_and_never_crashes(target):
    refused, _ = fuzz(target, rounds=150, seed=0)
    assert (refused == 0) == (target in ("stamp", "container"))  # those two only answer yes or no
