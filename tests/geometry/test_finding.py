"""The page geometry that is found, held against the truth of drawn photos and against real ones."""

import json

import cv2
import numpy as np
import pytest

import stream
from stream.page.geometry.finding import find_pages, find_sheets
from stream.page.geometry.page_geometry import PageGeometry
from stream.page.geometry.points import depths_inside, is_convex_clockwise, lattice, lengths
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
    ground = random.choice(drawn.GROUNDS)
    shadow = random.random() < 0.4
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
    for geometry in find_sheets(gray, split=True) or [PageGeometry.whole(gray)]:
        assert geometry.after(Warp.of(gray)).resample(gray)[0].size < 3 * gray.size


def laid(places, ground="dark", size=(1800, 1300), kind="receipt", seed=0):
    """A picture of sheets on a desk. Each place is a middle, a height and an angle."""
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
    note = np.full((750, 950), 225, np.uint8)
    random = np.random.default_rng(seed)
    for top, scale, pen in ((150, 3.4, 17), (400, 2, 3), (530, 2, 3), (660, 2, 3)):
        words = " ".join(random.choice([word for word in drawn.WORDS if 3 < len(word) < 6], 2))
        cv2.putText(note, words, (110, top), cv2.FONT_HERSHEY_SCRIPT_SIMPLEX, scale, (50,), pen, cv2.LINE_AA)
    (geometry,) = find_sheets(note) or [PageGeometry.whole(note)]
    writing = np.argwhere(note < 100)[::50, ::-1].astype(float)
    assert depths_inside(geometry.outline_in_picture(), writing).min() > 0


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


def direction(geometry):
    """The direction of the result's rows in the picture, in degrees clockwise."""
    left, right = geometry.to_picture(np.array([(0.3, 0.5), (0.7, 0.5)]))
    return np.degrees(np.angle((right - left) @ (1, 1j)))


@pytest.mark.parametrize("name", ["banner", "solid_boxes", "number_table", "drawing"])
def test_a_level_scan_is_kept_whole(data, name):
    gray = stream.read_image(data / f"faults/{name}.jpg")
    (geometry,) = find_sheets(gray) or [PageGeometry.whole(gray)]
    assert geometry.after(Warp.of(gray)).resample(gray)[0] is gray
    assert not geometry.blanked(geometry.size).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "degrees"), [("long_receipt", 0), ("cjk_vertical", 0), ("turned_180", 180), ("capitals_90", -90)]
)
def test_a_page_ends_upright(data, name, degrees):
    (geometry,) = find_sheets(stream.read_image(data / f"faults/{name}.jpg"))
    assert np.cos(np.radians(direction(geometry) - degrees)) > 0.95


@pytest.mark.slow
def test_outlines_overlap_the_marked_ones(data):
    overlaps = []
    for name, corners in json.loads((data / "photos/corners/corners.json").read_text()).items():
        (geometry,) = find_sheets(stream.read_image(data / "photos/corners" / name))
        found = cv2.convexHull(np.float32(geometry.outline_in_picture()))
        marked = np.float32(corners)
        common = cv2.intersectConvexConvex(found, marked)[0]
        overlaps.append(common / (cv2.contourArea(found) + cv2.contourArea(marked) - common))
    assert sum(overlap >= 0.93 for overlap in overlaps) >= 7, overlaps


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "pages"),
    [
        ("photos/books/spread_*", 2),
        ("stereo/book/book_*", 2),
        ("stereo/curled-book/*.jpg", 2),
        ("photos/books/textbook_*", 1),
    ],
)
def test_books_give_their_pages_upright_and_in_order(data, pattern, pages):
    files = sorted(data.glob(pattern))
    assert files
    for file in files:
        geometries = find_sheets(stream.read_image(file), split=True)
        middles = [np.mean(geometry.corners, axis=0)[0] for geometry in geometries]
        assert (len(geometries), middles) == (pages, sorted(middles)), file
        assert all(abs(direction(geometry)) < 45 for geometry in geometries), file


@pytest.mark.parametrize(
    ("corners", "expected"),
    [
        pytest.param([(5, 0), (90, 8), (100, 70), (0, 60)], True, id="clockwise"),
        pytest.param([(0, 60), (100, 70), (90, 8), (5, 0)], False, id="anticlockwise"),
        pytest.param([(5, 0), (90, 8), (0, 60), (100, 70)], False, id="crossed"),
        pytest.param([(5, 0), (90, 8), (30, 20), (0, 60)], False, id="dented"),
        pytest.param([(0, 0), (50, 0), (100, 0), (0, 60)], False, id="three in a line"),
        pytest.param([(0, 0), (0.5, 0), (0.5, 0.5), (0, 0.5)], False, id="within a pixel"),
    ],
)
def test_only_corners_that_go_round_a_page_are_convex_and_clockwise(corners, expected):
    assert is_convex_clockwise(np.array(corners)) is expected
