"""The rooms and the street with a known disparity, how a result on them is scored, and the peer."""

from collections.abc import Mapping
from typing import NamedTuple

import cv2
import numpy as np

import stream
from stream.image.pixels import Floats, Gray
from tools.samples import data_folder

CHOSEN_ON = "Adirondack", "Jadeplant", "Piano", "PianoL"  # with the tabletop scenes, for the matcher's constants
HELD_OUT = "Motorcycle", "MotorcycleE", "Shelves"
ROOMS = CHOSEN_ON + HELD_OUT
_RANGES = {"scenes": 128, "streets": 128, "tabletop": 80}  # where a scene states none
_POLE_FRAME = 1280, 720


def names_in(folder: str) -> list[str]:
    """The scenes of `streets` or of `tabletop`."""
    return sorted(each.name for each in (data_folder() / "stereo" / folder).glob("*/"))


class Scene(NamedTuple):
    left: Gray
    right: Gray
    truth: Floats
    """NaN where it is unknown or hidden from the right camera."""
    disparities: int
    """The range that the scene's authors give, rounded up to 16."""

    @classmethod
    def named(cls, name: str) -> "Scene":
        folder = next(data_folder().glob(f"stereo/*/{name}"))
        levels = np.asarray(cv2.imread(str(folder / "disparity.png"), cv2.IMREAD_UNCHANGED))
        count = _RANGES[folder.parent.name]
        if (folder / "calib.txt").exists():
            count = int((folder / "calib.txt").read_text().split("ndisp=")[1].split()[0])
        left, right = (stream.read_image(next(folder.glob(f"{side}.*"))) for side in ("left", "right"))
        return cls(left, right, np.where(levels > 0, levels / np.float32(256), np.nan), -(-count // 16) * 16)

    def resized(self, size: tuple[int, int], disparities: int) -> "Scene":
        """With some sensor noise, which enlarging would smooth away."""
        random = np.random.default_rng(0)
        views = (cv2.resize(view, size, interpolation=cv2.INTER_CUBIC) for view in (self.left, self.right))
        left, right = (np.rint(view + random.normal(0, 1, view.shape)).clip(0, 255).astype(np.uint8) for view in views)
        truth = cv2.resize(self.truth, size, interpolation=cv2.INTER_NEAREST_EXACT) * size[0] / self.left.shape[1]
        return Scene(left, right, truth, disparities)


def with_a_pole(room: Scene, width: int, seed: int = 0) -> Scene:
    """The room at 720p, with a textured strip at 1.4 times its largest disparity. Only the strip has a truth."""
    random = np.random.default_rng([seed, width])
    left, right, truth, _ = room.resized(_POLE_FRAME, 0)
    disparity = round(1.4 * np.nanmax(truth))
    start = int(random.integers(disparity + 50, _POLE_FRAME[0] - 100))
    grain = cv2.GaussianBlur(random.normal(0, 1, (len(left), width)), (0, 0), 1.2)
    left[:, start:][:, :width] = right[:, start - disparity :][:, :width] = (128 + 35 * grain / grain.std()).clip(
        0, 255
    )
    truth = np.full(left.shape, np.nan, np.float32)
    truth[:, start : start + width] = disparity
    left, right = (
        np.rint(view + random.normal(0, 2, view.shape)).clip(0, 255).astype(np.uint8) for view in (left, right)
    )
    return Scene(left, right, truth, -(-(disparity + 1) // 16) * 16)


def bad_shares(found: Floats, truth: Floats) -> tuple[float, float]:
    """Bad-2 and D1 in percent: the pixels that are off by over 2, and by over both 3 and a twentieth."""
    is_counted = ~np.isnan(truth)
    errors = np.abs(found - truth)[is_counted]
    is_near = (errors <= 3) | (errors <= truth[is_counted] / 20)
    return 100 * float(np.mean(~(errors <= 2))), 100 * float(np.mean(~is_near))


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
