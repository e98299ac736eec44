"""What users stored with release 3 opens and carries on, and so do the like samples of earlier releases.

The commands in ARCHIVES and RUNS made them, in /home/user/documents. Scans have a file of their own.
"""

import hashlib
import json
import shutil
import sys
from datetime import datetime

import av
import numpy as np
import pytest
from PIL import Image, ImageSequence

import stream
from stream.sources.scene import Scene
from tests.support.processes import manifest, written
from tests.support.releases import assert_same_pages, contents, drawn, likeness, only_release, samples_of
from tests.support.sheets import WORDS, words_of

SPOOLED_FOR = "127.0.0.1:45555"
TUNED = {
    1: {"method": "sauvola", "window": 11, "k": 0.4},
    2: {"window": 43, "percentile": 40, "threshold": 0.76, "follow": 0.88},
    3: {"method": "sauvola", "window": 15, "k": 0.4},
}
TEXTS = ".txt", ".hocr"
PAIRS = "pairs --side-by-side --calibration rig.yml --disparity"
ALL_DEPTH_FILES = "--depth-files pfm,picture,points,kitti,depth"
ARCHIVES_IN_BOTH = {
    **{kind: f"pages --format {kind}" for kind in ("png", "tiff", "pbm", "multipage-tiff")},
    "cropped": "photos --crop --scale 1.5 --method sauvola --set window=21",
    "pdf": "pages --format pdf --ocr",
}
ARCHIVES = {
    **ARCHIVES_IN_BOTH,
    "pdfa": "pages --format pdf --pdfa --title Fruit --paper a5",
    "pairs": f"{PAIRS} {ALL_DEPTH_FILES}",
    "auto": "coloured --format pdf --tone auto",
    "gray": "coloured --format tiff --tone gray",
    "colour": "coloured --tone colour --scale 0.5",
}
RUNS = {
    "cropped": "photos --crop --method otsu",
    "ocr": "pages --ocr --method otsu",
    "pairs": PAIRS,
    "tones": "coloured --tone auto --format pdf --method otsu",
    "video": "pages --format video --method otsu",
    "failed": "pages --format multipage-tiff --method otsu",
}
"""All were killed part-way but `failed`, for which page1.jpg was cut off. Release 3's `pairs` has ALL_DEPTH_FILES."""


def pages_in(file):
    return drawn(file) if file.suffix == ".pdf" else [stream.read_image(file)]


# Settings, models, calibrations and keys


@only_release(1, 2, 3)
@pytest.mark.parametrize("file", ["defaults.toml", "tuned.toml"])
def test_a_config_file(stored, release, inkstream, file):
    code, _, errors = inkstream("binarize", "sample.png", "--out", "out", "--config", file)
    assert (code, "Ignoring" in errors) == (0, False), errors
    settings = TUNED[release] if file == "tuned.toml" else {}
    expected = stream.binarize(stream.read_image("sample.png"), **settings)
    assert np.array_equal(stream.read_image("out/sample.png"), expected)


@pytest.mark.slow
@only_release(3)
def test_a_config_file_with_streams(stored, inkstream):
    assert inkstream("run", "--config", "streams.toml")[0] == 0
    door, *desk = (stream.read_image(f"pages/page{number}.jpg") for number in range(3))
    for name, views, parameters in (("door", [door[20:80, 10:160]], {}), ("desk", desk, {"k": 0.4})):
        for line, view in zip(manifest(stored / "out", name), views, strict=True):
            expected = stream.binarize(view, "sauvola", window=21, **parameters)
            assert np.array_equal(written(stored / "out", line, name=name), expected)


def test_a_region_svm_model_brings_its_grid(stored):
    page, model = Scene(400, 280, letter=0.06).view(), str(stored / "model.json")
    binary = stream.binarize(page, "region-svm", model=model, keep_blank=False)
    for grid in (2, 4, 8):
        explicit = stream.binarize(page, "region-svm", model=model, keep_blank=False, grid=grid)
        assert np.array_equal(binary, explicit) == (grid == 4)


