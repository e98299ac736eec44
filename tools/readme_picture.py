"""Draw the README's picture: a generated photo that is out of focus, beside its page.

python -m tools.readme_picture
"""

import cv2
import numpy as np

import stream
from stream.image.pixels import Gray
from stream.page.restore.spread import GAMMA
from stream.sources.scene import Scene
from tools.project import ROOT

_HEIGHT = 480
_RADIUS = 5  # of the lens's blur, in pixels


def _out_of_focus(gray: Gray) -> Gray:
    disc = (_RADIUS + 0.5 - np.hypot(*np.mgrid[-8:9, -8:9])).clip(0, 1)
    light = cv2.filter2D((gray / 255) ** GAMMA, -1, disc / disc.sum()).clip(0)
    noise = np.random.default_rng(0).normal(0, 1.5, gray.shape)
    return np.asarray(cv2.convertScaleAbs(255 * light ** (1 / GAMMA) + noise), np.uint8)


def _framed(picture: Gray) -> Gray:
    small = cv2.resize(picture, (picture.shape[1] * _HEIGHT // len(picture), _HEIGHT), interpolation=cv2.INTER_AREA)
    return np.pad(np.pad(small, 1, constant_values=150), 5, constant_values=255)


if __name__ == "__main__":
    corners = (0.12, 0.12), (0.9, 0.05), (0.97, 0.88), (0.04, 0.96)
    photo = _out_of_focus(Scene(1000, 800, letter=0.04, blur=(0, 0), shade=0.6, corners=corners, aspect=1.2).view())
    (page,) = stream.scan(photo)
    cv2.imwrite(str(ROOT / "docs/overview.jpg"), np.hstack([_framed(photo), _framed(page.image)]))
