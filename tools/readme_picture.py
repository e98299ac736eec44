"""Draw the README's before-and-after picture, from the generated scene.

python -m tools.readme_picture
"""

from pathlib import Path

import cv2
import numpy as np

import stream
from stream.image.pixels import Gray
from stream.sources.generated.scene import Scene

_HEIGHT, _GAP = 420, 16


def _fitted(picture: Gray) -> Gray:
    shrink = _HEIGHT / len(picture)
    small = cv2.resize(picture, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
    return cv2.copyMakeBorder(small, 1, 1, 1, 1, cv2.BORDER_CONSTANT, value=(150,))


if __name__ == "__main__":
    corners = (0.2, 0.16), (0.84, 0.07), (0.96, 0.83), (0.08, 0.94)
    photo = Scene(1600, 1200, letter=0.032, blur=(1.2, 0), shade=0.6, corners=corners, aspect=1).view()
    (page,) = stream.scan(photo)
    both = np.hstack([_fitted(photo), np.full((_HEIGHT + 2, _GAP), 255, np.uint8), _fitted(page.image)])
    cv2.imwrite(str(Path(__file__).parent.parent / "docs/before-after.png"), both, [cv2.IMWRITE_PNG_COMPRESSION, 9])
