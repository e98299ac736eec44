"""No command replaces the user's work, passes a file over unsaid, or leaves anything private open to others."""

import json
import os
import re
import shutil
import stat
import subprocess

import av
import cv2
import numpy as np
import pikepdf
import pytest

from tests.support.numbered import QUICK, numbered, numbers_in, put
from tests.support.processes import manifest, posix_only, save_pages
from tests.support.sheets import sheet, texts_of
from tests.support.trouble import needs_root

OTSU = "--method", "otsu"


def contents(folder):
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def annotate(file):
    """Adds a note as a viewer would, which keeps the metadata. Returns the new bytes."""
    with pikepdf.open(file, allow_overwriting_input=True) as pdf:
        note = pikepdf.Dictionary(Subtype=pikepdf.Name.Text, Rect=[0, 0, 9, 9], Contents="Paid")
        pdf.pages[0].Annots = pikepdf.Array([pdf.make_indirect(note)])
        pdf.save(file)
    return file.read_bytes()


def film(file, *numbers):
    with av.open(str(file), "w") as container:
        video = container.add_stream("ffv1", 10, width=140, height=200, pix_fmt="gray")
        for number in numbers:
            picture = cv2.imdecode(np.frombuffer(numbered(number), np.uint8), cv2.IMREAD_GRAYSCALE)
            container.mux(video.encode(av.VideoFrame.from_ndarray(picture, "gray")))
        container.mux(video.encode())


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


# Nothing of the user's is replaced


@pytest.mark.parametrize("kind", ["png", "tiff", "pbm", "pdf", "multipage-tiff"])
def test_a_rerun_makes_no_file(inkstream, tmp_path, kind):
    count = 300 if kind == "png" else 40  # one in sixteen of a PNG's checksums begins like a digit of the stamp
    put(tmp_path / "in", **{f"p{number}": number for number in range(count)})
    words = "binarize", "in", "--out", "out", "--format", kind, *OTSU
    assert inkstream(*words)[0] == 0
    before = contents(tmp_path / "out")
    assert inkstream(*words) == (0, f"written 0, already done {count}, failed 0\n", "")
    assert contents(tmp_path / "out") == before


def test_an_annotated_pdf_in_an_archive_stays(inkstream, tmp_path):
    put(tmp_path / "in", a=1)
    words = "binarize", "in", "--out", "out", "--format", "pdf"
    assert inkstream(*words, *OTSU)[0] == 0
    annotated = annotate(tmp_path / "out/a.pdf")
    for _ in range(2):
        assert inkstream(*words)[0] == 0
    assert (tmp_path / "out/a.pdf").read_bytes() == annotated
    assert sorted(contents(tmp_path / "out")) == ["a.pdf", "a.png.pdf"]


def test_an_annotated_single_file_stays(inkstream, tmp_path):
    put(tmp_path / "in", a=1)
    assert inkstream("binarize", "in", "-o", "a.pdf", *OTSU)[0] == 0
    with (tmp_path / "a.pdf").open("ab") as file:  # as a viewer that saves its changes at the end
        file.write(b"% a note\n")
    annotated = (tmp_path / "a.pdf").read_bytes()
    code, _, errors = inkstream("binarize", "in", "-o", "a.pdf")
    assert (code, errors.count("\n")) == (1, 1)
    assert "--overwrite" in errors
    assert (tmp_path / "a.pdf").read_bytes() == annotated


def test_corrected_text_in_an_archive_stays(inkstream, tmp_path, program):
    program("tesseract")
    save_pages(tmp_path / "in", [sheet(0)[:200]])
    words = "binarize", "in", "--out", "out", "--ocr"
    assert inkstream(*words, *OTSU)[0] == 0
    (tmp_path / "out/page0.txt").write_text("Apples")
    assert inkstream(*words)[0] == 0
    assert (tmp_path / "out/page0.txt").read_text() == "Apples"
    assert "Apple" in (tmp_path / "out/page0.png.txt").read_text()


