"""`run` and `binarize` are one path, so they agree on every pixel."""

import numpy as np
import pillow_heif
import pytest
from PIL import Image

from stream.image.reading import read_picture
from stream.page.recipe import Recipe
from stream.settings.groups import PageSettings
from stream.sources.scene import Scene
from tests.support.pages import pages_from
from tests.support.processes import manifest

SETTINGS = [
    "",
    "rotate = 90\nformat = 'tiff'\ntone = 'colour'",
    "rotate = 270\nscale = 1.5\ntone = 'gray'\nmethod = 'sauvola'\n[methods.sauvola]\ngray = 'max'\nwindow = 21",
    "deblur = true\ncrop = true\nsplit = true\nright_to_left = true\nscale = 0.8\nrotate = 180\nformat = 'pbm'",
]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, gray = tmp_path_factory.mktemp("kinds"), Scene(480, 320, letter=0.06).view()
    colour = Image.fromarray(np.dstack([gray, gray, gray // 4 * 3]))
    sideways = Image.Exif()
    sideways[0x112] = 6
    colour.save(folder / "a.jpg", dpi=(204, 98))
    colour.save(folder / "b.jpg", dpi=(204, 98), exif=sideways)
    colour.convert("CMYK").save(folder / "c.jpg")
    colour.convert("RGBA").save(folder / "d.png", dpi=(100, 200))
    Image.fromarray(gray.astype(np.uint16) * 16).save(folder / "e.png")
    colour.save(folder / "f.tif", dpi=(204, 98), save_all=True, append_images=[colour.rotate(180)])
    for name in ("g.webp", "h.bmp", "i.gif", "j.ppm"):
        colour.save(folder / name)
    pillow_heif.from_pillow(colour).save(folder / "k.heic")
    return folder


def test_each_setting_of_a_page_is_tried():
    assert all(any(f"{name} =" in text for text in SETTINGS) for name in PageSettings.model_fields if name != "fuse")


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.slow
def test_run_and_binarize_give_the_same_pixels_and_dpi(inkstream, tmp_path, files, settings):
    (tmp_path / "config.toml").write_text(settings)
    for command in ("run", "binarize"):
        code, _, errors = inkstream(command, files, "--out", command, "--config", "config.toml", "--workers", 1)
        assert (code, "Ignoring" in errors) == (0, False), errors
    (folder,) = (tmp_path / "run").iterdir()
    streamed = [
        folder / name for line in manifest(tmp_path / "run") for name in line["files"].values() if name[:3] != "bw/"
    ]
    archived = sorted((tmp_path / "binarize").iterdir())
    assert len(archived) == 12
    for one, other in zip(map(read_picture, streamed), map(read_picture, archived), strict=True):
        assert np.array_equal(one.pixels, other.pixels)
        assert one.dpi == other.dpi


def test_a_turn_swaps_the_dpi_and_moves_whole_pixels(scene):
    (page,) = pages_from([scene.view()], Recipe(rotate=90), (204, 98))
    assert page.dpi == (98, 204)
    assert np.array_equal(page.views[0], np.rot90(scene.view(), -1))


@pytest.mark.parametrize(
    ("words", "settings", "warning"),
    [
        ("binarize a.png --out out", "buffer_mb = 9", "buffer_mb: inkstream binarize has no such setting"),
        ("binarize a.png --out out --language fra", "", "language: it needs --ocr"),
        ("run a.png --out out --workers 1 --size 640x480", "swap = true", "size: that is for cameras.\nIgnoring swap"),
        ("status", "[methods.sauvola]\nk = 0.4", "methods: inkstream status has no such setting"),
    ],
)
@pytest.mark.slow
def test_a_setting_that_has_no_effect_is_named(inkstream, tmp_path, words, settings, warning):
    Image.new("L", (8, 8)).save(tmp_path / "a.png")
    (tmp_path / "config.toml").write_text(settings)
    hub = ["--hub", "127.0.0.1:1"] * (words == "status")
    assert f"Ignoring {warning}" in inkstream(*words.split(), *hub, "--config", "config.toml")[2]
