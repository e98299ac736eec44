"""A video's frames are what FFmpeg's player shows, and those that it can't show rightly fail."""

import subprocess
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest

from stream.sources.files.video import Video


def frames_of(file):
    return list(Video(file).frames())


@pytest.fixture
def ffmpeg(program, tmp_path):
    return lambda *words: subprocess.run(
        [program("ffmpeg"), "-v", "error", "-y", *map(str, words)], cwd=tmp_path, check=True
    )


@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
@pytest.mark.parametrize("is_mirrored", [False, True])
def test_each_turn_and_mirror(ffmpeg, tmp_path, rotation, is_mirrored):
    ffmpeg("-f", "lavfi", "-i", "testsrc=96x64", "-frames:v", 1, "-pix_fmt", "yuv420p", "plain.mp4")
    cos, sin = (round(each(np.radians(rotation))) << 16 for each in (np.cos, np.sin))
    way = -1 if is_mirrored else 1
    matrix = np.array([way * cos, sin, 0, -way * sin, cos, 0, 0, 0, 1 << 30], ">i4").tobytes()
    data = (tmp_path / "plain.mp4").read_bytes()
    at = data.index(b"tkhd") + 44
    (tmp_path / "turned.mp4").write_bytes(data[:at] + matrix + data[at + 36 :])
    ffmpeg("-i", "turned.mp4", "shown.png")
    (frame,) = frames_of(tmp_path / "turned.mp4")
    assert np.abs(frame.views[0].astype(int) - cv2.imread(str(tmp_path / "shown.png"))).mean() < 6


@pytest.mark.parametrize(("aspect", "shape"), [("2", (64, 128, 3)), ("1/2", (128, 64, 3))])
def test_pixels_that_arent_square(ffmpeg, tmp_path, aspect, shape):
    ffmpeg("-f", "lavfi", "-i", "testsrc=64x64", "-frames:v", 1, "-vf", f"setsar={aspect}", "film.mkv")
    assert frames_of(tmp_path / "film.mkv")[0].views[0].shape == shape


def test_interlaced_frames_have_no_combs(ffmpeg, tmp_path):
    bar = "color=white:128x96:r=50,geq=lum='255*gt(abs(X-20-6*N),8)':cb=128:cr=128,interlace=lowpass=0"
    ffmpeg("-f", "lavfi", "-i", bar, "-frames:v", 6, "-c:v", "mpeg2video", "-flags", "+ilme+ildct", "-q", 2, "film.ts")
    frames = frames_of(tmp_path / "film.ts")
    assert (len(frames), len({frame.fingerprint for frame in frames} - {""})) == (6, 6)
    assert max(np.abs(np.diff(frame.views[0].astype(int), axis=0)).mean() for frame in frames[1:-1]) < 3


@pytest.mark.parametrize("is_full", [False, True])
def test_ycgco(tmp_path, is_full):
    blue, green, red = 40, 90, 200
    levels = np.array([red + 2 * green + blue, 2 * green - red - blue, 2 * red - 2 * blue]) / 4
    stored = levels + np.array([0, 128, 128]) if is_full else levels * 219 / 255 + (16, 128, 128)
    with av.open(str(tmp_path / "film.mkv"), "w") as film:
        video = film.add_stream("ffv1", Fraction(1), width=16, height=16, pix_fmt="yuv444p")
        picture = av.VideoFrame.from_ndarray(np.full((16, 16, 3), stored.round(), np.uint8).T.copy(), "yuv444p")
        for each in (video.codec_context, picture):
            each.colorspace, each.color_range = 8, 2 if is_full else 1
        film.mux([*video.encode(picture), *video.encode()])
    assert frames_of(tmp_path / "film.mkv")[0].views[0][8, 8].tolist() == pytest.approx([blue, green, red], abs=3)


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_frames_that_are_built_on_a_damaged_one_fail(data, codec):
    frames = frames_of(data / f"faults/damaged_{codec}.mp4")
    assert [bool(frame.error) for frame in frames] == [True] * 15 + [False] * 15


@pytest.mark.parametrize("codec", ["libx264", "libx265", "libvpx-vp9", "mpeg4"])
def test_a_whole_film_loses_no_frame(ffmpeg, tmp_path, codec):
    ffmpeg(
        "-f", "lavfi", "-i", "testsrc=128x96", "-frames:v", 30, "-g", 8, "-c:v", codec, "-pix_fmt", "yuv420p", "f.mkv"
    )
    assert [frame.error for frame in frames_of(tmp_path / "f.mkv")] == [None] * 30
