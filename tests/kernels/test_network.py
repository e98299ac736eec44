import numpy as np
import pytest

from stream.page.kernels.network import FixedPoint
from stream.page.kernels.network_layout import Layer, assemble


def layers(*shapes):
    """From (size, channels in, channels out, skip)."""
    return [Layer(np.zeros((o, i, size, size), np.int16), np.zeros(o, np.int32), skip) for size, i, o, skip in shapes]


FIRST, LAST = (3, 8, 16, 0), (1, 16, 4, 0)


@pytest.mark.parametrize(
    ("shapes", "words"),
    [
        ([FIRST, (3, 16, 48, 0), LAST], "3×3 layer from 16 to 48"),
        ([FIRST, (3, 16, 32, 0), LAST], "3×3 layer from 16 to 32"),
        ([FIRST, (5, 16, 16, 0), LAST], "5×5"),
        ([FIRST, (3, 32, 16, 0), LAST], "from 32 to 16"),
        ([(1, 8, 16, 0), LAST], "1×1 layer from 8"),
        ([FIRST, (2, 16, 32, 0), (3, 32, 16, 1), LAST], "A skip must"),
        ([FIRST, (2, 16, 16, 0), LAST], "at half the size"),
        ([FIRST], "end in 4 channels"),
    ],
)
def test_a_layer_that_no_routine_fits_is_refused(shapes, words):
    with pytest.raises(ValueError, match=words):
        assemble(layers(*shapes), FixedPoint(9, 11, 31))


def test_weights_whose_sums_would_overflow_are_refused():
    first, last = layers(FIRST, LAST)
    first.weights[0, 0, :, 0] = 11_000
    with pytest.raises(ValueError, match="fit 16 bits together"):
        assemble([first, last], FixedPoint(9, 11, 31))
