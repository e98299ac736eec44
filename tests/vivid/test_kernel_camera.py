"""The Linux kernel's own test camera. tools/vivid.py boots a machine that has three, and runs these in it."""

import json
import os
import struct
from contextlib import closing
from itertools import islice

import numpy as np
import pytest

from stream.image.pixels import to_gray
from stream.settings.groups import SourceSettings
from stream.sources.cameras import devices
from stream.sources.cameras.modes import READABLE
from stream.sources.cameras.webcam import Webcam
from stream.sources.opening import open_source
from stream.sources.source import Purpose
from tests.support.processes import manifest, written

fcntl = pytest.importorskip("fcntl")
pytestmark = pytest.mark.skipif("INKSTREAM_VIVID" not in os.environ, reason="python -m tools.vivid runs these")

GET_CONTROL, SET_CONTROL = 0xC008561B, 0xC008561C
DISCONNECT, BRIGHTNESS, OVERLAY = 0xF0F041, 0x980900, 0xF0F001
NO_TEXT = 2
SMALL = {"size": "320x180"}


def control(number, code, value=None):
    with open(f"/dev/video{number}", "rb", buffering=0) as device:  # noqa: PTH123
        request = GET_CONTROL if value is None else SET_CONTROL
        return struct.unpack("Ii", fcntl.ioctl(device, request, struct.pack("Ii", code, value or 0)))[1]


def pictures(source):
    return (frame for frame in source.frames() if frame and frame.views)


def assert_colour_bars(view):
    """From white on the left to black on the right, each darker than the last."""
    gray = to_gray(np.asarray(view))
    bars = [gray[-20:, (2 * bar + 1) * gray.shape[1] // 16].mean() for bar in range(8)]
    assert (np.diff(bars) < -5).all(), bars
    assert bars[0] - bars[-1] > 130


def test_all_are_listed_in_a_few_lines(inkstream):
    listed = json.loads(inkstream("cameras", "--json")[1])
    assert [(each["index"], len(each["modes"]) > 100) for each in listed] == [(0, True), (1, True), (2, True)]
    assert len(inkstream("cameras")[1].splitlines()) < 30


@pytest.mark.parametrize("camera", ["0", "2"], ids=["one plane", "several"])
def test_each_pixel_format_shows_the_bars(camera):
    offered = {mode.fourcc for mode in devices.list_modes(devices.node_of(camera))}
    formats = [each for each in READABLE if each in offered]
    assert len(formats) >= 12
    for fourcc in formats:
        with closing(open_source(camera, SourceSettings(fourcc=fourcc, **SMALL))) as source:
            print(fourcc)
            assert_colour_bars(next(pictures(source)).views[0])


def test_a_frame_rate_is_asked_for():
    feed = Webcam("0", SourceSettings(size="640x360"), Purpose()).open()
    feed.release()
    assert feed.mode.fps == 30


def test_two_make_pairs():
    with closing(open_source("0", SourceSettings(right="1", fps=5, tolerance_ms=110, **SMALL))) as source:
        for frame in islice(pictures(source), 3):
            assert (len(frame.views), abs(frame.skew.seconds) < 0.11) == (2, True)
            assert_colour_bars(frame.views[1])


def test_a_control_that_it_lacks_is_named_and_the_others_are_left_alone(inkstream, tmp_path):
    control(0, OVERLAY, NO_TEXT)  # at this size its white text on black fills the picture, which is then a dark page
    control(0, BRIGHTNESS, 140)
    words = "run 0 --size 320x180 --fps 5 --exposure 100 --frames 3 --mode lossless --method otsu --workers 1 --out out"
    code, _, errors = inkstream(*words.split())
    assert (code, "The exposure of camera 0 can't be set" in errors, control(0, BRIGHTNESS)) == (0, True, 140), errors
    control(0, BRIGHTNESS, 128)
    page = written(tmp_path / "out", manifest(tmp_path / "out")[-1])
    assert (page[-1, 10], page[-1, -10]) == (255, 0)


def test_it_comes_back_after_it_was_unplugged():
    with closing(open_source("1", SourceSettings(fps=5, **SMALL))) as source:
        frames = source.frames()
        next(filter(None, frames))
        control(1, DISCONNECT, 1)  # it is plugged in again once everybody has closed it
        assert any(source.trouble for _ in islice(frames, 300))
        assert_colour_bars(next(frame for frame in islice(frames, 600) if frame and not source.trouble).views[0])
