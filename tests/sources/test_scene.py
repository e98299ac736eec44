import cv2
import numpy as np

from stream.methods import make_method
from stream.nodes.parameter_lock import ParameterLock
from stream.pipeline.recipe import Recipe
from stream.sources.generated.scene import Scene


def test_the_same_fields_give_the_same_pictures():
    assert np.array_equal(Scene(320, 240).view(3), Scene(320, 240).view(3))
    assert not np.array_equal(Scene(320, 240).view(3), Scene(320, 240).view(4))
    assert Scene(320, 240, seed=1).text != Scene(320, 240).text


def test_the_true_disparity_maps_one_view_onto_the_other():
    scene = Scene(960, 540, blur=(1, 1), noise=0, shade=0, right_brightness=1)
    left, right = scene.pair()
    y, x = np.indices(left.shape).astype(np.float32)
    back = cv2.remap(right, x - scene.disparity, y, cv2.INTER_CUBIC)
    assert cv2.absdiff(back, left)[scene.on_sheet].mean() < 1 < cv2.absdiff(right, left).mean()


def test_auto_holds_still_on_a_still_scene_even_between_two_steps():
    def resolved(gray, recipe):
        return str(make_method(recipe.method, recipe.parameters).resolve([gray]))

    recipe, wavering = Recipe(), 0
    for blur in np.arange(0.8, 1.6, 0.1):
        scene, steadier = Scene(640, 360, letter=0.05, shade=0, noise=5, blur=(blur, 0)), ParameterLock()
        frames = [scene.view(number) for number in range(12)]
        wavering += len({resolved(gray, recipe) for gray in frames}) > 1
        assert len({resolved(gray, steadier.steady([gray], recipe)) for gray in frames}) == 1
    assert wavering, "no scene lay between two steps, so this showed nothing"


def test_auto_follows_a_scene_that_moves(scene):
    steadier, recipe = ParameterLock(), Recipe()
    assert all(steadier.steady([np.roll(scene.view(), shift, 1)], recipe) is recipe for shift in range(3))
