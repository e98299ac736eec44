import subprocess
from contextlib import closing

import numpy as np
import pytest
from PIL import Image

from stream.image.listing import find_images
from stream.settings.groups import SourceSettings
from stream.sources.arranging import arrange
from stream.sources.files.video import Video
from stream.sources.opening import open_source
from tests.support.clip import write_clip

A, B = np.arange(24, dtype=np.uint8).reshape(4, 6), np.full((4, 6), 200, np.uint8)


def frames(spec, **settings):
    config = SourceSettings(
        **{name: value if isinstance(value, int) else str(value) for name, value in settings.items()}
    )
    with closing(open_source(str(spec), config)) as source:
        source.ask_for("luma", True)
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
    root, files = find_images(str(tmp_path), skip=tmp_path / "out")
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
        frames(tmp_path / "l", right=tmp_path / "r")
    with pytest.raises(ValueError, match=r"no partner for .*right3"):
        frames(tmp_path / "l", right=tmp_path / "r", pair_by="name")
    (tmp_path / "r/right3.png").unlink()
    assert frames(tmp_path / "l", right=tmp_path / "r", pair_by="name")[1].source.endswith("right2.png")


def film(file, frames):
    write_clip(file, np.random.default_rng(0).integers(0, 256, (frames, 120, 160), np.uint8))
    return file


def test_a_video_that_ends_before_its_partner_is_reported(tmp_path):
    pairs = frames(film(tmp_path / "l.avi", 3), right=film(tmp_path / "r.avi", 5))
    assert [len(frame.views) for frame in pairs] == [2, 2, 2, 0]
    assert "left source ends" in pairs[-1].error


def test_a_video_whose_title_is_in_a_legacy_encoding_is_read(tmp_path, program):
    film = tmp_path / "a.avi"
    making = ["-v", "error", "-f", "lavfi", "-i", "color=s=64x48", "-frames", "3", "-metadata", "title=MARKED", film]
    subprocess.run([program("ffmpeg"), *making], check=True)
    film.write_bytes(film.read_bytes().replace(b"MARKED", "Größe!".encode("cp1252")))
    assert [frame.error for frame in Video(film).frames()] == [None] * 3
