import csv
import io
import json
import re

import cv2
import pytest

import stream
from stream.cli import config
from stream.page.quality.evaluation import find_samples


def save(file, picture):
    file.parent.mkdir(parents=True, exist_ok=True)
    cv2.imwrite(str(file), picture)


@pytest.fixture
def page(scene):
    return scene.view()[40:500, 130:830], scene.ink[40:500, 130:830]


@pytest.mark.parametrize(
    "truth",
    ["set/a_gt.png", "set/a-GT.bmp", "set/a_estGT.tiff", "set/a.gt.png", "set/gt/a.png", "GT/a_gt.tif", "set_gt/a.bmp"],
)
def test_truth_is_found_under_the_usual_names(tmp_path, page, truth):
    save(tmp_path / "set/a.png", page[0])
    save(tmp_path / truth, page[1])
    assert [(sample.name, sample.truth) for sample in find_samples(str(tmp_path / "set"), None)] == [
        ("a.png", tmp_path / truth)
    ]


@pytest.mark.slow
def test_table_json_csv_and_report(inkstream, tmp_path, page, scene, program):
    program("tesseract")
    name = "=1+1 &amp"
    save(tmp_path / f"set/{name}.png", page[0])
    save(tmp_path / f"set/{name}_gt.png", page[1])
    (tmp_path / f"set/{name}.txt").write_text(scene.text, "utf-16")
    words = "evaluate", "set", "--method", "otsu,percentile", "--method", "sauvola:k=0.3,window=21"

    code, printed, _ = inkstream(*words, "--format", "json", "--report", "report.html")
    figures = json.loads(printed)["methods"]
    assert code == 0
    assert (
        figures["sauvola:k=0.3,window=21"]["drd"]
        == stream.score(stream.binarize(page[0], "sauvola", k=0.3, window=21), page[1]).drd
    )
    assert figures["percentile"]["ocr_error"] < 3 < figures["otsu"]["ocr_error"]
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "=1+1 &amp;amp.png" in report
    assert re.findall(r'(?:src|href)="(\w+)', report) == ["data"] * 4

    (tmp_path / f"set/{name}.txt").unlink()
    rows = list(csv.DictReader(io.StringIO(inkstream(*words, "--format", "csv")[1])))
    assert [row["page"] for row in rows] == [f"'{name}.png"] * 3
    assert inkstream(*words)[1].splitlines()[-1].startswith("otsu")


def test_a_truth_of_another_size_is_named_and_the_rest_go_on(inkstream, tmp_path, page):
    for name, truth in (("a", page[1][1:]), ("b", page[1])):
        save(tmp_path / f"set/{name}.png", page[0])
        save(tmp_path / f"set/{name}_gt.png", truth)
    code, printed, errors = inkstream("evaluate", "set", "--method", "otsu")
    assert code == 1
    assert "a_gt.png is 700×459" in errors
    assert "otsu" in printed


def test_tune_finds_one_better_set_for_both_views(inkstream, tmp_path, page):
    views = {"left": page[0], "right": cv2.GaussianBlur(page[0], (0, 0), 1) // 2}
    for side, view in views.items():
        save(tmp_path / f"{side}/a.png", view)
        save(tmp_path / f"{side}/a_gt.png", page[1])
    words = "tune", "left", "--right", "right", "--method", "sauvola", "--set", "window=15"
    code, printed, _ = inkstream(*words)
    before, after = map(float, re.search(r"from ([\d.]+) to ([\d.]+)", printed).groups())
    tuned = config.layered(config.CaptureSettings, config.read_config(tmp_path / "config.toml"), {}, {}, {})
    binaries = stream.binarize_pair(*views.values(), tuned.method, **tuned.parameters)
    assert (code, tuned.parameters["window"]) == (0, 15)
    assert (
        before
        < after
        == pytest.approx(sum(stream.score(binary, page[1]).f_measure for binary in binaries) / 2, abs=0.01)
    )
    assert "exists" in inkstream(*words)[2]


@pytest.mark.slow
def test_tune_by_ocr(inkstream, tmp_path, page, scene, program):
    program("tesseract")
    save(tmp_path / "set/a.png", page[0])
    (tmp_path / "set/a.txt").write_text(scene.text)
    (tmp_path / "start.toml").write_text('method = "bradley"\n[methods.bradley]\nt = 0.55')
    printed = inkstream("tune", "set", "--config", "start.toml", "--set", "window=31", "--trials", 4)[1]
    before, after = map(float, re.search(r"OCR error went from ([\d.]+) to ([\d.]+)", printed).groups())
    assert after < 3 < before


def test_train_writes_a_model_that_region_svm_takes(inkstream, tmp_path, page):
    for number in range(5):
        assert inkstream("train", "set", "--out", "model.json")[0] == 1
        save(tmp_path / f"set/{number}.png", page[0][50 * number :][:200])
        save(tmp_path / f"set/{number}_gt.png", page[1][50 * number :][:200])
    code, printed, _ = inkstream("train", "set", "--grid", 3, "--out", "model.json")
    assert (code, json.loads((tmp_path / "model.json").read_text())["grid"]) == (0, 3)
    assert "validation accuracy" in printed
    binary = stream.binarize(page[0][:200], "region-svm", model="model.json")
    assert stream.score(binary, page[1][:200]).f_measure > 75
    assert "exists" in inkstream("train", "set", "--out", "model.json")[2]


@pytest.mark.parametrize("command", ["evaluate", "tune"])
def test_an_empty_transcript_is_an_error(inkstream, tmp_path, page, program, command):
    program("tesseract")
    save(tmp_path / "set/a.png", page[0])
    (tmp_path / "set/a.txt").write_text(" \n")
    code, printed, errors = inkstream(command, "set", "--method", "otsu")
    assert (code, printed) == (1, "")
    assert "a.txt holds no words" in errors


def test_evaluate_takes_the_papers_preset(inkstream, tmp_path, page):
    save(tmp_path / "set/a.png", page[0])
    save(tmp_path / "set/a_gt.png", page[1])
    printed = inkstream("evaluate", "set", "--preset", "paper", "--format", "json")[1]
    figures = json.loads(printed)["methods"]
    assert figures["sauvola"]["drd"] == stream.score(stream.binarize(page[0], "sauvola", window=15, k=0.5), page[1]).drd
    assert "learned" not in figures
