"""Any array that holds a picture, turned into the 8-bit gray or colour that everything else works on."""

from collections.abc import Sequence
from os import PathLike
from typing import Any, Literal, TypeAlias

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream.errors import BadValue
from stream.image.limits import MAX_PIXELS

# OpenCV's stubs return arrays of any dtype, so these names carry the meaning and the checker only the rest.
Gray: TypeAlias = NDArray[Any]  # uint8, height × width, C-contiguous
Binary: TypeAlias = NDArray[Any]  # the same, with ink 0 and paper 255
Pixels: TypeAlias = NDArray[Any]  # gray, or BGR of height × width × 3
Floats: TypeAlias = NDArray[Any]  # float32
Dpi: TypeAlias = tuple[float, float]  # pixels an inch, across and down
Channel: TypeAlias = Literal["luma", "max", "red", "green", "blue"]
ChannelOrColour: TypeAlias = Channel | Literal["colour"]

INK = 0
PAPER = 255
MM_AN_INCH = 25.4
BGR: tuple[Channel, ...] = "blue", "green", "red"

_PALE = 0.75  # of white, in every channel; paler print than that is lost on white paper
_LARGEST_LETTER = 0.25  # of the picture's area; a larger pale shape is a blank sheet
_SHARPNESS_LINES = 90  # rows, and as many columns, that `sharpness` looks at


def to_gray(image: ArrayLike, channel: Channel = "luma", name: str = "image") -> Gray:
    """Gray, BGR or BGRA pixels of any supported type, as contiguous uint8 on white."""
    pixels = np.asarray(image)
    if image is None:
        raise BadValue(f"{name} is None. If it came from cv2.imread, the file could not be read.")
    if isinstance(image, str | PathLike):
        raise BadValue(f"{name} is a path, not an array. Read it with stream.read_image first.")
    if pixels.ndim == 3 and pixels.shape[2] == 1:
        pixels = pixels[..., 0]
    if pixels.size == 0 or not (pixels.ndim == 2 or (pixels.ndim == 3 and pixels.shape[2] in (3, 4))):
        raise BadValue(f"{name} has shape {pixels.shape}; it must be gray, BGR or BGRA, and at least 1×1.")
    check_size(pixels.shape[1], pixels.shape[0], name)
    if pixels.ndim == 2:
        return _as_bytes(pixels, name)
    if pixels.shape[2] == 3:
        return _one_channel(_as_bytes(pixels, name), channel)
    bgr, alpha = _colour_and_alpha(pixels, name)
    return _on_white(_one_channel(bgr, channel), alpha)


def to_pixels(image: ArrayLike, channel: ChannelOrColour, name: str = "image") -> Pixels:
    """The gray pixels that `to_gray` gives; or, for "colour", BGR ones unless the picture is gray."""
    if channel != "colour":
        return to_gray(image, channel, name)
    pixels = np.asarray(image)
    if pixels.ndim != 3 or pixels.shape[2] not in (3, 4) or not pixels.size:
        return to_gray(image, name=name)
    check_size(pixels.shape[1], pixels.shape[0], name)
    if pixels.shape[2] == 4:
        bgr, alpha = _colour_and_alpha(pixels, name)
        return _on_white(bgr, cv2.cvtColor(alpha, cv2.COLOR_GRAY2BGR))
    return _as_bytes(pixels, name)


def _colour_and_alpha(bgra: NDArray[Any], name: str) -> tuple[Pixels, Gray]:
    """A picture's 8-bit colour and its opacity, with any white print turned black so that it shows on paper."""
    bgr = cv2.cvtColor(bgra, cv2.COLOR_BGRA2BGR) if bgra.dtype == np.uint8 else _as_bytes(bgra[..., :3], name)
    alpha = _as_bytes(bgra[..., 3], name)
    if not alpha.all() and (white_print := _white_print(bgr, alpha)) is not None:
        bgr[white_print] = INK
    return bgr, alpha


def _white_print(bgr: Pixels, alpha: Gray) -> NDArray[np.bool_] | None:
    """The mask of the wholly pale shapes that stand alone on transparency, or None if there are none."""
    blue, green, red = cv2.split(bgr)
    darkest = cv2.min(cv2.min(blue, green), red)
    is_dark = darkest < cv2.convertScaleAbs(alpha, alpha=_PALE)  # some programs darken an edge as it fades
    has_dark = is_dark.any()
    if np.count_nonzero(is_dark) == cv2.countNonZero(alpha):
        return None
    # Where a scan's white was made transparent, specks of its paper are left. Their edges are hard.
    if has_dark and not cv2.inRange(alpha, np.array(1), np.array(254)).any():
        return None
    count, labels = cv2.connectedComponents(alpha)
    shapes = np.asarray(labels, np.int32)
    is_print = np.ones(count, bool)
    is_print[0] = False
    is_print[shapes[is_dark]] = False
    if not is_print.any():
        return None
    is_print &= np.bincount(shapes.ravel()) < _LARGEST_LETTER * alpha.size
    mask: NDArray[np.bool_] = is_print[shapes]
    return mask


