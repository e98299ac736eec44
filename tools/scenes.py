"""The rooms and the street with a known disparity, how a result on them is scored, and the peer."""

from collections.abc import Mapping
from typing import NamedTuple

import cv2
import numpy as np

import stream
from stream.image.pixels import Floats, Gray
from tools.samples import data_folder

CHOSEN_ON = "Adirondack", "Jadeplant", "Piano", "PianoL"  # the matcher's constants
HELD_OUT = "Motorcycle", "MotorcycleE", "Shelves"
ROOMS = CHOSEN_ON + HELD_OUT
_STREET_RANGE = 128


class Scene(NamedTuple):
    left: Gray
    right: Gray
    truth: Floats
    """NaN where it is unknown or hidden from the right camera."""
    disparities: int
    """The range that the scene's authors give, rounded up to 16."""

    @classmethod
    def named(cls, name: str) -> "Scene":
        folder = data_folder() / "stereo/scenes" / name
        levels = np.asarray(cv2.imread(str(folder / "disparity.png"), cv2.IMREAD_UNCHANGED))
        count = _STREET_RANGE
        if (folder / "calib.txt").exists():
            count = int((folder / "calib.txt").read_text().split("ndisp=")[1].split()[0])
        left, right = (stream.read_image(folder / f"{side}.png") for side in ("left", "right"))
        return cls(left, right, np.where(levels > 0, levels / np.float32(256), np.nan), -(-count // 16) * 16)

    def resized(self, size: tuple[int, int], disparities: int) -> "Scene":
        """With some sensor noise, which enlarging would smooth away."""
        random = np.random.default_rng(0)
        views = (cv2.resize(view, size, interpolation=cv2.INTER_CUBIC) for view in (self.left, self.right))
        left, right = (np.rint(view + random.normal(0, 1, view.shape)).clip(0, 255).astype(np.uint8) for view in views)
        truth = cv2.resize(self.truth, size, interpolation=cv2.INTER_NEAREST_EXACT) * size[0] / self.left.shape[1]
        return Scene(left, right, truth, disparities)


def right_and_wrong(found: Floats, truth: Floats) -> tuple[float, float]:
    """In percent: the pixels within one of the truth, and the answers that are off by more than two."""
    errors = np.abs(found - truth)[~np.isnan(truth)]
    return 100 * float(np.mean(errors <= 1)), 100 * np.sum(errors > 2) / max(np.sum(~np.isnan(errors)), 1)


def mean_score(found: Mapping[str, Floats]) -> tuple[float, float]:
    """Of those scenes' disparities."""
    right, wrong = np.mean([right_and_wrong(found[name], Scene.named(name).truth) for name in found], axis=0)
    return right, wrong


def sgbm(left: Gray, right: Gray, disparities: int, two_levels: bool = False) -> Floats:
    """OpenCV's semi-global matcher, at settings that suit these scenes. Unpadded, it has no answer at the left."""
    block, penalties = (5, (400, 3200)) if two_levels else (3, (72, 288))
    matcher = cv2.StereoSGBM.create(
        0, disparities, block, *penalties, 1, 63, 10, 100, 2, cv2.STEREO_SGBM_MODE_SGBM_3WAY
    )
    first, second = (cv2.copyMakeBorder(view, 0, 0, disparities, 0, cv2.BORDER_REPLICATE) for view in (left, right))
    sixteenths = matcher.compute(first, second)[:, disparities:]
    return np.where(sixteenths < 0, np.float32("nan"), sixteenths * np.float32(1 / 16))
