"""What users stored with release 2 opens, and carries on. Its scans have a file of their own."""

import hashlib
import json
import shutil
import sys

import numpy as np
import pytest

import stream
from stream.sources.scene import Scene
from tests.support.processes import manifest, written
from tests.support.releases import assert_same_pages, contents, drawn, likeness
from tests.support.sheets import WORDS, words_of

SPOOLED_FOR = "127.0.0.1:45555"
TUNED = {"window": 43, "percentile": 40, "threshold": 0.76, "follow": 0.88}
ARCHIVES = {
    **{kind: f"pages --format {kind}" for kind in ("png", "tiff", "pbm", "multipage-tiff")},
    "cropped": "photos --crop --scale 1.5 --method sauvola --set window=21",
    "pdf": "pages --format pdf --ocr",
}


@pytest.mark.parametrize(("file", "settings"), [("defaults.toml", {}), ("tuned.toml", TUNED)])
def test_a_config_file(stored, inkstream, file, settings):
    assert inkstream("binarize", "sample.png", "--out", "out", "--config", file)[0] == 0
    assert np.array_equal(
        stream.read_image("out/sample.png"), stream.binarize(stream.read_image("sample.png"), **settings)
    )


def test_a_region_svm_model_brings_its_grid(stored):
    page, model = Scene(400, 280, letter=0.06).view(), str(stored / "model.json")
    binary = stream.binarize(page, "region-svm", model=model, keep_blank=False)
    for grid in (2, 4, 8):
        explicit = stream.binarize(page, "region-svm", model=model, keep_blank=False, grid=grid)
        assert np.array_equal(binary, explicit) == (grid == 4)


@pytest.mark.parametrize("calibration", ["rig.yml", "rig", "rig/intrinsics.yml", "rig/left.yaml"])
def test_a_calibration(stored, calibration):
    views = np.hsplit(stream.read_image(stored / "pairs/page0.png"), 2)
    rectified = stream.binarize_pair(*views, calibration=stored / calibration, match_focus=True)
    (line,) = manifest(stored / "runs/pairs")
    assert_same_pages(rectified, [written(stored / "runs/pairs", line, side) for side in ("left", "right")])
    depth = stream.points(np.full((376, 672), 60, np.float32), stored / calibration)[188, 336, 2]
    assert depth == pytest.approx(449.9, rel=0.001)  # in mm, as release 2 gave it


@pytest.mark.slow
def test_keys(stored, commands):
    commands.node("hub", "--keys", "keys").says("with keys")
    for keys in ("keys", "keys/client.key_secret"):
        status = commands.node("status", "--json", "--keys", keys).finish()
        assert json.loads(status[status.index("{") :])["workers"] == 0


@pytest.mark.parametrize(
    "archive", [pytest.param(name, marks=[pytest.mark.slow] * ("--ocr" in words)) for name, words in ARCHIVES.items()]
)
def test_an_archive_is_done_and_a_missing_result_is_made_again(stored, inkstream, program, archive):
    if "--ocr" in ARCHIVES[archive]:
        program("tesseract")
    folder, words = stored / "archives" / archive, ["--out", f"archives/{archive}", *ARCHIVES[archive].split()]
    before = contents(folder)
    assert inkstream("binarize", *words)[1].startswith("written 0, already done 4, failed 0")
    assert contents(folder) == before

    lost = sorted(file for file in folder.iterdir() if file.suffix not in (".txt", ".hocr"))[1]
    read = drawn if archive == "pdf" else lambda file: [stream.read_image(file)]
    pages = read(lost)
    for file in list(folder.glob(f"{lost.stem}.*")):  # with any text beside it
        file.unlink()
    assert inkstream("binarize", *words)[1].startswith("written 1, already done 3, failed 0")
    assert contents(folder).keys() == before.keys()
    assert_same_pages(read(lost), pages, least=0.9)
    assert archive != "pdf" or words_of(lost) == ["Banana"]


def test_other_settings_replace_an_archives_results_and_another_input_does_not(stored, inkstream):
    before = contents(stored / "archives/png")
    shutil.copy(stored / "pages/page1.jpg", stored / "pages/page0.jpg")
    assert inkstream("binarize", "pages", "--out", "archives/png", "--method", "otsu")[1].startswith("written 4,")
    after = contents(stored / "archives/png")
    assert after.keys() == {*before, "page0.jpg.png"}
    assert [name for name in before if before[name] == after[name]] == ["page0.png"]


def test_one_file_is_replaced_only_from_its_own_inputs(stored, inkstream):
    file = stored / "archives/all.pdf"
    before, pages = file.read_bytes(), drawn(file)
    assert inkstream("binarize", "pages/page0.jpg", "-o", file)[0] == 1
    assert file.read_bytes() == before
    assert inkstream("binarize", "pages", "-o", file, "--method", "otsu")[0] == 0
    assert file.read_bytes() != before
    assert_same_pages(drawn(file), pages, least=0.9)


@pytest.fixture
def resume(stored, inkstream):
    """Returns the run's folder and its manifest, in which all that was written must be as it was."""

    def run(name, words):
        out = stored / "runs" / name
        (folder,) = out.iterdir()
        before = manifest(out)
        files = {file: (folder / file).read_bytes() for line in before for file in line["files"].values()}
        code, _, errors = inkstream("run", *words.split(), "--out", out, "--resume", "--workers", 1)
        assert (code, list(out.iterdir())) == (0, [folder]), errors
        after = manifest(out)
        assert after[: len(before)] == before
        assert [line["index"] for line in after] == list(range(len(after)))
        assert contents(folder).items() >= files.items()
        return folder, after

    return run


