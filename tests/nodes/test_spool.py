import os

import pytest

from stream.nodes.outbox import new_run
from stream.nodes.spool import Spool, spool_folder
from stream.wire.messages import FrameMessage, Origin
from stream.wire.parts import pack
from tests.support.numbered import put
from tests.support.processes import manifest


def leave_frames(root, count):
    spool = Spool.create(root, new_run("left", "lossless"), "owner")
    for index in range(count):
        origin, part = (
            Origin(index=index, captured_at="", source="camera"),
            pack("image", "gray", (40, 50), bytes(2000)),
        )
        spool.add(FrameMessage(origin=origin, recipe={"method": "otsu"}, parts=(part,)), sync=False)
    spool.close(run_is_over=False)
    return spool.folder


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