def test_a_runs_annotated_pdf_and_corrected_text_stay(inkstream, tmp_path, program):
    program("tesseract")
    save_pages(tmp_path / "in", [sheet(0)[:200]])
    assert inkstream("run", "in", "--out", "out", "--ocr", *OTSU)[0] == 0
    (run,) = (tmp_path / "out").iterdir()
    annotated = annotate(run / "pages.pdf")
    (run / "000000.txt").write_text("Apples")
    for _ in range(2):
        assert inkstream("finish", run, "--ocr", "--language", "eng+fra")[0] == 0
    assert (run / "pages.pdf").read_bytes() == annotated
    assert (run / "000000.txt").read_text() == "Apples"
    assert sorted(file.name for file in run.glob("*.pdf")) == ["pages (2).pdf", "pages.pdf"]
    assert "Apple" in texts_of(run / "pages (2).pdf")[0]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("board.pdf", "--print-board board.pdf"),
        ("rig.yml", "left --right right"),
        ("rig/left.yaml", "left --right right --out rig"),
    ],
)
def test_calibrate_replaces_no_file_unasked(inkstream, tmp_path, name, words):
    (tmp_path / "rig").mkdir()
    (tmp_path / name).write_text("mine")
    code, _, errors = inkstream("calibrate", *words.split())
    assert code == 1
    assert f"{os.path.normpath(name)} is there already" in errors
    assert (tmp_path / name).read_text() == "mine"


def test_calibrate_replaces_a_board_when_asked(inkstream, tmp_path):
    (tmp_path / "board.pdf").write_text("mine")
    assert inkstream("calibrate", "--print-board", "board.pdf", "--overwrite")[0] == 0
    assert (tmp_path / "board.pdf").read_bytes().startswith(b"%PDF")


def test_a_report_replaces_only_an_unchanged_report(inkstream, tmp_path):
    put(tmp_path / "in", a=1, a_gt=1)
    words = "evaluate", "in", *OTSU, "--report", "report.html"
    assert [inkstream(*words)[0] for _ in range(2)] == [0, 0]
    changed = (tmp_path / "report.html").read_bytes().replace(b"otsu", b"mine")
    (tmp_path / "report.html").write_bytes(changed)
    assert inkstream(*words)[0] == 1
    assert (tmp_path / "report.html").read_bytes() == changed


# A folder's file is read, or named


@pytest.mark.slow
def test_a_video_in_a_folder_is_read_or_named(inkstream, tmp_path):
    film(put(tmp_path / "in", a=1, c=4) / "b.mkv", 2, 3)
    assert inkstream("run", "in", "--out", "out", "--format", "pdf", *OTSU)[0] == 0
    assert numbers_in(next(tmp_path.glob("out/*/pages.pdf"))) == [1, 2, 3, 4]
    assert "b.mkv (a video" in inkstream("binarize", "in", "--out", "archive", *OTSU)[2]


@pytest.mark.slow
def test_scan_reads_the_films_and_our_own_pdfs_in_a_folder(inkstream, tmp_path, data):
    for name, least in (("with_video", 3), ("own_pdf", 2)):
        folder = shutil.copytree(data / "faults/files" / name, tmp_path / name)
        code, _, errors = inkstream("scan", name, "-o", f"{name}.pdf", *QUICK)
        assert (code, "Left out" in errors) == (0, False)
        events = map(json.loads, (tmp_path / f"{name}.scan/journal.jsonl").read_text().splitlines())
        sources = " ".join(event["source"] for event in events if event["event"] == "taken")
        assert [file.name for file in folder.iterdir() if file.name not in sources] == []
        assert len(texts_of(tmp_path / f"{name}.pdf")) >= least


def test_a_pdf_that_we_made_earlier_is_read(inkstream, tmp_path):
    put(tmp_path / "earlier", a=1)
    put(tmp_path / "in", b=2)
    assert inkstream("binarize", "earlier", "-o", "in/a.pdf", *OTSU)[0] == 0
    assert inkstream("scan", "in", "-o", "all.pdf", *QUICK)[0] == 0
    assert numbers_in(tmp_path / "all.pdf") == [1, 2]


def test_whatever_is_not_read_is_named_with_the_reason(inkstream, tmp_path):
    put(tmp_path / "in", a=1, **{".b": 2})
    (tmp_path / "in/letter.docx").write_bytes(b"PK")
    code, _, errors = inkstream("binarize", "in", "--out", "in/out", *OTSU)
    assert code == 0
    assert errors.endswith("Left out of in: .b.png (hidden); letter.docx (no image, PDF or video).\n")


