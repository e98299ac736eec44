"""The shapes of the learned method's two U-Nets, which both the kernel and the training tool follow."""

from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

Size: TypeAlias = Literal["small", "large"]


class Layer(NamedTuple):
    """A convolution of the layer before it. Size 2 halves the resolution; sizes 1 and 3 keep it."""

    size: int
    channels: int
    skip: int = 0
    """If set, the layer before is doubled in size and added to this earlier layer first."""


INPUT_CHANNELS = 8  # two inputs for each pixel of a 2×2 block; the input is layer 0
_SMALL = (
    Layer(3, 16),  # 1: a half of the image's size
    Layer(2, 32),  # 2: a quarter
    Layer(2, 32),
    Layer(3, 32),  # 4: an eighth
    Layer(2, 32),
    Layer(3, 32),
    Layer(3, 32),  # a sixteenth
    Layer(3, 32, skip=4),
    Layer(3, 16, skip=2),
    Layer(3, 16),
    Layer(3, 16, skip=1),
    Layer(1, 4),  # the evidence for ink in each pixel of the block; the only layer that isn't clipped
)
_LARGE = (
    Layer(3, 32),  # 1: a half
    Layer(2, 64),
    Layer(3, 64),  # 3: a quarter, where blurred letters are told apart
    Layer(2, 64),
    Layer(3, 64),  # 5: an eighth
    Layer(2, 64),
    Layer(3, 64),
    Layer(3, 64),  # a sixteenth
    Layer(3, 64, skip=5),
    Layer(3, 32, skip=3),
    Layer(3, 32),
    Layer(3, 16, skip=1),
    Layer(1, 4),
)
LAYERS: dict[Size, tuple[Layer, ...]] = {"small": _SMALL, "large": _LARGE}
WEIGHTS: dict[Size, Path] = {size: Path(__file__).with_name(f"{size}.npz") for size in LAYERS}
CEILING = 31  # activations are clipped to 0..CEILING, so that they fit 16-bit integers
ACTIVATION_BITS, WEIGHT_BITS = 9, 11  # binary places
