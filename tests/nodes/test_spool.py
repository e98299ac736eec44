import os

import pytest

from stream.nodes.spool import spool_folder
from tests.support.numbered import put
from tests.support.processes import manifest
from tests.support.spools import leave_frames


def flip(file):
    file.write_bytes(file.read_bytes()[:-100] + b"\x01" + file.read_bytes()[-99:])


@pytest.mark.parametrize("harm", [None, flip, os.unlink, lambda file: os.truncate(file, 100)])
def test_a_spool_is_recovered_and_a_damaged_frame_counts_as_failed(inkstream, tmp_path, harm):
    folder = leave_frames(spool_folder(str(tmp_path / "spool"), str((tmp_path / "out").resolve())), 3)
    if harm:
        harm(folder / "000001.frame")
    put(tmp_path / "new", a=1)
    code, printed, errors = inkstream(*"run new --out out --spool spool --method otsu --workers 1".split())
    assert ["error" in line for line in manifest(tmp_path / "out", "left")] == [False, bool(harm), False]
    assert (code, f"failed {int(bool(harm))}" in printed, "000001.frame" in errors) == (bool(harm), True, bool(harm))
