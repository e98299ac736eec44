"""Two real network cameras, of which the right one is late, and stalls."""

import cv2
import numpy as np
import pytest

from tests.support.moving_cameras import number_in, picture
from tests.support.processes import manifest, written
from tests.support.slow_link import slow_link
from tools.processes import free_port

pytestmark = pytest.mark.slow

STALL_AT = 16


def streamed(commands, tmp_path, left, right):
    """Of the pairs after the first ten seconds: the share that show one moment, and the last one's line."""
    words = "--method", "otsu", "--frames", 450, "--out", "out", "--workers", 1
    printed = commands.start("run", left, "--right", right, *words).finish()
    lines = manifest(tmp_path / "out")
    later = [line for line in lines if line["index"] >= 250]
    numbers = [[number_in(written(tmp_path / "out", line, side)) for side in ("left", "right")] for line in later]
    share = np.mean([left == right for left, right in numbers])
    print(f"{share:.1%} of {len(later)};", printed)
    assert len(later) > 100
    return share, lines[-1], printed


@pytest.mark.parametrize(
    ("scene", "lag", "has_stamps", "basis", "words"),
    [
        ("hand", 0.1, False, "movement", "by movement"),
        ("shake", 0.5, False, "movement", "by movement"),
        ("still", 0.3, True, "stamps", "by time stamps"),
    ],
)
def test_mjpeg(serve, commands, tmp_path, scene, lag, has_stamps, basis, words):
    serve("moving", port := free_port(), scene, lag, STALL_AT, has_stamps)
    share, line, printed = streamed(commands, tmp_path, *(f"http://127.0.0.1:{port}/{side}" for side in (0, 1)))
    assert (share >= 0.98, line["skew_basis"], words in printed) == (True, basis, True)
    assert line["right_delay_ms"] == pytest.approx(1000 * lag, abs=20)


@pytest.mark.parametrize(("scene", "lag"), [("still", 0.2), ("hand", 0.45)])
def test_rtsp(serve, commands, tmp_path, scene, lag):
    for side, number in np.ndindex(2, 1000):
        cv2.imwrite(
            str(tmp_path / f"{side}-{number:03d}.jpg"), cv2.cvtColor(picture(scene, side, number), cv2.COLOR_GRAY2BGR)
        )
    serve("rtsp", port := free_port(), tmp_path)
    with slow_link(port, lag, STALL_AT) as late:
        share, line, _ = streamed(commands, tmp_path, f"rtsp://127.0.0.1:{port}/0", f"rtsp://127.0.0.1:{late}/1")
    assert (share >= 0.98, line["skew_basis"]) == (True, "stamps")
