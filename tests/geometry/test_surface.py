import numpy as np

from stream.page.geometry.depth.cloud import Cloud
from stream.page.geometry.depth.surface import Surface
from stream.page.geometry.points import lengths
from stream.sources.generated.book import OpenBook

RIG = OpenBook().rig
RULER = 20  # mm
ALONG = np.linspace(0, 150, 1501)
BOOK_PAGE = -12 + 60 * np.exp(-ALONG / 40)  # the degrees at which it rises
FOLDED_TWICE = np.where((ALONG < 50) | (ALONG > 100), 12, -12)


def seen(rise, along, down):
    """Those places of a page that starts 470 mm before the rig, as a cloud."""
    path = np.interp(along, ALONG, ALONG[1] * np.exp(-1j * np.radians(rise)).cumsum())
    space = np.column_stack([path.real, down, 470 + path.imag, np.ones(len(along))])
    left, right = (space @ camera.projection.T for camera in (RIG.left, RIG.right))
    left, right = left[:, :2] / left[:, 2:], right[:, :2] / right[:, 2:]
    return Cloud(RIG, left, left[:, 0] - right[:, 0])


def length_errors(rise, print_end, seed):
    """In percent, of rulers from the spine to the page's edge, on the surface through noisy points of its print."""
    random = np.random.default_rng(seed)
    along = np.append(np.zeros(30), random.uniform(12, print_end, 600))
    exact = seen(rise, along, random.uniform(-90, 90, len(along)))
    noisy = Cloud(RIG, exact.points, exact.disparities + random.normal(0, 0.03, len(along)))
    surface, starts = Surface.fitted(noisy, np.array([0.0, 1, 0])), np.arange(ALONG[-1] - RULER)
    first, last = (surface.to_flat(seen(rise, each, np.zeros_like(each)).points) for each in (starts, starts + RULER))
    return 100 * (lengths(last - first) / RULER - 1)


def test_the_noise_of_the_last_points_does_not_bend_a_wide_margin():
    errors = np.array([length_errors(BOOK_PAGE, 110, seed) for seed in range(12)])
    assert np.ptp(errors[:, -1]) < 1.2
    assert np.abs(errors).max() < 1


def test_sharp_folds_between_flat_parts_are_followed():
    assert np.abs(length_errors(FOLDED_TWICE, 138, 0)).max() < 1.2
