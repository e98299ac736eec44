"""The page geometry that is found, held against the truth of drawn photos."""

import cv2
import numpy as np
import pytest

from stream.page.geometry.finding import find_sheets
from stream.page.geometry.page_geometry import PageGeometry
from stream.page.geometry.points import lattice, lengths
from stream.page.geometry.warp import Warp
from tests.geometry import drawn

INNER = 0.15 + 0.7 * lattice(9, 9)


def cut_off(photo, geometry):
    """How many points of the print, away from the picture's own rim, the geometry leaves out."""
    kept = cv2.fillPoly(np.zeros_like(photo.gray), [np.rint(geometry.outline_in_picture()).astype(np.int32)], (1,))
    for hand in geometry.hands:
        cv2.fillPoly(kept, [np.rint(geometry.to_picture(np.array(hand) / 10_000)).astype(np.int32)], (0,))
    x, y = photo.ink.T
    return int((np.pad(kept[3:-3, 3:-3], 3, constant_values=1)[y, x] == 0).sum())


def true_places(photo, geometry):
    """Where on the true page an even lattice of the result lies."""
    return photo.places_at(geometry.to_picture(INNER)).reshape(INNER.shape)


def is_upright(photo, geometry):
    places = true_places(photo, geometry)
    return (np.diff(places[..., 0], axis=1) > 0).all() and (np.diff(places[..., 1], axis=0) > 0).all()


def any_photo(seed):
    random = np.random.default_rng(seed)
    flat = drawn.page(drawn.KINDS[seed % len(drawn.KINDS)], random, letter=int(random.integers(16, 28)))
    curl = random.choice([0, random.normal(0, 0.3)])
    view = {"tilt": random.uniform(-25, 25, 2), "roll": random.uniform(-25, 25), "fill": random.uniform(0.55, 1.05)}
    ground, shadow = random.choice(drawn.GROUNDS), random.random() < 0.4
    return drawn.photo(flat, random, ground, rise=lambda x: curl * x**2, shadow=shadow, **view)


@pytest.mark.parametrize("seed", [*range(10), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 50))])
def test_no_ink_is_cut_off_and_no_upright_page_is_turned(seed):
    photo = any_photo(seed)
    (geometry,) = find_sheets(photo.gray, split=True)
    assert cut_off(photo, geometry) == 0
    assert is_upright(photo, geometry)


@pytest.mark.slow
@pytest.mark.parametrize("kind", drawn.KINDS)
def test_a_flat_level_scan_comes_through_unchanged(kind):
    scan = drawn.page(kind, np.random.default_rng(0))
    (geometry,) = find_sheets(scan, split=True) or [PageGeometry.whole(scan)]
    assert geometry.after(Warp.of(scan)).resample(scan)[0] is scan
    assert not geometry.blanked(geometry.size).any()


@pytest.mark.parametrize("turns", [1, 2, 3])
def test_a_scan_on_its_side_is_turned_without_loss(turns):
    scan = drawn.page("prose", np.random.default_rng(0))
    turned = np.ascontiguousarray(np.rot90(scan, turns))
    assert np.array_equal(find_sheets(turned)[0].after(Warp.of(turned)).resample(turned)[0], scan)


