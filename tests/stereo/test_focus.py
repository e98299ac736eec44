import cv2
import numpy as np
import pytest

import stream
from stereo import focus
from stream.page.recipe import Recipe
from tests.support.pages import pages_from, pinned_on
from tools.measure_stereo import warped_pair


def blurred_towards_the_right(view, first, last):
    sigmas = np.sqrt(np.linspace(first**2, last**2, 24))
    strips = [np.array_split(cv2.GaussianBlur(view, (0, 0), sigma), 24, axis=1)[n] for n, sigma in enumerate(sigmas)]
    return np.hstack(strips)


@pytest.mark.parametrize("blur_left", [False, True])
@pytest.mark.parametrize("sigma", [1.2, 2.4, 3.5])
def test_the_extra_blur_is_found_on_either_side(scene, sigma, blur_left):
    found = focus.measure(*warped_pair(scene.view(), sigma, blur_left)[:2])
    assert found.sigma == pytest.approx(-sigma if blur_left else sigma, abs=0.15)


def test_an_equally_sharp_pair_is_left_alone(scene):
    left, right, _ = warped_pair(scene.view(), 0)
    assert np.array_equal(
        stream.binarize_pair(left, right, match_focus=True), stream.binarize_pair(left, right, follow=0)
    )


def test_a_blur_that_changes_across_the_picture_is_followed(scene):
    left, right = scene.view(), blurred_towards_the_right(scene.view(), 0.8, 3)
    found = focus.measure(left, right)
    assert (found.at(0.25, 0.5), found.at(0.75, 0.5)) == pytest.approx((1.65, 2.63), abs=0.3)
    followed, even = (focus.equalize(left, right, each) for each in (found, focus.FocusDifference(found.sigma)))
    assert cv2.norm(*followed) < 0.6 * cv2.norm(*even)


def test_a_pinned_slope_gives_the_same_pages(scene):
    views, recipe = [scene.view(), blurred_towards_the_right(scene.view(), 0.8, 3)], Recipe(match_focus=True)
    pinned = Recipe.model_validate_json(pinned_on(views, recipe).model_dump_json())
    assert pinned.blur_slope[0] > 4
    one, other = (pages_from(views, each)[0] for each in (pinned, recipe))
    assert np.array_equal([one.left, one.right], [other.left, other.right])


@pytest.mark.parametrize("shape", [(1, 1), (64, 64), (70, 500), (300, 300)])
def test_blank_views_have_no_difference(shape):
    assert focus.measure(np.zeros(shape, np.uint8), np.full(shape, 200, np.uint8)) == focus.FocusDifference()
