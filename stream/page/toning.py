"""A page's views in the tone that was asked for."""

from collections.abc import Sequence
from functools import partial

import cv2

from stream.image.pixels import Binary, Pixels, to_gray
from stream.page.methods.polarity import Polarity, is_light_on_dark
from stream.page.shaping import GrayPage
from stream.page.tone.layers import layered
from stream.page.tone.light import Light
from stream.settings.page import Tone


def in_tone(
    tone: Tone, page: GrayPage, pictures: Sequence[Pixels], binaries: list[Binary], polarity: Polarity
) -> tuple[list[Binary], list[Pixels]]:
    """The two-level views, and one to show for each of them; none if they are to be shown themselves."""
    if tone == "bw":
        return binaries, []
    pictures = [to_gray(each) for each in pictures] if tone == "gray" else pictures
    results: list[tuple[Binary, Pixels | None]] = []
    for view, (binary, blank) in enumerate(zip(binaries, page.blanks, strict=True)):
        cut, is_dark = partial(page.cut_from, pictures, view), is_light_on_dark(page.views[view], polarity)
        if tone == "auto":
            results.append(layered(cut, page.views[view], binary, blank, is_dark))
        else:
            picture = cut(binary.shape[::-1])
            light = Light.on_dark_page(picture) if is_dark else Light.on(picture, blank)
            results.append((binary, light.removed_from(picture, blank)))
    binaries = [binary for binary, _ in results]
    if all(shown is None for _, shown in results):
        return binaries, []
    return binaries, [_like(binary, pictures[0]) if shown is None else shown for binary, shown in results]


def _like(binary: Binary, picture: Pixels) -> Pixels:
    return binary if picture.ndim == 2 else cv2.cvtColor(binary, cv2.COLOR_GRAY2BGR)
