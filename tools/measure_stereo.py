"""The figures for warped pages in docs/stereo.md. Needs INKSTREAM_DATA.

python -m tools.measure_stereo [METHOD]
"""

import sys
from itertools import product
from typing import Any

import cv2
import numpy as np

from stream.image.pixels import Floats, Gray
from stream.page.frame import Frame
from stream.page.making import make_pages
from stream.page.recipe import Recipe
from tools.samples import photos

SIGMAS = (0, 1.2, 2.4, 3.5)


def warped_pair(photo: Gray, sigma: float, blur_left: bool = False) -> tuple[Gray, Gray, Floats]:
    """A photo, its view from the right across a curved surface, and the true disparity.

    One view is blurred and has 70% of the light. Both get sensor noise of their own.
    """
    height, width = photo.shape
    x, y = np.meshgrid(np.arange(width, dtype=np.float32), np.arange(height, dtype=np.float32))

    def disparity(at: Floats) -> Floats:
        return np.asarray(18 + 14 * y / height + 16 * np.sin(np.pi * at / width) ** 2, np.float32)

    source = x
    for _ in range(5):
        source = x + disparity(source)
    views = [
        photo.astype(np.float32),
        cv2.remap(photo, source, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE).astype(np.float32),
    ]
    poor = 0 if blur_left else 1
    views[poor] = 0.7 * (cv2.GaussianBlur(views[poor], (0, 0), sigma) if sigma else views[poor])
    random = np.random.default_rng(0)
    left, right = (np.rint(view + random.normal(0, 1, view.shape)).clip(0, 255).astype(np.uint8) for view in views)
    return left, right, disparity(x)


def share_within_a_pixel(found: Floats, truth: Floats, counted: Gray) -> float:
    """Unknown counts as wrong. Pixels that the right camera can't see are left out."""
    visible = np.arange(truth.shape[1]) >= truth
    return 100 * float((np.abs(found - truth) <= 1)[counted & visible].mean())


def ink_matched(photo: Gray, sigma: float, blur_left: bool = False, **settings: Any) -> float:
    """Through `--disparity`."""
    left, right, truth = warped_pair(photo, sigma, blur_left)
    (page,) = make_pages(Frame((left, right)), Recipe(disparity=True, match_focus=True, **settings))
    assert page.disparity is not None
    return share_within_a_pixel(page.disparity, truth, page.binary == 0)


def main(method: str = "percentile") -> None:
    pages = [gray for gray, _ in photos(long_side=1920)]
    for matcher, blur_left, sigma in product(("gray", "ink"), (False, True), SIGMAS):
        shares = [ink_matched(page, sigma, blur_left, method=method, matcher=matcher) for page in pages]
        side = "left" if blur_left else "right"
        print(f"{matcher}, {side} σ {sigma}: mean {np.mean(shares):.1f}, worst {min(shares):.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
