import numpy as np
from hypothesis import strategies as st


@st.composite
def grays(draw, side=80):
    """Noise, two levels or a ramp, from 1×1 up, in any memory layout."""
    height, width = draw(st.integers(1, side)), draw(st.integers(1, side))
    random = np.random.default_rng(draw(st.integers(0, 999)))
    shape = (2 * height, 2 * width)
    large = draw(
        st.sampled_from(
            [
                lambda: random.integers(0, 256, shape),
                lambda: random.choice([0, 255], shape),
                lambda: np.indices(shape).sum(0) + random.integers(0, 20, shape),
            ]
        )
    )().astype(np.uint8)
    layouts = [
        large[:height, :width].copy(),
        large[::2, ::-2],
        large[:height, :width],
        large[::2, ::2].copy("F"),
    ]
    gray = layouts[draw(st.integers(0, 3))]
    gray.flags.writeable = draw(st.booleans())
    return gray