@pytest.mark.slow
def test_a_run_with_crop_that_was_killed(stored, resume):
    folder, lines = resume("cropped", "photos --crop --method otsu")
    expected = [stream.read_image(file) for file in sorted(stored.glob("archives/cropped/*"))]
    assert len(lines) == len(expected)
    for number in (0, 1, 3, 4):  # the sheets; 2 is the open book
        assert likeness(written(folder.parent, lines[number]), expected[number]) > 0.9


@pytest.mark.slow
def test_a_run_with_ocr_that_was_killed(resume, program):
    program("tesseract")
    folder, _ = resume("ocr", "pages --ocr --method otsu")
    assert words_of(folder / "pages.pdf") == WORDS[:5]
    assert [file.read_text().split()[0] for file in sorted(folder.glob("*.txt"))] == WORDS[:5]


@pytest.mark.slow
def test_finish_completes_its_text(stored, inkstream, program):
    program("tesseract")
    (folder,) = stored.glob("runs/ocr/*")
    assert (len(list(folder.glob(".pages/*"))), words_of(folder / "pages.pdf")) == (2, WORDS[:2])
    assert inkstream("finish", "runs/ocr")[0] == 0
    assert words_of(folder / "pages.pdf") == WORDS[:3]
    assert [file.read_text().split()[0] for file in sorted(folder.glob("*.txt"))] == WORDS[:3]
    assert len(list(folder.glob("*.hocr"))) == 3


@pytest.mark.parametrize("run", ["cropped", "pairs"])
def test_finish_makes_a_pdf_of_a_runs_pages(stored, inkstream, run):
    out = stored / "runs" / run
    assert inkstream("finish", out, "--format", "pdf")[0] == 0
    roles = ["left", "right"] if run == "pairs" else ["image"]
    views = [written(out, line, role) for line in manifest(out) for role in roles]
    pages = drawn(*out.glob("*/pages.pdf"))
    assert len(pages) == len(views) == 2
    assert min(map(likeness, pages, views)) > 0.85


@pytest.mark.slow
def test_a_pairs_run_with_disparity(resume):
    folder, (first, second) = resume("pairs", "pairs --side-by-side --calibration rig.yml --disparity")
    assert second["files"].items() >= {(role, file.replace("0.", "1.")) for role, file in first["files"].items()}
    assert all((folder / file).stat().st_size for file in second["files"].values())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("run", "words", "difference"),
    [
        ("cropped", "photos --method otsu", "crop"),
        ("pairs", "pairs --side-by-side --calibration book-rig.yml --disparity", "calibration"),
    ],
)
def test_its_runs_are_not_resumed_with_other_settings(stored, inkstream, run, words, difference):
    before = contents(stored / "runs" / run)
    code, _, errors = inkstream("run", *words.split(), "--out", f"runs/{run}", "--resume", "--workers", 1)
    assert (code, f"{difference} was" in errors) == (1, True), errors
    assert contents(stored / "runs" / run) == before


def spooled_for(stored, destination, root):
    """Release 2 named a spool's folder after the hub's address, or the --out folder, and a test has its own."""
    then, now = (hashlib.sha256(str(each).encode()).hexdigest()[:12] for each in (SPOOLED_FOR, destination))
    root.mkdir(parents=True, exist_ok=True)
    return (stored / "spool" / then).rename(root / now)


def assert_the_spool_was_written(stored, spool):
    out = stored / "out"
    pages = [stream.read_image(stored / f"pages/page{number}.jpg") for number in range(3)]
    names = {folder.name for folder in out.iterdir()}
    assert names >= {"gray-20261224T054211.792859Z", "picked-20261224T054218.553563Z"}
    for line, page in zip(manifest(out, "gray"), pages[:2], strict=True):
        assert np.array_equal(written(out, line, name="gray"), stream.binarize(page[:60, :150], "sauvola", window=21))
    (line,) = manifest(out, "picked")
    assert (line["captured_at"], line["method"]) == ("2026-12-24T05:42:19.296236+00:00", "otsu")
    assert_same_pages([written(out, line, name="picked")], pages[2:], least=0.9)  # its shots have half that size
    assert not list(spool.rglob("*.frame"))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="puts the spool in Linux's state folder")
def test_capture_sends_the_spool_in_the_state_folder(stored, commands, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(stored / "state"))
    spool = spooled_for(stored, commands.address.removeprefix("tcp://"), stored / "state/inkstream/spool")
    commands.pipeline().node("capture", "sample.png", "--method", "otsu").finish()
    assert_the_spool_was_written(stored, spool)


@pytest.mark.slow
def test_a_publisher_sends_the_spool(stored, commands):
    spool = spooled_for(stored, commands.address.removeprefix("tcp://"), stored / "spool")
    with stream.Publisher(commands.pipeline().address, "later", mode="lossless", spool=stored / "spool"):
        pass
    assert_the_spool_was_written(stored, spool)


@pytest.mark.slow
def test_run_sends_the_spool(stored, inkstream):
    spool = spooled_for(stored, (stored / "out").resolve(), stored / "spool")
    assert inkstream(*"run sample.png --out out --spool spool --method otsu --workers 1".split())[0] == 0
    assert_the_spool_was_written(stored, spool)
