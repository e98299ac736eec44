"""Images and videos as sources. A video's frames are what FFmpeg's player shows, and those that it can't show fail."""

import subprocess
from contextlib import closing
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest
from PIL import Image

from stream.image.listing import find_images
from stream.settings.groups import SourceSettings
from stream.sources.opening import open_source
from stream.sources.pairs import arrange
from stream.sources.video import Video
from tests.support.clip import write_clip

A, B = np.arange(24, dtype=np.uint8).reshape(4, 6), np.full((4, 6), 200, np.uint8)


def frames(spec, **settings):
    config = SourceSettings(
        **{name: value if isinstance(value, int) else str(value) for name, value in settings.items()}
    )
    with closing(open_source(str(spec), config)) as source:
        source.ask_for(needs_pixels=True)
        return [arrange(frame, config, "luma") for frame in source.frames()]


def save(folder, names, picture=A):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(picture).save(folder / name, "PNG")


def test_images_are_listed_in_natural_order_without_litter(tmp_path):
    wanted = ["Page1.JPG", "page2.png", "page2 (1).png", "page10", "página 100%d.png", "sub [1]/a.png"]
    save(tmp_path, [*wanted, "._page2.png", ".hidden/a.png", "__MACOSX/a.png", "out/old.png", "MVI_1.THM"])
    for litter in ("Thumbs.db", "page2.xmp", "page2.txt", "desktop.ini", "page2.png.json"):
        (tmp_path / litter).write_text("BM is not enough")
    root, files = find_images(str(tmp_path), lambda path: path == tmp_path / "out")
    assert [file.relative_to(root).as_posix() for file in files] == wanted
    assert find_images(str(tmp_path / "sub [1]" / "*.png"))[1] == [tmp_path / "sub [1]/a.png"]


@pytest.mark.parametrize(
    ("joined", "settings", "expected"),
    [
        (np.hstack([A, B]), {"side_by_side": True}, (A, B)),
        (np.hstack([A, B[:, :1], B]), {"side_by_side": True, "swap": True}, (B, A)),
        (np.vstack([A, B]), {"top_bottom": True}, (A, B)),
    ],
)
def test_layouts(tmp_path, joined, settings, expected):
    save(tmp_path, ["both.png"], joined)
    assert np.array_equal(frames(tmp_path, **settings)[0].views, expected)


def test_an_mpo_photo_is_a_pair(tmp_path):
    Image.fromarray(B // 2).save(tmp_path / "photo.mpo", save_all=True, append_images=[Image.fromarray(B)])
    assert np.array_equal(frames(tmp_path / "photo.mpo")[0].views, (B // 2, B))
    save(tmp_path, ["plain.png"])
    assert "one view" in frames(tmp_path / "plain.png", mpo=True)[0].error


def test_files_pair_by_order_or_by_name(tmp_path):
    save(tmp_path, ["l/cover_L.png", "l/left2.png", "r/cover_R.jpg", "r/right2.png", "r/right3.png"])
    with pytest.raises(ValueError, match="2 images and the right one 3"):
        frames(tmp_path / "l", right=tmp_path / "r", pair_by="order")
    for way in ("auto", "name"):
        assert frames(tmp_path / "l", right=tmp_path / "r", pair_by=way)[-1].source.endswith("right2.png")


def film(file, frames):
    write_clip(file, np.random.default_rng(0).integers(0, 256, (frames, 120, 160), np.uint8))
    return file


def test_a_video_that_ends_before_its_partner_is_reported(tmp_path):
    pairs = frames(film(tmp_path / "l.avi", 3), right=film(tmp_path / "r.avi", 5), pair_by="order")
    assert [len(frame.views) for frame in pairs] == [2, 2, 2, 0]
    assert "left source ends" in pairs[-1].error


def test_a_video_whose_title_is_in_a_legacy_encoding_is_read(tmp_path, program):
    film = tmp_path / "a.avi"
    making = ["-v", "error", "-f", "lavfi", "-i", "color=s=64x48", "-frames", "3", "-metadata", "title=MARKED", film]
    subprocess.run([program("ffmpeg"), *making], check=True)
    film.write_bytes(film.read_bytes().replace(b"MARKED", "Größe!".encode("cp1252")))
    assert [frame.error for frame in Video(film).frames()] == [None] * 3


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
