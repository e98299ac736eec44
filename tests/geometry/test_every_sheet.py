"""Cropping checks itself: it finds every sheet, cuts off no writing, and says when it is in doubt."""

import cv2
import numpy as np
import pytest

from stream.page.geometry.finding import find_pages, find_sheets
from stream.page.geometry.points import depths_inside
from tests.geometry import drawn


def laid(places, ground="dark", size=(1800, 1300), kind="receipt", seed=0):
    """Each place is a middle, a height and an angle."""
    random = np.random.default_rng(seed)
    scene = drawn.desk(ground, random, size).clip(0, 255).astype(np.uint8)
    for middle, height, angle in places:
        sheet = (25 + 0.78 * drawn.page(kind, random, letter=30)).astype(np.uint8)[: 900 if kind == "receipt" else None]
        sheet = cv2.resize(sheet, None, fx=height / len(sheet), fy=height / len(sheet), interpolation=cv2.INTER_AREA)
        centre = np.divide(sheet.shape[::-1], 2)
        move = cv2.getRotationMatrix2D(centre.tolist(), angle, 1)
        move[:, 2] += middle - centre
        cv2.warpAffine(sheet, move, size, scene, borderMode=cv2.BORDER_TRANSPARENT)
    return cv2.GaussianBlur(scene, (0, 0), 0.7)


def middles(geometries):
    return np.array([np.mean(each.corners, axis=0) for each in geometries])


ROW = [((330, 680), 900, 5), ((900, 620), 850, -3), ((1470, 660), 900, -7)]
GRID = [((450, 350), 560, 4), ((1250, 330), 540, -6), ((500, 970), 520, -3), ((1300, 960), 560, 8)]


@pytest.mark.parametrize(("places", "ground"), [(ROW, "dark"), (ROW[:2], "boards"), (GRID, "speckled")])
def test_each_sheet_is_a_page_in_reading_order(places, ground):
    assert middles(find_sheets(laid(places, ground), split=True)) == pytest.approx(
        np.array([each[0] for each in places]), abs=30
    )


def test_the_order_follows_the_text():
    wanted = np.array([middle for middle, _, _ in ROW])
    assert middles(find_sheets(laid(ROW), split=True, right_to_left=True)) == pytest.approx(wanted[::-1], abs=30)
    turned = np.ascontiguousarray(laid(ROW)[::-1, ::-1])
    assert middles(find_sheets(turned, split=True)) == pytest.approx((1800, 1300) - wanted, abs=30)


def test_without_split_no_sheet_is_left_out_in_silence():
    places = [((480, 650), 1100, 2), ((1500, 600), 560, -4)]
    (page,) = find_pages(laid(places, kind="prose"))
    is_kept = (
        depths_inside(page.geometry.outline_in_picture(), np.array([middle for middle, _, _ in places], float)) > 0
    )
    assert is_kept.all() or "--split" in page.doubt


@pytest.mark.parametrize("backing", [False, True])
def test_a_receipt_in_the_corner_of_a_scanner_is_one_page(backing):
    scan = np.full((2300, 1700), 45, np.uint8)
    scan[:, 900:] = 185 if backing else 45
    scan[:1414, -420:] = 25 + 0.85 * drawn.page("receipt", np.random.default_rng(0))
    (geometry,) = find_sheets(cv2.GaussianBlur(scan, (0, 0), 0.7), split=True)
    assert geometry.size[0] / geometry.size[1] == pytest.approx(420 / 1414, rel=0.12)


@pytest.mark.parametrize("seed", range(3))
def test_a_bold_line_of_handwriting_is_not_the_page(seed):
    note, random = np.full((750, 950), 225, np.uint8), np.random.default_rng(seed)
    for top, scale, pen in ((150, 3.4, 17), (400, 2, 3), (530, 2, 3), (660, 2, 3)):
        words = " ".join(random.choice([word for word in drawn.WORDS if 3 < len(word) < 6], 2))
        cv2.putText(note, words, (110, top), cv2.FONT_HERSHEY_SCRIPT_SIMPLEX, scale, (50,), pen, cv2.LINE_AA)
    for geometry in find_sheets(note):
        assert depths_inside(geometry.outline_in_picture(), np.argwhere(note < 100)[::50, ::-1].astype(float)).min() > 0


def test_both_pages_of_a_book_have_one_shape():
    left, right = find_sheets(drawn.book(np.random.default_rng(0), tilt=(15, 20), fill=0.7).gray, split=True)
    assert left.size[0] / left.size[1] == pytest.approx(right.size[0] / right.size[1], rel=0.01)


def test_writing_that_runs_out_of_the_picture_is_named():
    random = np.random.default_rng(0)
    gray = drawn.photo(drawn.page("prose", random), random).gray
    assert [page.doubt for page in find_pages(gray)] == [""]
    assert "runs out of the picture" in find_pages(np.ascontiguousarray(gray[:, :850]))[0].doubt


@pytest.mark.slow
def test_twelve_coloured_sheets_fit_one_frames_message(inkstream, tmp_path):
    places = [((250 + 420 * x, 450 + 800 * y), 640, 2 * (x % 3) - 2) for y in range(2) for x in range(6)]
    cv2.imwrite("pile.png", cv2.cvtColor(laid(places, size=(2600, 1700)), cv2.COLOR_GRAY2BGR))
    assert inkstream("run", "pile.png", "--crop", "--split", "--tone", "colour", "--out", "out", "--workers", 1)[0] == 0
    assert len(list(tmp_path.glob("out/*/*.png"))) == 12