@pytest.mark.parametrize(
    ("release", "calibration", "millimetres"),
    [
        *((2, form, 449.9) for form in ("rig.yml", "rig", "rig/intrinsics.yml", "rig/left.yaml")),
        *((3, form, 442.1) for form in ("rig.yml", "rig.xml", "rig", "rig/intrinsics.yml", "rig/left.yaml")),
        *((3, form, 434.0) for form in ("fisheye.yml", "fisheye", "fisheye/intrinsics.yml", "fisheye/left.yaml")),
    ],
)
def test_a_calibration_gives_the_depth_and_the_views_that_it_gave(stored, calibration, millimetres):
    depth = stream.points(np.full((376, 672), 60, np.float32), stored / calibration)[188, 336, 2]
    assert depth == pytest.approx(millimetres, rel=0.001)
    if calibration.startswith("rig"):
        views = np.hsplit(stream.read_image(stored / "pairs/page0.png"), 2)
        rectified = stream.binarize_pair(*views, calibration=stored / calibration, match_focus=True)
        (line,) = manifest(stored / "runs/pairs")
        assert_same_pages(rectified, [written(stored / "runs/pairs", line, side) for side in ("left", "right")])


@only_release(1, 2, 3)
def test_keys(stored, release, commands, inkstream):
    commands.node("hub", "--keys", "keys").says("with keys")
    for keys in ["keys/client.key_secret", "keys/camera.key_secret" if release == 3 else "keys"]:
        code, printed, errors = inkstream("status", "--json", "--hub", commands.address, "--keys", keys)
        assert code == 0, errors
        assert json.loads(printed)["workers"] == 0


@pytest.mark.slow
@only_release(3)
def test_keys_have_their_roles_and_no_others(stored, commands):
    commands.node("hub", "--keys", "keys").says("with keys")
    commands.node("worker", "--keys", "keys/workers.key_secret")
    commands.node("sink", "--out", "out", "--keys", "keys/storage.key_secret")
    commands.node("capture", "sample.png", "--method", "otsu", "--keys", "keys/camera.key_secret").finish()
    assert len(manifest(stored / "out")) == 1
    assert "capture" in commands.node("worker", "--keys", "keys/camera.key_secret").finish(1)


# Archives


@pytest.mark.parametrize(
    ("release", "archive"),
    [
        pytest.param(release, name, marks=[pytest.mark.slow] * ("--ocr" in words))
        for release, archives in ((2, ARCHIVES_IN_BOTH), (3, ARCHIVES))
        for name, words in archives.items()
    ],
)
def test_an_archive_is_done_and_a_missing_result_is_made_again(stored, inkstream, program, archive):
    if "--ocr" in ARCHIVES[archive]:
        program("tesseract")
    folder = stored / "archives" / archive
    source, *flags = ARCHIVES[archive].split()
    inputs = sorted(stored.glob(f"{source}/*"))
    before = contents(folder)
    printed = inkstream("binarize", source, "--out", folder, *flags)[1]
    assert printed.startswith(f"written 0, already done {len(inputs)}, failed 0")
    assert contents(folder) == before

    lost = list(folder.glob(f"{inputs[1].stem}*"))
    (result,) = (file for file in lost if file.stem in (inputs[1].stem, "page1-left") and file.suffix not in TEXTS)
    pages = pages_in(result)
    for file in lost:
        file.unlink()
    printed = inkstream("binarize", source, "--out", folder, *flags)[1]
    assert printed.startswith(f"written 1, already done {len(inputs) - 1}, failed 0")
    assert contents(folder).keys() == before.keys()
    assert_same_pages(pages_in(result), pages, least=0.9)
    if "--ocr" in flags:
        assert words_of(result) == ["Banana"]


@only_release(3)
def test_an_archive_with_duplicates_gets_no_more_and_loses_none(stored, inkstream):
    before = contents(stored / "duplicates/results")
    assert len(before) == 4  # each of two reruns wrote p20 once more
    words = "binarize", "duplicates/in", "--out", "duplicates/results"
    assert inkstream(*words, "--method", "otsu")[1] == "written 0, already done 2, failed 0\n"
    assert contents(stored / "duplicates/results") == before
    assert inkstream(*words)[1] == "written 2, already done 0, failed 0\n"
    assert contents(stored / "duplicates/results").keys() == before.keys()


def test_other_settings_replace_an_archives_results_and_another_input_does_not(stored, inkstream):
    before = contents(stored / "archives/png")
    shutil.copy(stored / "pages/page1.jpg", stored / "pages/page0.jpg")
    assert inkstream("binarize", "pages", "--out", "archives/png", "--method", "otsu")[1].startswith("written 4,")
    after = contents(stored / "archives/png")
    assert after.keys() == {*before, "page0.jpg.png"}
    assert [name for name in before if before[name] == after[name]] == ["page0.png"]


