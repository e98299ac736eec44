"""`--flatten`: pages at their true size, from the surface that a pair of cameras measures."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from stereo.rig_files import opencv_text
from stream.image.reading import read_picture
from stream.page.geometry.depth.surface import Cloud, Surface
from stream.page.geometry.page_geometry import FlatPage, PageGeometry
from stream.page.geometry.points import lengths
from stream.page.recipe import Recipe, RecipeSettings
from stream.sources.book import OpenBook
from tests.support.pages import pages_from, pinned_on
from tests.support.processes import manifest, save_pages
from tools.measure_flatten import flat_pages, length_errors

SMALL = OpenBook(1280, 960, distance=400, type_size=6)


@pytest.fixture(scope="module")
def book():
    return OpenBook(seed=7, contents=("text", "drawing"), blur=(1.3, 0.6))


@pytest.fixture(scope="module")
def pages(book):
    return flat_pages(book)


def flattening(book, **more):
    return Recipe(calibration=[book.rig.plain()], flatten=True, **more)


def paper_at(book, page, places):
    return book.on_paper(page.sheet.to_picture(np.array(places, float)), page.view == "right")


def test_lengths_are_true_on_text_and_on_a_drawing_up_to_the_spine(book, pages):
    assert len(pages) == 2
    for page in pages:
        errors, from_spine = length_errors(book, page)
        assert from_spine.min() < 2
        assert errors.max() < 1


def test_each_page_is_whole_and_upright_and_from_the_sharper_view(book, pages):
    assert [page.view for page in pages] == ["right", "right"]
    for page, left in zip(pages, (-150, 0), strict=True):
        corners = paper_at(book, page, [(0.02, 0.02), (0.98, 0.98)])
        assert corners == pytest.approx(np.array([(left + 3, -101), (left + 147, 101)]), abs=2)


@pytest.mark.slow
def test_a_pinned_recipe_gives_the_same_pages_in_either_reading_order():
    recipe = flattening(SMALL, right_to_left=True)
    pinned = Recipe.model_validate_json(pinned_on(SMALL.pair(), recipe).model_dump_json())
    assert [paper_at(SMALL, page, (0.5, 0.5))[0] > 0 for page in pinned.flattened] == [True, False]
    for one, other in zip(pages_from(SMALL.pair(), recipe), pages_from(SMALL.pair(), pinned), strict=True):
        assert np.array_equal(one.binary, other.binary)


@pytest.mark.slow
def test_lines_of_text_mend_a_rough_calibration():
    rig = SMALL.rig
    off_centre = np.outer([1, 0, 0], [0, 0, 60, 0])
    cameras = [
        replace(each, matrix=each.matrix + off_centre[:, :3], projection=each.projection + off_centre, distortion=lens)
        for each, lens in ((rig.left, np.zeros(5)), (rig.right, np.array([0.04, 0, 0, 0, 0])))
    ]
    recipe = Recipe(calibration=[replace(rig, left=cameras[0], right=cameras[1]).plain()], flatten=True)
    pages = pinned_on(SMALL.pair(), recipe).flattened
    assert len(pages) == 2
    for page in pages:
        assert page.view == "left"
        rows = paper_at(SMALL, page, [[(x, y) for x in np.linspace(0.15, 0.85, 9)] for y in (0.2, 0.5, 0.8)])
        assert np.ptp(rows[..., 1], axis=1).max() < 0.8


@pytest.mark.slow
def test_a_blank_page_is_kept_beside_a_measured_one():
    blank, printed = flat_pages(replace(SMALL, contents=("nothing", "text")))
    assert (blank.fallback, blank.pixel) == ("too little of its print was matched", None)
    assert printed.fallback is None


@pytest.mark.slow
def test_cameras_that_are_too_close_fall_back():
    pages = flat_pages(replace(SMALL, baseline=1))
    assert ["too close together" in page.fallback for page in pages] == [True, True]


def test_a_sheet_with_a_hollow_is_not_cut_through_its_words(scene):
    assert len(pinned_on(scene.pair(), flattening(OpenBook(scene.width, scene.height))).flattened) == 1


def test_a_pair_that_shows_nothing_still_gives_a_page():
    blank = np.full((SMALL.height, SMALL.width), 128, np.uint8)
    (page,) = pages_from([blank, blank], flattening(SMALL))
    assert page.binary.shape == blank.shape


@pytest.mark.parametrize(
    ("pixel", "unit", "dpi"), [(0.1, "auto", 254), (1e-4, "auto", 254), (0.004, "auto", None), (0.004, 25, 254)]
)
def test_the_dpi_is_given_only_where_the_unit_is_known(pixel, unit, dpi):
    assert FlatPage(view="left", sheet=PageGeometry.whole(np.zeros((2000, 10))), pixel=pixel).dpi(unit) == dpi


def test_without_a_calibration_it_is_refused():
    with pytest.raises(ValueError, match="needs a --calibration"):
        Recipe.of(RecipeSettings(flatten=True))


@pytest.mark.slow
def test_run_writes_true_sizes_and_says_where_it_fell_back(inkstream, tmp_path):
    left, right = SMALL.pair()
    save_pages(tmp_path / "shots", [np.hstack([left, right]), np.hstack([left, cv2.blur(right, (99, 99))])])
    (tmp_path / "rig.yml").write_text(opencv_text(SMALL.rig))
    words = ["run", "shots", "--side-by-side", "--calibration", "rig.yml", "--flatten", "--workers", 1]
    assert inkstream(*words, "--out", "out")[0] == 0
    (measured, covered) = manifest(tmp_path / "out")
    (folder,) = (tmp_path / "out").iterdir()
    assert list(measured["files"].values()) == ["000000-1.png", "000000-2.png"]
    for name in measured["files"].values():
        picture = read_picture(folder / name)
        assert np.divide(picture.pixels.shape[::-1], picture.dpi) * 25.4 == pytest.approx(SMALL.page, abs=2.5)
    assert [bool(page["fallback"]) for page in covered["findings"]["flattened"]] == [True, True]


@pytest.mark.slow
def test_the_real_curled_book(data):
    folder = data / "stereo/curled-book"
    views = [read_picture(folder / f"{side}.jpg").pixels for side in ("left", "right")]
    pages = pinned_on(views, Recipe.of(RecipeSettings(calibration=str(folder / "rig.yml"), flatten=True))).flattened
    assert [page.fallback for page in pages] == [None, None]


RIG = OpenBook().rig
RULER = 20  # mm
ALONG = np.linspace(0, 150, 1501)
BOOK_PAGE = -12 + 60 * np.exp(-ALONG / 40)  # the degrees at which it rises
FOLDED_TWICE = np.where((ALONG < 50) | (ALONG > 100), 12, -12)


def seen(rise, along, down):
    """The cloud of some places on a page that starts 470 mm before the rig."""
    path = np.interp(along, ALONG, ALONG[1] * np.exp(-1j * np.radians(rise)).cumsum())
    space = np.column_stack([path.real, down, 470 + path.imag, np.ones(len(along))])
    left, right = (space @ camera.projection.T for camera in (RIG.left, RIG.right))
    left, right = left[:, :2] / left[:, 2:], right[:, :2] / right[:, 2:]
    return Cloud(RIG, left, left[:, 0] - right[:, 0])


def ruler_errors(rise, print_end, seed):
    """The errors in percent of rulers from spine to edge, on the surface through noisy points of the print."""
    random = np.random.default_rng(seed)
    along = np.append(np.zeros(30), random.uniform(12, print_end, 600))
    exact = seen(rise, along, random.uniform(-90, 90, len(along)))
    noisy = Cloud(RIG, exact.points, exact.disparities + random.normal(0, 0.03, len(along)))
    surface = Surface.fitted(noisy, np.array([0.0, 1, 0]))
    starts = np.arange(ALONG[-1] - RULER)
    first, last = (surface.to_flat(seen(rise, each, np.zeros_like(each)).points) for each in (starts, starts + RULER))
    return 100 * (lengths(last - first) / RULER - 1)


def test_the_noise_of_the_last_points_does_not_bend_a_wide_margin():
    errors = np.array([ruler_errors(BOOK_PAGE, 110, seed) for seed in range(12)])
    assert np.ptp(errors[:, -1]) < 1.2
    assert np.abs(errors).max() < 1


def test_sharp_folds_between_flat_parts_are_followed():
    assert np.abs(ruler_errors(FOLDED_TWICE, 138, 0)).max() < 1.2
