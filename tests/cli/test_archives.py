"""`binarize` knows an input by its content, and never loses one page to another."""

import os
import shutil
import signal

import cv2
import numpy as np
import pytest

import stream
from stream.page.making import make_pages
from stream.sources.scene import Scene
from tests.support.processes import eventually, posix_only, save_pages


def pages(*seeds):
    return [Scene(240, 160, seed, letter=0.09).view() for seed in seeds]


def results(folder):
    return {stream.read_image(file).tobytes() for file in folder.glob("*.png")}


def binarized(grays):
    return {stream.binarize(gray).tobytes() for gray in grays}


@pytest.mark.parametrize("tuesday_is_older", [False, True])
@pytest.mark.slow
def test_two_cards_with_the_same_names_are_both_kept(inkstream, tmp_path, tuesday_is_older):
    save_pages(tmp_path / "monday/DCIM", pages(0, 1), "bmp")
    save_pages(tmp_path / "tuesday/DCIM", pages(2, 3), "bmp")
    for file in tmp_path.glob("tuesday/DCIM/*") if tuesday_is_older else ():
        os.utime(file, (0, 0))
    assert inkstream("binarize", "monday/DCIM", "--out", "clean")[0] == 0
    code, printed, errors = inkstream("binarize", "tuesday/DCIM", "--out", "clean")
    assert (code, printed) == (0, "written 2, already done 0, failed 0\n")
    assert "2 results have longer names" in errors
    assert results(tmp_path / "clean") == binarized(pages(0, 1, 2, 3))

    shutil.move(tmp_path / "tuesday/DCIM", tmp_path / "moved")
    (tmp_path / "moved/page0.bmp").touch()
    for source in ("moved", "monday/DCIM"):
        assert "written 0, already done 2" in inkstream("binarize", source, "--out", "clean")[1]
    assert "written 2" in inkstream("binarize", "moved", "--out", "clean", "--method", "otsu")[1]
    assert len(list(tmp_path.glob("clean/*"))) == 4
    assert results(tmp_path / "clean") > binarized(pages(0, 1))


def test_a_file_that_was_half_copied_is_redone_in_its_place(inkstream, tmp_path):
    file = save_pages(tmp_path / "in", pages(0), "bmp") / "page0.bmp"
    whole = file.read_bytes()
    file.write_bytes(whole[: len(whole) // 2].ljust(len(whole), b"\0"))  # as a copy that reserves its room first
    assert "written 1" in inkstream("binarize", "in", "--out", "out")[1]
    file.write_bytes(whole)
    os.utime(file, (0, 0))  # and that keeps the original's time
    assert "written 1" in inkstream("binarize", "in", "--out", "out")[1]
    assert results(tmp_path / "out") == binarized(pages(0))


def test_a_half_copied_jpeg_is_an_error_but_a_padded_one_is_not(tmp_path):
    whole = cv2.imencode(".jpg", pages(0)[0])[1].tobytes()
    (tmp_path / "padded.jpg").write_bytes(whole + bytes(5000))
    (tmp_path / "half.jpg").write_bytes(whole[: len(whole) // 2] + bytes(50_000))
    assert stream.read_image(tmp_path / "padded.jpg").shape == (160, 240)
    with pytest.raises(ValueError, match="cut off"):
        stream.read_image(tmp_path / "half.jpg")


@posix_only
@pytest.mark.slow
def test_being_stopped_with_files_left_is_a_failure(commands, tmp_path, scene):
    save_pages(tmp_path / "in", [scene.view()], "jpg")
    for number in range(1, 3000):
        os.link(tmp_path / "in/page0.jpg", tmp_path / f"in/page{number}.jpg")
    for command in ("binarize", "run"):
        process = commands.start(command, "in", "--out", command, "--workers", 1)
        eventually(lambda command=command: any((tmp_path / command).rglob("*.png")))
        process.send_signal(signal.SIGTERM)
        assert "error: Stopped" in process.finish(1)


def test_an_output_folder_that_is_replaced_is_noticed(inkstream, tmp_path, monkeypatch):
    def make(frame, recipe):
        if frame.source.endswith("page7.png"):
            (tmp_path / "out").rename(tmp_path / "gone")  # deleting it would race with the writing
            (tmp_path / "out").mkdir()
        return make_pages(frame, recipe)

    save_pages(tmp_path / "in", pages(0) * 9)
    monkeypatch.setattr("stream.engine.executor.make_pages", make)
    code, _, errors = inkstream("binarize", "in", "--out", "out", "--workers", 1)
    assert code == 1
    assert "out was deleted, moved or replaced" in errors


def test_a_file_that_ran_out_of_memory_is_tried_again_alone(inkstream, tmp_path, monkeypatch):
    shortages = {"page0.png": 1, "page1.png": 2}

    def make(frame, recipe):
        shortages[frame.source[-9:]] -= 1
        if shortages[frame.source[-9:]] >= 0:
            np.empty(1 << 60, np.uint8)
        return make_pages(frame, recipe)

    save_pages(tmp_path / "in", pages(0, 1))
    monkeypatch.setattr("stream.engine.executor.make_pages", make)
    code, printed, errors = inkstream("binarize", "in", "--out", "out")
    assert (code, printed) == (1, "written 1, already done 0, failed 1\n")
    assert "page1.png: there was not enough memory" in errors
