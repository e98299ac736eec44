from pathlib import Path

import numpy as np
import pytest

import stream
from stream.cli import config
from stream.cli.run import RunSettings
from stream.page.methods import METHODS, make_method
from stream.settings.files import config_text
from tests.support.processes import save_pages

SHIPPED = Path(__file__).parents[2] / "config.toml"


def load(tmp_path, content, flags=None, parameters=None):
    file = tmp_path / "config.toml"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return config.layered(RunSettings, config.read_config(file), flags or {}, parameters or {}, {})


def test_the_shipped_file_lists_every_default():
    assert SHIPPED.read_text("utf-8") == config.default_toml(), "run tools/write_reference.py"
    shipped = config.layered(RunSettings, config.read_config(SHIPPED), {}, {}, {})
    assert shipped.replace(methods={}) == RunSettings()
    assert all(make_method(name, shipped.methods[name]) == method() for name, method in METHODS.items())


def test_flags_override_the_file_which_overrides_the_defaults(tmp_path):
    text = 'workers = 3\nframes = 9\nmethod = "otsu"\n[methods.sauvola]\nk = 0.4\nwindow = 15'
    loaded = load(tmp_path, text, {"workers": 5, "method": "sauvola"}, {"window": 21})
    assert (loaded.workers, loaded.frames, loaded.mode) == (5, 9, "auto")
    assert (loaded.method, loaded.parameters) == ("sauvola", {"k": 0.4, "window": 21, "polarity": "dark"})
    assert load(tmp_path, config_text(loaded.changed())) == loaded


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_files_as_windows_editors_save_them(tmp_path, encoding):
    loaded = load(tmp_path, "# señal\r\nout = 'C:\\Users\\José'\r\nworkers = 2\r\n".encode(encoding))
    assert (loaded.out, loaded.workers) == ("C:\\Users\\José", 2)


def test_a_code_page_matters_only_outside_comments(tmp_path):
    assert load(tmp_path, "workers = 2 # señal".encode("cp1252")).workers == 2
    with pytest.raises(ValueError, match=r"line 2: .* UTF-8"):
        load(tmp_path, "workers = 2\nout = 'José'".encode("cp1252"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wrokers = 2", "'wrokers'. Did you mean workers?"),
        ('mode = "lossles"', "Did you mean lossless?"),
        ('method = "percentil"', "Did you mean percentile?"),
        ("workers = -1", "workers can't be -1. It must be a whole number from 0 to 256."),
        ("workers = true", "workers can't be True"),
        ("[methods.sauvola]\nk = 7", "sauvola: k can't be 7"),
        ("[methods.sauvola]\nwindwo = 7", "Did you mean window?"),
        ("[methods.savola]", "Did you mean sauvola?"),
        ("[methods.sauvola]\nworkers = 2", "Move it above"),
        ("window = 21", "window belongs under [methods.percentile]"),
        ("version = 2", "format version 2"),
        ("\nfps = 29,97", "line 2: a number has a decimal comma"),
        ('out = "C:\\Users\\me"', "line 1: a backslash"),
        ('out = "C:\\temp\\new"', "line 1: a backslash"),
        ("method = sauvola", "line 1: text needs quotes"),
        ("swap = True", "line 1: write true or false"),
        ("method = “otsu”", "line 1: the quotes are curly"),
        ("workers =\u00a02", "line 1: there is a no-break space"),
        ("workers =\u202f2", "line 1: there is a no-break space"),
        ("workers =\u30002", "line 1: there is a wide or invisible space"),
        ("Workers = 2", "Did you mean workers? The letter case counts."),
        ("Version = 1", "Did you mean version? The letter case counts."),
        ('method = "SAUVOLA"', "Did you mean sauvola? The letter case counts."),
        ('mode = "live\u00a0"', "Did you mean live? Take out the space, tab or no-break space"),
        ('size = "big"', "like 1920x1080"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(tmp_path, text, message):
    with pytest.raises(ValueError, match=r"config\.toml") as raised:
        load(tmp_path, text)
    assert message in str(raised.value)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a = " + "{b = " * 5000, "nested too deeply"),
        ("workers = " + "9" * 9000, "too long a number"),
        ("a." * 100_000 + "a = 1", "limit of 100 dots"),
        ("[" + "a." * 100_000 + "a]", "limit of 100 dots"),
        ("#" * 300_000, "limit of 256 KB"),
        ("workers = " + "[" * 200 + "]" * 200, "workers can't be"),
        (f"method = '{'x' * 5000}'", "There is no method"),
        (f"size = '{'x' * 5000}'", "size can't be"),
    ],
    ids=range(9),
)
def test_a_file_past_a_limit_gets_one_short_line(tmp_path, text, message):
    with pytest.raises(ValueError, match=message) as raised:
        load(tmp_path, text)
    assert len(str(raised.value)) < 500


def test_a_tilde_is_the_home_folder(tmp_path, inkstream, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    save_pages(tmp_path / "home", [np.zeros((8, 8), np.uint8)])
    (tmp_path / "home/my.toml").write_text('out = "~/clean"')
    assert inkstream("binarize", "~/page0.png", "--config=~/my.toml")[0] == 0
    assert (tmp_path / "home/clean/page0.png").exists()
    assert not (tmp_path / "~").exists()


def test_a_preset_overrides_the_file_and_set_overrides_the_preset(tmp_path, inkstream, scene):
    save_pages(tmp_path, [scene.view()])
    assert (
        inkstream(
            "binarize", "page0.png", "--out", "out", "--config", SHIPPED, "--preset", "paper", "--set", "window=41"
        )[0]
        == 0
    )
    expected = stream.binarize(scene.view(), preset="paper", window=41)
    assert np.array_equal(stream.read_image(tmp_path / "out/page0.png"), expected)
    assert not np.array_equal(stream.binarize(scene.view(), window=41), expected)