@pytest.mark.parametrize(
    ("kind", "roll"), [("prose", -85), ("capitals", 95), ("capitals", 175), ("figures", 175), ("receipt", -85)]
)
def test_a_page_is_turned_upright(kind, roll):
    random = np.random.default_rng(0)
    photo = drawn.photo(drawn.page(kind, random), random, tilt=(12, -8), roll=roll, size=(1400, 1400))
    assert is_upright(photo, *find_sheets(photo.gray))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rise", "tolerance"),
    [
        (None, 0.02),
        (lambda x: -0.7 * x**2, 0.02),
        (lambda x: 0.3 * np.abs(x - 0.05), 0.02),
        # The steepest part is the blank margin, where no line shows the slope.
        (lambda x: -0.12 * np.exp(-(x + 0.354) / 0.1), 0.025),
    ],
    ids=["flat", "curled", "folded", "spine"],
)
def test_a_bent_page_gets_its_true_proportions_all_over(rise, tolerance):
    random = np.random.default_rng(0)
    photo = drawn.photo(drawn.page("prose", random), random, tilt=(18, 6), roll=7, rise=rise)
    (geometry,) = find_sheets(photo.gray)
    places = true_places(photo, geometry)
    assert geometry.size[1] / geometry.size[0] == pytest.approx(1.414, rel=1.5 * tolerance)
    assert lengths(places - INNER).max() < tolerance
    assert np.ptp(places[..., 1], axis=1).max() < 0.003, "the lines aren't straight"


@pytest.mark.slow
@pytest.mark.parametrize(("roll", "right_to_left"), [(4, False), (4, True), (176, False), (94, False)])
def test_an_open_book_gives_two_pages_in_reading_order(roll, right_to_left):
    photo = drawn.book(np.random.default_rng(0), tilt=(10, 3), roll=roll, size=(1700, 1700))
    geometries = find_sheets(photo.gray, split=True, right_to_left=right_to_left)
    assert len(geometries) == 2
    for left, geometry in zip([0.5, 0] if right_to_left else [0, 0.5], geometries, strict=True):
        assert np.abs(true_places(photo, geometry) - (INNER * (0.5, 1) + (left, 0))).max() < 0.025


def test_an_open_book_that_is_not_split_keeps_both_pages():
    photo = drawn.book(np.random.default_rng(0), tilt=(10, 3), roll=4)
    (geometry,) = find_sheets(photo.gray)
    assert cut_off(photo, geometry) == 0
    assert np.abs(true_places(photo, geometry) - INNER).max() < 0.025


def test_a_facing_page_that_is_mostly_out_of_view_is_left_out():
    photo = drawn.book(np.random.default_rng(0), tilt=(8, 0))
    (geometry,) = find_sheets(np.ascontiguousarray(photo.gray[:, :1080]), split=True)
    assert photo.places_at(np.array(geometry.corners))[:, 0] == pytest.approx([0, 0.5, 0.5, 0], abs=0.02)


def test_a_thumb_is_blanked():
    random = np.random.default_rng(0)
    photo = drawn.photo(drawn.page("sparse", random), random, ground="boards")
    thumb = cv2.line(np.zeros_like(photo.gray), (1300, 950), (990, 820), (1,), 95)
    gray = np.where(thumb, 60 + 70 * cv2.GaussianBlur(thumb.astype(np.float32), (0, 0), 18), photo.gray)
    (geometry,) = find_sheets(gray.astype(np.uint8))
    on_thumb = geometry.after(Warp.of(gray)).resample(thumb)[0] > 0
    assert on_thumb.sum() > 5000
    assert geometry.blanked(geometry.size)[on_thumb].mean() > 0.97 * 255
    assert cut_off(photo, geometry) == 0


@pytest.mark.parametrize("ground", ["dark", "speckled", "boards"])
def test_a_bare_desk_is_no_page(ground):
    assert find_sheets(drawn.desk(ground, np.random.default_rng(0), (1200, 900)).clip(0, 255).astype(np.uint8)) == []


@pytest.mark.parametrize("seed", range(12))
def test_any_picture_gives_sheets_that_can_be_cut(seed):
    random = np.random.default_rng(seed)
    size = tuple(random.integers(32, 500, 2).tolist())
    blocks = random.integers(0, 256, random.integers(1, 3 ** (1 + seed % 5), 2), np.uint8)
    gray = cv2.resize(blocks, size, interpolation=seed % 2)
    for geometry in find_sheets(gray, split=True):
        assert geometry.after(Warp.of(gray)).resample(gray)[0].size < 3 * gray.size
