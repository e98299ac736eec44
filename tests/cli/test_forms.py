"""The forms that people type."""

import argparse
import importlib
import re
import socket
import subprocess
import sys

import numpy as np
import pytest

import stream
from stream.cli import COMMANDS
from tests.support.clip import write_clip
from tests.support.documents import pictures_in
from tests.support.processes import eventually, manifest, posix_only, save_pages


@pytest.fixture
def pages(scene, tmp_path):
    views = [np.ascontiguousarray(scene.view()[top : top + 200, 130:530]) for top in (40, 140, 240)]
    save_pages(tmp_path, views)
    return [stream.binarize(view) for view in views]


@pytest.mark.parametrize("name", ["a.png", "a.PBM", "new/a.tif", "a.pdf"])
def test_one_file_to_one_file(inkstream, tmp_path, pages, name):
    assert inkstream("binarize", "page0.png", "-o", name, "--dpi", 100)[0] == 0
    assert np.array_equal(stream.read_image(tmp_path / name), pages[0])


@pytest.mark.parametrize("name", ["all.pdf", "all.tiff"])
def test_many_files_to_one_in_their_order_and_a_broken_one_is_named(inkstream, tmp_path, pages, name):
    (tmp_path / "broken.jpg").write_text("no picture")
    code, printed, errors = inkstream("binarize", "page2.png", "broken.jpg", "-o", name, "page[01].png", "--dpi", 100)
    assert (code, printed) == (1, f"Wrote 3 pages to {name}, without the 1 that failed\n")
    assert "broken.jpg" in errors
    assert np.array_equal(pictures_in(tmp_path / name), [pages[2], *pages[:2]])


def test_only_a_result_of_the_same_inputs_is_replaced_unasked(inkstream, tmp_path, pages):
    assert inkstream("binarize", "page0.png", "-o", "a.png", "--method", "otsu")[0] == 0
    assert inkstream("binarize", "page0.png", "-o", "a.png")[0] == 0
    assert "--overwrite" in inkstream("binarize", "page1.png", "-o", "a.png")[2]
    assert np.array_equal(stream.read_image(tmp_path / "a.png"), pages[0])
    assert inkstream("binarize", "page1.png", "-o", "a.png", "--overwrite")[0] == 0
    assert np.array_equal(stream.read_image(tmp_path / "a.png"), pages[1])
    for _ in range(2):
        assert "Wrote 4 pages" in inkstream("binarize", "*", "-o", "all.tiff")[1]


def test_pipes(tmp_path, pages):
    command = [sys.executable, "-m", "stream", "binarize", "-", "--format", "pbm"]
    piped = subprocess.check_output(command, input=(tmp_path / "page1.png").read_bytes())
    assert piped.startswith(b"P4")
    assert np.array_equal(stream.read_image(piped), pages[1])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("binarize page0.png page1.png -o a.png", "A PNG holds one page, and there are 2"),
        ("binarize page0.png -o a.jpg", "ends in .png"),
        ("binarize page0.png -o clean", "For a folder, pass --out"),
        ("binarize page0.png -o page0.png --overwrite", "one of the inputs"),
        ("binarize page0.png -o a.png --out clean", "leave it out"),
        ("binarize page0.png -o a.png --format pdf", "doesn't go with"),
        ("binarize page0.png --out a --window 31", "write --set window=31."),
        ("run page0.png --out a --k-ridge=0.1", "write --set k_ridge=0.1."),
        ("run page0.png --out a --calib rig.yml", "Did you mean --calibration?"),
        ("run page0.png --out a --colour", "has no option --colour. See inkstream run --help-all."),
        ("run page0.png --out a --method gatos", "'gatos'. Choose from"),
        ("run page0.png -o a", "Did you mean --out?"),
        ("run page0.png 0 --out a", "A camera must be the only SOURCE"),
    ],
)
def test_a_wrong_form_gets_the_right_one(inkstream, tmp_path, pages, words, message):
    code, _, errors = inkstream(*words.split())
    assert (code, errors.count("\n")) == (2, 1)
    assert message in errors
    assert len(list(tmp_path.iterdir())) == len(pages)


def test_out_stays_a_folder_and_quiet_leaves_only_warnings(inkstream, tmp_path, pages):
    code, printed, errors = inkstream("binarize", "page0.png", "--out", "a.png", "--quiet")
    assert (code, printed) == (0, "")
    assert "--out names a folder" in errors
    assert (tmp_path / "a.png/page0.png").is_file()


@pytest.mark.slow
def test_run_takes_several_images_and_videos_and_resumes_them(inkstream, tmp_path, pages):
    write_clip(tmp_path / "film.avi", pages[:2])
    words = "run page2.png page0.png film.avi page1.png --out out --workers 1 -q".split()
    assert inkstream(*words, "--frames", 3) == inkstream(*words, "--resume") == (0, "", "")
    sources = [line["source"] for line in manifest(tmp_path / "out")]
    assert sources == ["page2.png", "page0.png", "film.avi#0", "film.avi#1", "page1.png"]


@posix_only
@pytest.mark.parametrize(
    ("typed", "offered"), [("bin", "binarize"), ("run 0 --met", "--method"), ("run --method gui", "guided-sauvola")]
)
def test_bash_completes(inkstream, program, typed, offered):
    script = inkstream("completion", "bash")[1]
    script += f"\nCOMP_WORDS=(inkstream {typed}); COMP_CWORD={len(typed.split())}; _shtab_inkstream; echo $COMPREPLY"
    assert subprocess.check_output([program("bash")], input=script, text=True).strip() == offered


@pytest.mark.slow
def test_status_lists_the_nodes_by_host_with_each_workers_rate(inkstream, commands, scene):
    commands.node("hub")
    worker = commands.node("worker")
    worker.says("Working")

    def is_listed():
        camera.send(scene.view())
        printed = inkstream("status", "--hub", commands.address)[1]
        return re.search(
            rf"(?m)^{socket.gethostname()}:\n  capture process \d+, desk\n  worker  process {worker.pid}, [1-9]",
            printed,
        )

    with stream.Publisher(commands.address, "desk") as camera:
        assert eventually(is_listed)


@pytest.mark.parametrize("words", ["keygen --role viewer", "calibrate --print-board board.pdf"])
def test_quiet_holds_for_the_helping_commands_too(inkstream, tmp_path, words):
    assert inkstream(*words.split(), "--quiet") == (0, "", "")
    assert list(tmp_path.iterdir())


@pytest.mark.parametrize("command", COMMANDS)
def test_help_fits_on_two_screens_and_help_all_has_every_flag(inkstream, command):
    parser = argparse.ArgumentParser(add_help=False)
    importlib.import_module(f"stream.cli.{command}").configure(parser)
    (code, brief, _), whole = inkstream(command, "--help"), inkstream(command, "--help-all")[1]
    assert (code, len(brief.splitlines()) <= 60, max(map(len, whole.splitlines())) <= 120) == (0, True, True)
    assert [flag for flag in parser._option_string_actions if flag.replace("--no-", "--") not in whole] == []


def test_each_command_shows_its_own_defaults(inkstream):
    run, scan = (" ".join(inkstream(command, "--help-all")[1].split()) for command in ("run", "scan"))
    assert ("Default: percentile." in run, "Default: percentile." in scan) == (True, False)
    assert all(said in scan for said in ("Default: learned.", "upright. Default: on.", "--no-crop", "size=large"))
