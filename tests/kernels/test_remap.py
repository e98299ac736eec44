import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import map_coordinates

from stream.page.kernels import remap


@given(st.integers(2, 40), st.integers(2, 90), st.sampled_from([0, 0.02, 1]), st.integers(0, 999))
def test_any_affine_map_gives_bilinear_pixels_with_the_edge_repeated(height, width, distortion, seed):
    random = np.random.default_rng(seed)
    gray = random.integers(0, 256, (height, width), np.uint8)
    matrix = np.eye(2) + distortion * random.normal(size=(2, 2))
    places = np.tensordot(matrix, np.indices(gray.shape), 1) + random.uniform(-3, 3, (2, 1, 1))
    y, x = (np.rint(places * 128) / 128).astype(np.float32)
    expected = np.floor(map_coordinates(gray.astype(float), [y, x], order=1, mode="nearest") + 0.5)
    assert np.array_equal(remap.resample(gray, remap.runs_of(x, y)), expected)
