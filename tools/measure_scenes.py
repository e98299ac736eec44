"""The figures for rooms and a street in docs/stereo.md. Needs INKSTREAM_DATA.

python -m tools.measure_scenes
"""

import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

import stereo
import stream
from stream.image.pixels import Floats
from tools.processes import INKSTREAM
from tools.scenes import CHOSEN_ON, HELD_OUT, ROOMS, Scene, mean_score, sgbm


def by_the_command(scene: Scene) -> Floats:
    with tempfile.TemporaryDirectory() as scratch:
        cv2.imwrite(f"{scratch}/left.png", scene.left)
        cv2.imwrite(f"{scratch}/right.png", scene.right)
        words = ["run", "left.png", "--right", "right.png", "--disparity", "--out", "out"]
        subprocess.run([*INKSTREAM, *words], cwd=scratch, check=True, capture_output=True)
        return np.asarray(cv2.imread(str(next(Path(scratch).rglob("*.pfm"))), cv2.IMREAD_UNCHANGED), np.float32)


def with_a_poor_right_view(scene: Scene) -> Scene:
    """A row lower, blurred by a sigma of 1.5, and with 60% of the light."""
    lower = np.vstack([scene.right[:1], scene.right[:-1]])
    return scene._replace(right=cv2.convertScaleAbs(cv2.GaussianBlur(lower, (0, 0), 1.5), alpha=0.6))


def ours(scene: Scene) -> Floats:
    return stereo.match(scene.left, scene.right, scene.disparities)


def peer(scene: Scene) -> Floats:
    return sgbm(scene.left, scene.right, scene.disparities)


def peer_on_two_levels(scene: Scene) -> Floats:
    return sgbm(*stream.binarize_pair(scene.left, scene.right, preset="match"), scene.disparities, two_levels=True)


def main() -> None:
    ways: dict[str, Callable[[Scene], Floats]] = {
        "stereo.match": ours,
        "run --disparity, no range": by_the_command,
        "SGBM": peer,
        "SGBM on --preset match": peer_on_two_levels,
        "stereo.match, poor right view": lambda scene: ours(with_a_poor_right_view(scene)),
        "SGBM, poor right view": lambda scene: peer(with_a_poor_right_view(scene)),
    }
    print("Right / wrong: the four rooms | the other three | all seven | the street")
    for way, match in ways.items():
        found = {name: match(Scene.named(name)) for name in (*ROOMS, "Street")}
        scores = (
            mean_score({name: found[name] for name in names}) for names in (CHOSEN_ON, HELD_OUT, ROOMS, ["Street"])
        )
        print(f"{way}: " + " | ".join(f"{right:.1f} / {wrong:.1f}" for right, wrong in scores), flush=True)


if __name__ == "__main__":
    main()