@posix_only  # Windows limits the whole path
@pytest.mark.parametrize("stem", ["n" * 250, "ü" * 125])
def test_a_very_long_name_costs_no_result(inkstream, tmp_path, stem):
    put(tmp_path / "in", a=1, **{stem: 2, stem[:-1] + "x": 3})
    words = "binarize", "in", "--out", "out", "--format", "tiff", *OTSU
    assert inkstream(*words)[:2] == (0, "written 3, already done 0, failed 0\n")
    assert inkstream(*words)[:2] == (0, "written 0, already done 3, failed 0\n")
    assert len(set(contents(tmp_path / "out").values())) == 3


# What is private stays so


@posix_only
def test_a_scans_copy_of_a_photo_is_closed_to_others(scan_of_a_private_photo, tmp_path):
    assert mode(tmp_path / "book.scan") & 0o077 == 0
    (tmp_path / "book.scan").chmod(0o755)
    scan_of_a_private_photo()
    assert mode(tmp_path / "book.scan") & 0o077 == 0


@posix_only
def test_a_replaced_pdf_keeps_its_mode(scan_of_a_private_photo, tmp_path):
    (tmp_path / "book.pdf").chmod(0o600)
    put(tmp_path / "in", b=2)
    scan_of_a_private_photo()
    assert (numbers_in(tmp_path / "book.pdf"), mode(tmp_path / "book.pdf")) == ([1, 2], 0o600)


@posix_only
def test_a_replaced_result_keeps_its_mode(inkstream, tmp_path):
    put(tmp_path / "in", a=1)
    assert inkstream("binarize", "in", "--out", "out", *OTSU)[0] == 0
    (tmp_path / "out/a.png").chmod(0o640)
    assert "written 1" in inkstream("binarize", "in", "--out", "out")[1]
    assert mode(tmp_path / "out/a.png") == 0o640


@pytest.fixture
def scan_of_a_private_photo(inkstream, tmp_path):
    def scan():
        assert inkstream("scan", "in", "-o", "book.pdf", *QUICK)[0] == 0

    (put(tmp_path / "in", a=1) / "a.png").chmod(0o600)
    scan()
    return scan


# Limits


@pytest.mark.slow
def test_keep_gb_holds_without_a_roll_flag(inkstream, tmp_path):
    put(tmp_path / "in", **{f"p{number}": number for number in range(1200)})
    limit = 300_000
    code, printed, _ = inkstream("run", "in", "--out", "out", "--keep-gb", limit / 1e9, "--fps", 200, *OTSU)
    assert (code, printed.partition(";")[0]) == (0, "captured 1200, written 1200, dropped 0, failed 0")
    assert limit / 2 < sum(map(len, contents(tmp_path / "out").values())) <= limit
    assert manifest(tmp_path / "out", max((tmp_path / "out").iterdir()).name)[-1]["source"].endswith("p1199.png")


@pytest.mark.slow
def test_a_live_run_reads_the_text_that_it_skipped_at_its_end(inkstream, tmp_path, program):
    program("tesseract")
    save_pages(tmp_path / "in", [sheet(0)[60:140, :400]] * 300)
    assert inkstream("run", "in", "--out", "out", "--ocr", "--mode", "live", "--fps", 150, *OTSU)[0] == 0
    frames = len(manifest(tmp_path / "out"))
    assert frames > 100
    assert ["Apple" in text for text in texts_of(next(tmp_path.glob("out/*/pages.pdf")))] == [True] * frames


@pytest.fixture
def small_disk(tmp_path, program):
    needs_root(program, "mount")
    (tmp_path / "disk").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64k", "tmpfs", tmp_path / "disk"], check=True)
    yield tmp_path / "disk"
    subprocess.run(["umount", "--lazy", tmp_path / "disk"], check=True)


@pytest.mark.parametrize(
    ("words", "summary"), [("binarize --out disk", "already done 0"), ("run --out disk", "captured ")]
)
def test_a_full_disk_names_the_file_and_the_summary_comes(inkstream, tmp_path, small_disk, words, summary):
    put(tmp_path / "in", **{f"p{number}": number for number in range(30)})
    code, printed, errors = inkstream(*words.split(), "in", *OTSU)
    assert code == 1
    assert summary in printed
    assert re.search(r"disk/\S+\.(png|jsonl)\b.*No space left|No space left.*disk/\S+\.(png|jsonl)", errors)
    assert not list(small_disk.rglob("*.partial"))
