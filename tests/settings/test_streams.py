"""Several streams in one config file, and a region of the picture."""

import cv2
import numpy as np
import pytest

import stream
from stream.cli.config import streams_in
from tests.support.documents import pictures_in

SHARED = 'method = "sauvola"\nfps = 5\nside_by_side = true\n[methods.sauvola]\nk = 0.3\n'


def test_a_streams_table_overrides_the_file_and_flags_override_both(tmp_path):
    own = '[streams.a]\nsource = 0\nright = "1"\nrotate = 90\nmethods.sauvola.window = 21\n'
    own += '[streams.b]\nsource = ["x", "y"]'
    (tmp_path / "all.toml").write_text(SHARED + own)
    (first, a), (second, b) = streams_in(tmp_path / "all.toml", {"fps": 9}, {})
    assert (first, a.name, a.fps, a.rotate, a.side_by_side, a.parameters) == (
        ["0"],
        "a",
        9,
        90,
        False,
        {"k": 0.3, "window": 21, "polarity": "dark"},
    )
    assert (second, b.name, b.fps, b.rotate, b.side_by_side, b.parameters) == (
        ["x", "y"],
        "b",
        9,
        0,
        True,
        {"k": 0.3, "polarity": "dark"},
    )


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("fps = 1", "needs a source"),
        ('source = "x"\nout = "y"', "all streams share out"),
        ('source = "x"\nfsp = 1', "fps"),
    ],
)
def test_a_mistake_names_its_table(inkstream, tmp_path, table, words):
    (tmp_path / "all.toml").write_text(f"[streams.door]\n{table}")
    code, _, errors = inkstream("run", "--config", "all.toml", "--out", "out")
    assert (code, "[streams.door]" in errors, words in errors, errors.count("\n")) == (2, True, True, 1)


@pytest.mark.parametrize("command", ["binarize", "scan"])
def test_a_region_is_all_that_is_used(inkstream, scene, tmp_path, command):
    cv2.imwrite(str(tmp_path / "a.png"), scene.view())
    plain = "--no-crop", "--no-split", "--scale", 1, "--method", "percentile", "--no-ocr", "--dpi", 100
    plain += ("--no-deblur",)
    assert inkstream(command, "a.png", "-o", "a.pdf", *plain, "--region", "400x300+200+100")[0] == 0
    assert np.array_equal(pictures_in(tmp_path / "a.pdf"), [stream.binarize(scene.view()[100:400, 200:600])])
    code, _, errors = inkstream(command, "a.png", "-o", "b.pdf", *plain, "--region", "900x300+200+100")
    assert (code, "doesn't fit a view of 960x540" in errors) == (1, True)