@pytest.mark.parametrize(("release", "name"), [(2, "all.pdf"), (3, "all.pdf"), (3, "all.tiff")])
def test_one_file_is_replaced_only_from_its_own_inputs(stored, inkstream, name):
    file = stored / "archives" / name
    before = file.read_bytes()
    pages = pages_in(file)
    assert inkstream("binarize", "pages/page0.jpg", "-o", file)[0] == 1
    assert file.read_bytes() == before
    assert inkstream("binarize", "pages", "-o", file, "--method", "otsu")[0] == 0
    assert file.read_bytes() != before
    assert_same_pages(pages_in(file), pages, least=0.9)


# Runs


@pytest.fixture
def resume(stored, inkstream):
    """Returns the run's folder and its manifest, in which all that was written must be as it was."""

    def run(name, *flags):
        out = stored / "runs" / name
        (folder,) = out.iterdir()
        before = manifest(out)
        files = {file: (folder / file).read_bytes() for line in before for file in line["files"].values()}
        code, _, errors = inkstream("run", *RUNS[name].split(), *flags, "--out", out, "--resume", "--workers", 1)
        assert (code, list(out.iterdir())) == (0, [folder]), errors
        after = manifest(out)
        assert [line for line in before if line not in after] == [line for line in before if "error" in line]
        assert [line["index"] for line in after] == list(range(len(after)))
        assert contents(folder).items() >= files.items()
        return folder, after

    return run


@pytest.mark.slow
def test_a_run_with_crop_that_was_killed(stored, resume):
    folder, lines = resume("cropped")
    expected = [stream.read_image(file) for file in sorted(stored.glob("archives/cropped/*"))]
    assert len(lines) == len(expected)
    for number in (0, 1, 3, 4):  # the sheets; 2 is the open book
        assert likeness(written(folder.parent, lines[number]), expected[number]) > 0.9


@pytest.mark.slow
def test_a_run_with_ocr_that_was_killed(resume, program):
    program("tesseract")
    folder, _ = resume("ocr")
    assert words_of(folder / "pages.pdf") == WORDS[:5]
    assert [file.read_text().split()[0] for file in sorted(folder.glob("*.txt"))] == WORDS[:5]


@pytest.mark.slow
def test_finish_completes_its_text(stored, inkstream, program):
    program("tesseract")
    (folder,) = stored.glob("runs/ocr/*")
    assert len(list(folder.glob("*.txt"))) == 2
    assert words_of(folder / "pages.pdf") == WORDS[:2]
    assert inkstream("finish", "runs/ocr")[0] == 0
    assert words_of(folder / "pages.pdf") == WORDS[:3]
    assert [file.read_text().split()[0] for file in sorted(folder.glob("*.txt"))] == WORDS[:3]
    assert len(list(folder.glob("*.hocr"))) == 3


@pytest.mark.parametrize(("release", "run"), [(2, "cropped"), (2, "pairs"), (3, "cropped"), (3, "pairs"), (3, "tones")])
def test_finish_makes_a_pdf_of_a_runs_pages(stored, inkstream, run):
    out = stored / "runs" / run
    assert inkstream("finish", out, "--format", "pdf")[0] == 0
    roles = ["left", "right"] if run == "pairs" else ["image"]
    views = [stream.read_image(*out.glob(f"*/{line['files'][role]}")) for line in manifest(out) for role in roles]
    pages = drawn(*out.glob("*/pages.pdf"))
    assert len(pages) == len(views) == 2
    assert min(map(likeness, pages, views)) > 0.85


@pytest.mark.slow
def test_a_pairs_run_with_disparity(release, resume):
    folder, (first, second) = resume("pairs", *(ALL_DEPTH_FILES.split() if release == 3 else ()))
    assert second["files"].items() >= {(role, file.replace("0.", "1.")) for role, file in first["files"].items()}
    assert all((folder / file).stat().st_size for file in second["files"].values())


@pytest.mark.slow
@only_release(3)
def test_a_run_with_tones_that_was_killed(resume):
    folder, lines = resume("tones")
    assert [line["files"].keys() for line in lines] == [{"image", "bw_image"}] * 3
    pages = drawn(folder / "pages.pdf")
    assert_same_pages(pages, [stream.read_image(folder / line["files"]["image"]) for line in lines], least=0.9)


