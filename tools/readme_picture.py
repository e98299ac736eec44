"""Draw the README's picture from generated scenes: the live preview, a depth map and a scanned page.

python -m tools.readme_picture
"""

from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

import stereo
import stream
from stereo.depth_files import colour, colour_range
from stereo.rectify import rectifications
from stream.sources.book import OpenBook
from stream.sources.scene import Scene

_DOCS = Path(__file__).parent.parent / "docs"
_WIDTH, _GAP = 1100, 10


def _row(*pictures: NDArray[Any]) -> NDArray[Any]:
    """Side by side at one height, each with a border and a gap."""
    height = round((_WIDTH - _GAP * len(pictures)) / sum(each.shape[1] / len(each) for each in pictures))
    cells = []
    for picture in pictures:
        size = round(picture.shape[1] * height / len(picture)), height
        cell = np.atleast_3d(cv2.resize(picture, size, interpolation=cv2.INTER_AREA)) * np.ones(3, np.uint8)
        cell[[0, -1]] = cell[:, [0, -1]] = 150
        cells.append(np.pad(cell, ((0, _GAP), (0, _GAP), (0, 0)), constant_values=255))
    return cv2.resize(np.hstack(cells), (_WIDTH, height + _GAP), interpolation=cv2.INTER_NEAREST)


def _depth_of_a_book() -> NDArray[Any]:
    book = OpenBook()
    left, right = (each.resample(view) for each, view in zip(rectifications(book.rig), book.pair(), strict=True))
    disparity = stereo.match(left, right)
    return colour(disparity, colour_range(disparity))


if __name__ == "__main__":
    corners = (0.2, 0.16), (0.84, 0.07), (0.96, 0.83), (0.08, 0.94)
    photo = Scene(1600, 1200, letter=0.032, blur=(1.2, 0), shade=0.6, corners=corners, aspect=1).view()
    (page,) = stream.scan(photo)
    preview = np.asarray(cv2.imread(str(_DOCS / "preview.png")))
    whole = np.vstack([_row(preview), _row(_depth_of_a_book(), photo, page.image)])
    cv2.imwrite(str(_DOCS / "overview.jpg"), whole, [cv2.IMWRITE_JPEG_QUALITY, 88])
