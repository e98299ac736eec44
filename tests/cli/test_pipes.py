"""Video in on `-` or a named pipe, and out on `--out -`."""

import io
import os
import subprocess
import threading

import numpy as np
import pytest

import stream
from stream.image.bitmap import Bitmap
from stream.records import Origin
from stream.sinks.output import FrameResult
from stream.sinks.y4m import Y4m
from tests.support.processes import manifest, posix_only, save_pages, written
from tools.processes import INKSTREAM

pytestmark = [posix_only, pytest.mark.slow]


def as_y4m(pictures, fps):
    file, origin = io.BytesIO(), Origin(index=0, captured_at="", source="")
    Y4m(file, fps).write([FrameResult(origin, "", pages=[stream.Page([Bitmap.toned(each)]) for each in pictures])])
    return file.getvalue()


def piped(line, tmp_path):
    inkstream = subprocess.list2cmdline(INKSTREAM)
    script = "set -o pipefail; " + line.replace("inkstream", inkstream).replace("ffmpeg", "ffmpeg -v error")
    return subprocess.run(["bash", "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=200)


@pytest.fixture
def views(scene, tmp_path, program):
    program("ffmpeg")
    frames = [np.roll(scene.view(number), 3 * number, axis=1) for number in range(40)]
    save_pages(tmp_path / "in", frames)
    return frames


@pytest.mark.parametrize("container", ["-f yuv4mpegpipe", "-f nut -c:v rawvideo", "-f image2pipe -c:v png"])
def test_every_frame_passes_in_order_and_equals_binarizes(views, tmp_path, container):
    done = piped(
        f"ffmpeg -i in/page%d.png {container} - | inkstream run - --out - | ffmpeg -i - -f rawvideo out.raw", tmp_path
    )
    assert (done.returncode, done.stdout, "written 40," in done.stderr) == (0, "", True), done.stderr
    pages = np.fromfile(tmp_path / "out.raw", np.uint8).reshape(-1, *views[0].shape)
    assert np.array_equal(pages, [stream.binarize(view) for view in views])
    assert not (tmp_path / "-").exists()


def test_it_ends_quietly_when_the_reader_leaves(views, tmp_path):
    done = piped(
        "(ffmpeg -loop 1 -i in/page0.png -f nut - 2>/dev/null; true) | inkstream run - --out - | head -c 9", tmp_path
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "YUV4MPEG2", "")


def test_a_pair_in_colour_comes_side_by_side(views, tmp_path):
    done = piped(
        "inkstream run in/page0.png --right in/page1.png --tone colour --out - | ffmpeg -i - out.png", tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert stream.read_image(tmp_path / "out.png", colour=True).shape == (540, 1920, 3)


def test_a_named_pipe(views, commands, tmp_path):
    os.mkfifo(tmp_path / "camera")
    data = as_y4m(views[:5], 25)
    threading.Thread(target=(tmp_path / "camera").write_bytes, args=(data,), daemon=True).start()
    commands.start("run", "camera", "--out", "out").finish()
    pages = [written(tmp_path / "out", line) for line in manifest(tmp_path / "out")]
    assert np.array_equal(pages, [stream.binarize(view) for view in views[:5]])


@pytest.mark.parametrize("sent", ["", "hello", "YUV4MPEG2 W64 H64 F25:1 Cmono\\n"])
def test_a_pipe_without_a_frame_fails(tmp_path, sent):
    done = piped(f"printf '{sent}' | inkstream run - --out out", tmp_path)
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)


def test_a_page_of_another_size_is_fitted_into_the_first_ones():
    header, _, second = as_y4m([np.zeros((4, 8), np.uint8), np.zeros((8, 4, 3), np.uint8)], 29.97).split(b"FRAME\n")
    assert header.startswith(b"YUV4MPEG2 W8 H4 F2997:100 ")
    tall = np.frombuffer(second, np.uint8)
    assert tall.reshape(4, 8).tolist() == [[255, 255, 255, 0, 0, 255, 255, 255]] * 4
