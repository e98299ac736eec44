"""`--crop`, `--split` and `--scale auto` on the one path, for single photos and for streams."""

import json
import math

import cv2
import numpy as np
import pytest

import stream
from stream.errors import BadValue
from stream.image.bitmap import Bitmap
from stream.nodes.wire.link import MAX_HEADER_BYTES
from stream.page.geometry.finding import find_sheets
from stream.page.geometry.letters import Letters
from stream.page.ocr.tesseract import read_text
from stream.page.quality.metrics import character_error
from stream.page.recipe import Recipe
from stream.sources.scene import Scene
from tests.geometry import drawn
from tests.support.pages import pages_from, pinned_on, streamed

SIZE = np.array([1600, 1200])


@pytest.fixture(scope="module")
def error_after_crop(program):
    program("tesseract")
    return lambda gray, text, language="eng": character_error(read_text(Bitmap.of(cropped(gray)), language), text)


def cropped(gray):
    return pages_from([gray], Recipe(crop=True))[0].binary


def sheet_seen(tilt, roll, **more):
    """An A-format sheet through a lens of 1400 px, tipped back by `tilt` and turned by `roll` degrees."""
    turn = cv2.Rodrigues(np.radians([0.0, 0, roll]))[0] @ cv2.Rodrigues(np.radians([-tilt, tilt / 4, 0.0]))[0]
    space = np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)]) * (math.sqrt(2), 1, 0) @ turn.T + (0, 0, 4.6)
    corners = 1400 * space[:, :2] / space[:, 2:] + SIZE / 2
    return Scene(*SIZE, letter=0.04, corners=tuple(map(tuple, corners / SIZE)), **more), corners


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tilt", "roll", "glare"),
    [(0, 0, 0), (20, -35, 0), (50, 8, 0), (30, 5, 0.8), (10, 95, 0), (10, -95, 0)],
)
def test_a_sheet_comes_out_flat_level_and_without_the_desk(error_after_crop, tilt, roll, glare):
    scene, corners = sheet_seen(tilt, roll)
    y, x = np.indices(SIZE[::-1])
    shine = glare * np.exp(-(np.hypot(x - corners[1, 0], y - corners[1, 1] - 60) ** 2) / 170**2)
    gray = (scene.view() * (1 - shine) + 255 * shine).astype(np.uint8)
    (geometry,) = find_sheets(gray)
    binary = cropped(gray)
    assert max(min(math.dist(corner, found) for found in geometry.corners) for corner in corners) < 25
    assert geometry.size[0] / geometry.size[1] == pytest.approx(math.sqrt(2), rel=0.04)
    rim = np.concatenate([binary[:20], binary[-20:], binary[:, :20], binary[:, -20:]], axis=None)
    assert (rim == 0).mean() < 0.002
    assert error_after_crop(gray, scene.text) < 2


def test_without_a_sheet_the_text_is_only_levelled(error_after_crop):
    scene = Scene(1280, 900, corners=((0, 0), (1, 0), (1, 1), (0, 1)))
    page = cv2.copyMakeBorder(scene.view()[8:-8, 8:-8], 150, 150, 100, 100, cv2.BORDER_REPLICATE)
    gray = cv2.warpAffine(
        page, cv2.getRotationMatrix2D((730, 590), 11, 1), page.shape[::-1], borderMode=cv2.BORDER_REPLICATE
    )
    left, right = find_sheets(gray)[0].to_picture(np.array([(0.3, 0.5), (0.7, 0.5)]))
    assert math.degrees(math.atan2(*(right - left)[::-1])) == pytest.approx(-11, abs=0.3)
    assert error_after_crop(gray, scene.text) < 2


def test_a_picture_on_the_page_is_not_taken_for_its_edge():
    scene, corners = sheet_seen(0, 0, shade=0)
    gray = scene.view()
    gray[700:, :][scene.on_sheet[700:]] = 205
    gray[720:860, 400:1200] = 60
    assert find_sheets(gray)[0].outline_in_picture()[:, 1].max() == pytest.approx(corners[2, 1], abs=15)


@pytest.mark.parametrize("shape", [(1, 1), (5, 900), (40, 40), (300, 400)])
def test_a_blank_picture_stays_as_it_is(shape):
    assert np.array_equal(cropped(np.full(shape, 180, np.uint8)), np.full(shape, 255))


@pytest.fixture(scope="module")
def book():
    return drawn.book(np.random.default_rng(1), tilt=(10, 4), roll=5)


