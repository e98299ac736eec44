import numpy as np
import pytest

import stream
from stream.page.methods import METHODS, make_method
from tests.support import oracles


def test_percentiles_preset_is_equation_9_with_the_papers_numbers(scene):
    gray = scene.view()[60:200, 150:400]
    assert np.array_equal(stream.binarize(gray, preset="paper"), oracles.percentile(gray, 70, 11, 0.88))


def test_explicit_parameters_override_the_preset(scene):
    gray = scene.view()[60:200, 150:400]
    assert np.array_equal(stream.binarize(gray, preset="paper", window=25), oracles.percentile(gray, 70, 25, 0.88))


@pytest.mark.parametrize("name", [name for name, method in METHODS.items() if method.paper])
def test_a_preset_travels_as_plain_parameters(name):
    method = make_method(name, {"preset": "paper"})
    assert make_method(name, method.model_dump()) == method != make_method(name, {})


@pytest.mark.parametrize(
    ("name", "preset", "words"), [("learned", "paper", "These have one"), ("otsu", "best", "'best'")]
)
def test_a_preset_that_there_is_not_is_refused(name, preset, words):
    with pytest.raises(ValueError, match=words):
        make_method(name, {"preset": preset})