def _on_white(pixels: Pixels, alpha: Pixels) -> Pixels:
    return cv2.bitwise_not(cv2.multiply(~pixels, alpha, scale=1 / 255))


def eight_bits(levels: NDArray[Any], brightest: int) -> NDArray[Any]:
    """16-bit levels scaled to 8 bits. Sensors often fill only 8 to 14, so the brightest level says where white is."""
    white = next(2**bits - 1 for bits in (8, 10, 12, 14, 16) if brightest < 2**bits)
    table = np.rint(np.arange(white + 1) * (255 / white)).astype(np.uint8)
    return np.ascontiguousarray(table[levels])


def has_colour(pixels: Pixels) -> bool:
    """Whether a picture's channels differ anywhere on a fine grid. A gray camera's may be stored as three."""
    samples = pixels[::8, ::8]
    return pixels.ndim == 3 and not (
        (samples[..., 0] == samples[..., 1]).all() and (samples[..., 0] == samples[..., 2]).all()
    )


def half_size(pixels: Pixels) -> tuple[int, int]:
    """Half the width and half the height, rounded up."""
    return (pixels.shape[1] + 1) // 2, (len(pixels) + 1) // 2


def size_within(picture: NDArray[Any], side: int) -> tuple[int, int]:
    """The width and height of the picture once it is shrunk so that neither is more than `side`."""
    height, width = picture.shape[:2]
    shrink = min(1, side / max(height, width))
    return max(1, round(width * shrink)), max(1, round(height * shrink))


def check_size(width: int, height: int, name: str) -> None:
    """Raise if a picture of that size is past the limit."""
    if width * height > MAX_PIXELS:
        raise BadValue(f"{name} is {width}×{height}, past the limit of {MAX_PIXELS // 10**6} megapixels.")


def _one_channel(bgr: NDArray[np.uint8], channel: Channel) -> Gray:
    if channel == "luma":
        return cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY)
    if channel == "max":
        brightest: Gray = np.maximum(np.maximum(bgr[..., 0], bgr[..., 1]), bgr[..., 2])
        return brightest
    return np.ascontiguousarray(bgr[..., BGR.index(channel)])


def _as_bytes(pixels: NDArray[Any], name: str) -> NDArray[Any]:
    if pixels.dtype == np.uint8:
        return np.ascontiguousarray(pixels)
    if pixels.dtype == np.bool_:
        return np.ascontiguousarray(np.where(pixels, np.uint8(255), np.uint8(0)))
    if pixels.dtype.kind == "u" and pixels.dtype.itemsize == 2:
        return eight_bits(pixels, int(pixels.max()))
    if pixels.dtype.kind == "f":
        low = float(pixels.min())
        high = float(pixels.max())
        # Resampling overshoots a little; values on a scale of 0 to 255 overshoot a lot.
        if not -0.25 <= low <= high <= 1.25:
            raise BadValue(f"{name} holds floats from {low:g} to {high:g}; they must lie in 0..1.")
        return np.ascontiguousarray(np.rint(pixels.clip(0, 1) * np.float32(255)), np.uint8)
    raise BadValue(f"{name} has dtype {pixels.dtype}; it must be uint8, uint16, float in 0..1 or bool.")


def side_by_side(views: Sequence[Pixels]) -> Pixels:
    """The views in one picture from left to right, with paper below any that is shorter."""
    height = max(map(len, views))
    padding = ([(0, height - len(view)), *[(0, 0)] * (view.ndim - 1)] for view in views)
    return np.hstack([np.pad(view, rows, constant_values=PAPER) for view, rows in zip(views, padding, strict=True)])


def sharpness(gray: Gray) -> float:
    """A figure to focus by: at the strongest edges, the percentage of the step across six pixels that one takes.

    Light doesn't change it. A perfect edge gives 100, and a very blurred one about 17.
    """
    row_step, column_step = (max(1, side // _SHARPNESS_LINES) for side in gray.shape)
    rows = np.ascontiguousarray(gray[::row_step])
    columns = cv2.transpose(np.ascontiguousarray(gray[:, ::column_step]))
    across = np.ones((1, 7), np.uint8)
    worst = 100.0
    for lines in (rows, columns):  # motion blurs one direction only
        contrast = cv2.morphologyEx(lines, cv2.MORPH_GRADIENT, across)
        steepest = cv2.dilate(cv2.morphologyEx(lines, cv2.MORPH_GRADIENT, across[:, :2]), across[:, :5])
        counts = cv2.calcHist([contrast], [0], None, [256], [0, 256]).ravel().cumsum()
        least_contrast = max(16, int(np.searchsorted(counts, 0.98 * contrast.size)))
        edges = (contrast >= least_contrast).view(np.uint8)
        worst = min(worst, 100 * cv2.mean(steepest, edges)[0] / max(cv2.mean(contrast, edges)[0], 1))
    return round(worst, 1)
