"""The one page, as programs get it from `scan`, `read_pages` and `subscribe`, and give it to `write_pdf`."""

import io
import re
import subprocess
import sys

import cv2
import numpy as np
import pytest
from PIL import Image

import stream
from tests.support.documents import pictures_in

QUICK = {"method": "otsu", "scale": 1}
CORNERS = np.float32([[260, 90], [880, 130], [850, 930], [210, 900]])


@pytest.fixture(scope="module")
def sheet():
    paper = np.full((800, 620), 235, np.uint8)
    for row in range(14):
        cv2.putText(paper, "Apples and pears are ripe", (60, 90 + 48 * row), cv2.FONT_HERSHEY_DUPLEX, 1.1, 20, 2)
    return paper


def photo_of(sheet, corners=CORNERS):
    own = np.float32([[0, 0], [620, 0], [620, 800], [0, 800]])
    return cv2.warpPerspective(sheet, cv2.getPerspectiveTransform(own, corners), (1100, 1040), borderValue=60)


def test_errors_and_types_are_there_after_a_bare_import():
    code = "import stream; print(stream.errors.InkstreamError.__name__, issubclass(stream.Result, stream.Page))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "InkstreamError True\n"


def test_a_page_knows_its_corners_and_shows_itself_in_a_notebook(sheet):
    (page,) = stream.scan(photo_of(sheet), **QUICK)
    assert isinstance(page, stream.Page)
    assert page.corners == pytest.approx(CORNERS, abs=8)
    assert (page.warnings, page.text, page.words) == ([], None, [])
    assert np.array_equal(stream.read_image(page._repr_png_()), page.image)
    assert stream.scan(sheet, crop=False, split=False, **QUICK)[0].corners is None


def test_each_sheet_of_a_photo_has_its_own_corners(sheet):
    photo = np.hstack([photo_of(sheet)] * 2)
    left, right = stream.scan(photo, **QUICK)
    assert left.corners == pytest.approx(CORNERS, abs=12)
    assert right.corners == pytest.approx(CORNERS + np.float32([1100, 0]), abs=12)


def test_a_blurred_page_says_so(sheet):
    (page,) = stream.scan(cv2.GaussianBlur(photo_of(sheet), (0, 0), 4.5), deblur=False, **QUICK)
    assert any("blurred" in warning for warning in page.warnings)


def assert_words_lie_on_their_print(page):
    assert [word.text for word in page.words[:5]] == ["Apples", "and", "pears", "are", "ripe"]
    assert [word.text for word in page.words] == page.text.split()
    uncovered = page.binary.copy()
    for word in page.words:
        assert isinstance(word, stream.Word)
        assert 0.5 < word.confidence <= 1
        left, top, right, bottom = word.box
        uncovered[top:bottom, left:right] = 255
    assert np.count_nonzero(uncovered == 0) < 0.1 * np.count_nonzero(page.binary == 0)


def test_words_have_their_boxes_and_make_a_searchable_pdf(sheet, tmp_path, program):
    program("tesseract")
    (page,) = stream.scan(photo_of(sheet), ocr=True, **QUICK)
    assert_words_lie_on_their_print(page)
    stream.write_pdf([page], tmp_path / "a.pdf", title="Fruit")
    printed = subprocess.check_output([program("pdftotext"), tmp_path / "a.pdf", "-"], text=True)
    assert printed.split() == page.text.split()


@pytest.mark.slow
def test_a_subscribers_result_has_all_that_a_page_has(sheet, commands, program):
    program("tesseract")
    commands.node("hub")
    commands.node("worker").says("Working")
    photo = cv2.GaussianBlur(photo_of(sheet), (0, 0), 0.7)
    with (
        stream.subscribe(commands.address, ocr=True, timeout=120) as results,
        stream.Publisher(commands.address, "desk", crop=True, **QUICK) as desk,
    ):
        desk.send(photo)
        result = next(results)
    (page,) = stream.scan(photo, ocr=True, split=False, **QUICK)
    assert isinstance(result, stream.Result)
    assert (result.words, result.warnings, result.text) == (page.words, page.warnings, page.text)
    assert np.array_equal(result.corners, page.corners)
    assert np.array_equal(result.binary, page.binary)
    assert_words_lie_on_their_print(result)


def test_read_pages_gives_each_page_as_it_is_with_its_dpi(sheet, tmp_path):
    colour = np.dstack([sheet, sheet, sheet // 2])
    pictures = [sheet, colour, stream.binarize(sheet)]
    first, *others = (Image.fromarray(each[..., ::-1] if each.ndim == 3 else each) for each in pictures)
    first.save(tmp_path / "fax.tiff", save_all=True, append_images=others, dpi=(200, 200))
    pages = list(stream.read_pages(tmp_path / "fax.tiff"))
    assert [np.array_equal(page, picture) for page, picture in zip(pages, pictures, strict=True)] == [True] * 3
    assert [page.dpi for page in pages] == [(200, 200)] * 3
    assert np.array_equal(pages[0].binary, pictures[2])
    assert stream.scan(pages[0], crop=False, split=False, **QUICK)[0].dpi == (200, 200)


def test_pages_and_arrays_come_back_from_a_pdf(sheet, tmp_path):
    binary = stream.binarize(sheet)
    file = io.BytesIO()
    stream.write_pdf([binary, ~binary], file, dpi=100)
    pages = list(stream.read_pages(file.getvalue()))
    assert np.array_equal([page.image for page in pages], [binary, ~binary])
    assert pages[0].dpi == pytest.approx((100, 100), rel=0.01)
    stream.write_pdf(reversed(pages), tmp_path / "b.pdf")
    assert np.array_equal(pictures_in(tmp_path / "b.pdf"), [~binary, binary])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda file: stream.read_pages(file), "a.pdf"),
        (lambda file: stream.read_pages(b"no picture"), "not an image"),
        (lambda file: stream.write_pdf([], file), "no page"),
        (lambda file: stream.write_pdf(np.zeros((9, 9), np.uint8), file), "a list of pages"),
        (lambda file: stream.write_pdf([np.zeros((9, 9), np.uint8)], file, paper="a9"), "paper can't be"),
    ],
)
def test_a_wrong_call_names_its_cause_and_writes_nothing(tmp_path, call, message):
    with pytest.raises(ValueError, match=message):
        call(tmp_path / "a.pdf")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_type_checker_sees_the_keywords_and_the_page(tmp_path):
    lines = [
        "import stream",
        "gray = stream.read_image('a.png')",
        "page = stream.scan(gray, tone='gray', ocr=True, window=31)[0]",
        "confidence: float = page.words[0].confidence",
        "stream.scan(gray, tone='grey')",
        "stream.binarize(gray, windw=31)",
        "stream.Publisher('5555', 'desk', disparity='yes')",
        "stream.write_pdf([page], 'a.pdf', paper='a9')",
        "page.wrods",
    ]
    (tmp_path / "program.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "program.py"]
    printed = subprocess.run(command, capture_output=True, text=True).stdout
    assert re.findall(r"program.py:(\d+): error", printed) == ["5", "6", "7", "8", "9"], printed