@pytest.mark.slow
@pytest.mark.parametrize(("split", "count"), [(False, 1), (True, 2)])
def test_a_pair_gives_two_views_of_one_size_for_each_page(book, split, count):
    other = drawn.book(np.random.default_rng(1), tilt=(10, -9), roll=3, fill=0.7)
    pages = pages_from([book.gray, other.gray], Recipe(crop=True, split=split))
    assert len(pages) == count
    for left, right in (page.views for page in pages):
        small = [cv2.resize(view, (40, 40), interpolation=cv2.INTER_AREA).ravel() for view in (left, right)]
        assert left.shape == right.shape
        assert np.corrcoef(*small)[0, 1] > 0.8


def test_a_pair_is_not_split_if_only_one_view_shows_a_book(book):
    assert len(pages_from([book.gray, np.full_like(book.gray, 90)], Recipe(crop=True, split=True))) == 1


@pytest.mark.slow
def test_a_pinned_recipe_fits_a_header_and_gives_the_same_bytes(book):
    views = [book.gray] * 2
    recipe = Recipe(crop=True, split=True, scale="auto")
    sent = json.dumps(pinned_on(views, recipe).model_dump(mode="json"), separators=(",", ":"))
    assert len(sent) < 0.75 * MAX_HEADER_BYTES
    found, pinned = (pages_from(views, each) for each in (recipe, Recipe.checked(json.loads(sent), "the recipe")))
    assert len(found) == 2
    assert all(np.array_equal(one.binary, other.binary) for one, other in zip(found, pinned, strict=True))


def test_sheets_for_another_number_of_views_are_refused(scene):
    with pytest.raises(BadValue, match="don't fit"):
        pages_from([scene.view()] * 2, pinned_on([scene.view()], Recipe(crop=True)))


@pytest.mark.parametrize("crop", [False, True])
def test_scale_auto_enlarges_only_small_print(crop):
    def letter_sizes(letter):
        gray = drawn.page("prose", np.random.default_rng(0), letter)
        (page,) = pages_from([gray], Recipe(crop=crop, scale="auto"), (100, 100))
        assert page.dpi[0] == pytest.approx(100 * len(page.views[0]) / len(gray), rel=0.01)
        return Letters.of(gray).size, Letters.of(page.views[0]).size

    (small, enlarged) = letter_sizes(14)
    (large, kept) = letter_sizes(40)
    assert enlarged > 1.5 * small
    assert kept == large


def test_scale_auto_leaves_a_blank_picture():
    assert pages_from([np.full((90, 70), 200, np.uint8)], Recipe(scale="auto"))[0].views[0].shape == (90, 70)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "language", "most"),
    [
        ("on-a-desk/prueba1-3", "spa", 3),
        ("on-a-desk/svt_122629", "fra", 20),
        ("read/doceng221v2", "eng", 5),
        ("read/smartdoc1", "eng", 2),
    ],
)
def test_real_photos(data, error_after_crop, name, language, most):
    gray = stream.read_image(data / f"photos/{name}.jpg")
    text = (data / f"photos/{name}.txt").read_text("utf-8")
    assert error_after_crop(gray, text, language) <= most


RECIPE = Recipe(crop=True)


def sheets_of(views):
    return [page.findings.sheets for _, page in streamed(zip(views), RECIPE)]


@pytest.mark.slow
def test_the_outline_holds_still_until_the_sheet_moves(scene):
    frames = [scene.view(number * 9) for number in range(12)]
    frames[5][300:, 400:520] = 110  # a hand
    assert len({str(find_sheets(frame)) for frame in frames[:3]}) > 1
    shifted = np.roll(frames[0], (14, 40), (0, 1))
    assert sheets_of([*frames, shifted, shifted]) == [find_sheets(frames[0])] * 12 + [find_sheets(shifted)] * 2


@pytest.mark.parametrize("degrees", [2, 180])
@pytest.mark.slow
def test_a_new_page_within_the_same_edges_gets_its_own_geometry(degrees):
    random = np.random.default_rng(0)
    turn = cv2.getRotationMatrix2D((500, 707), degrees, 1)
    pages = drawn.page("prose", random), cv2.warpAffine(drawn.page("prose", random), turn, drawn.A4, borderValue=255)
    first, second = (drawn.photo(page, random, size=(900, 1200)).gray for page in pages)
    assert sheets_of([first, first, second, second]) == [find_sheets(first)] * 2 + [find_sheets(second)] * 2