@pytest.mark.slow
@only_release(3)
def test_a_run_that_was_killed_before_its_video_had_a_byte(resume):
    folder, lines = resume("video")
    with av.open(folder / "pages.mkv") as video:
        frames = [frame.to_ndarray() for frame in video.decode()]
    assert len(lines) == 5
    assert np.array_equal(frames, [written(folder.parent, line) for line in lines])


@pytest.mark.slow
@only_release(3)
def test_a_failed_frame_is_tried_again_and_takes_its_place(stored, resume):
    assert ["error" in line for line in manifest(stored / "runs/failed")] == [False, True, False, False, False]
    folder, lines = resume("failed")
    with Image.open(folder / "pages.tiff") as document:
        pages = [np.array(page.convert("L")) for page in ImageSequence.Iterator(document)]
    assert np.array_equal(pages, [written(folder.parent, line) for line in lines])
    assert np.array_equal(pages[1], stream.binarize(stream.read_image("pages/page1.jpg"), "otsu"))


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


# Spools


SPOOLS = {
    1: (samples_of(2) / "spool", ["gray", "picked"]),
    2: (samples_of(3) / "spool-version-2", ["gray", "colour"]),  # it was written between releases 2 and 3
    3: (samples_of(3) / "spool", ["gray", "colour", "jpeg", "picked"]),
}


@pytest.fixture
def spool(version, tmp_path):
    return StoredSpool(*SPOOLS[version], tmp_path)


class StoredSpool:
    def __init__(self, sample, streams, folder):
        self.sample = sample
        self.streams = streams
        self.out = folder / "out"
        shutil.copy(samples_of(2) / "sample.png", folder)

    def leave_for(self, destination, root):
        """A spool's folder is named after the hub's address, or the --out folder, and a test has its own."""
        then, now = (hashlib.sha256(str(each).encode()).hexdigest()[:12] for each in (SPOOLED_FOR, destination))
        self.folder = shutil.copytree(self.sample / then, root / now)

    def pages(self, name):
        return [written(self.out, line, name=name) for line in manifest(self.out, name)]

    def assert_written(self):
        runs = {folder.name for folder in self.sample.glob("*/*")}
        assert {name.partition("-")[0] for name in runs} == set(self.streams)
        assert runs <= {folder.name for folder in self.out.iterdir()}
        assert not list(self.folder.rglob("*.frame"))

        photos = [stream.read_image(samples_of(2) / f"pages/page{number}.jpg") for number in range(3)]
        expected = [stream.binarize(photo[:60, :150], "sauvola", window=21) for photo in photos[:2]]
        assert np.array_equal(self.pages("gray"), expected)
        for name in {"jpeg", "picked"}.intersection(self.streams):
            (line,) = manifest(self.out, name)
            (run,) = (each for each in runs if each.startswith(name))
            delay = datetime.fromisoformat(line["captured_at"]) - datetime.fromisoformat(run.partition("-")[2])
            assert (line["method"], 0 < abs(delay.total_seconds()) < 10) == ("otsu", True)
            assert_same_pages(self.pages(name), photos[2:], least=0.9)
        if "picked" in self.streams:  # its shots have half that size
            assert self.pages("picked")[0].shape == pytest.approx(photos[2].shape, abs=1)
        if "colour" in self.streams:
            (page,) = self.pages("colour")
            blue, _, red = page.reshape(-1, 3).T.astype(int)
            assert np.count_nonzero(red > blue + 80) > 100  # a note in red


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="puts the spool in Linux's state folder")
@pytest.mark.parametrize("version", [1])
def test_capture_sends_the_spool_in_the_state_folder(spool, tmp_path, commands, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    spool.leave_for(commands.address.removeprefix("tcp://"), tmp_path / "state/inkstream/spool")
    commands.pipeline().node("capture", "sample.png", "--method", "otsu").finish()
    spool.assert_written()


@pytest.mark.slow
@pytest.mark.parametrize("version", [3])
def test_a_publisher_sends_the_spool(spool, tmp_path, commands):
    spool.leave_for(commands.address.removeprefix("tcp://"), tmp_path / "spool")
    with stream.Publisher(commands.pipeline().address, "later", mode="lossless", spool=tmp_path / "spool"):
        pass
    spool.assert_written()


@pytest.mark.slow
@pytest.mark.parametrize("version", SPOOLS)
def test_run_sends_the_spool(spool, tmp_path, inkstream):
    spool.leave_for(spool.out.resolve(), tmp_path / "spool")
    assert inkstream(*"run sample.png --out out --spool spool --method otsu --workers 1".split())[0] == 0
    spool.assert_written()
