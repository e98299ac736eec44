import numpy as np

from stream.page.recipe import Recipe
from stream.sources.scene import Scene
from tests.support.pages import pages_from, streamed


def test_auto_holds_still_on_a_still_scene_even_between_two_steps():
    recipe, wavering = Recipe(), []
    for blur in np.arange(0.8, 1.6, 0.1):
        scene = Scene(640, 360, letter=0.05, shade=0, noise=5, blur=(blur, 0))
        views = [scene.view(number) for number in range(12)]
        wavering.append(len({str(pages_from([view], recipe)[0].parameters) for view in views}) > 1)
        assert len({str(page.parameters) for _, page in streamed(zip(views), recipe)}) == 1
    assert any(wavering), "no scene lay between two steps, so this showed nothing"


def test_auto_follows_a_scene_that_moves(scene):
    recipe, views = Recipe(), [np.roll(scene.view(), shift, 1) for shift in range(3)]
    assert [sent is recipe for sent, _ in streamed(zip(views), recipe)] == [True] * 3
