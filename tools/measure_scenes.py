"""The figures for rooms, streets, poles and a still rig in docs/stereo.md. Needs INKSTREAM_DATA.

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
from stereo import focus
from stereo.disparity import by_gray
from stream.image.pixels import Floats
from tools.processes import INKSTREAM
from tools.samples import data_folder
from tools.scenes import CHOSEN_ON, HELD_OUT, Scene, bad_shares, mean_score, names_in, sgbm, with_a_pole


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


def filled_scores(scene: Scene) -> list[float]:
    """Bad-2 and D1 with `fill`, and bad-2 without the least confident tenth of the pixels that have a truth."""
    views = focus.equalize(scene.left, scene.right, focus.measure(scene.left, scene.right))
    grid = by_gray(*views, scene.disparities, fill=True)
    has_truth = ~np.isnan(scene.truth)
    found, truth = grid.per_pixel()[has_truth], scene.truth[has_truth]
    surer = np.argsort(grid.confidence_per_pixel()[has_truth], kind="stable")[len(found) // 10 :]
    return [*bad_shares(found, truth), bad_shares(found[surer], truth[surer])[0]]


def print_poles() -> None:
    print("Poles before the three other rooms, with no range; found / given a farther depth")
    for width in (12, 24, 48):
        scenes = [with_a_pole(Scene.named(name), width, seed) for seed, name in enumerate(HELD_OUT)]
        for way, match in {"stereo.match": lambda scene: stereo.match(scene.left, scene.right), "SGBM": peer}.items():
            errors = np.array([(match(scene) - scene.truth)[~np.isnan(scene.truth)] for scene in scenes])
            print(f"  {width} px, {way}: {100 * np.mean(np.abs(errors) <= 2):.1f} / {100 * np.mean(errors < -2):.1f}")


def print_flicker() -> None:
    folder = data_folder() / "stereo/still-rig"
    pairs = (
        [stream.read_image(folder / side / file.name) for side in ("left", "right")]
        for file in sorted(folder.glob("left/*"))
    )
    found = np.array([stereo.match(*stream.rectify(left, right, folder)) for left, right in pairs])
    jumping, known = np.mean(np.abs(np.diff(found, axis=0)) > 1), np.mean(~np.isnan(found))
    print(f"The still rig: {100 * jumping:.2f}% of the pixels jump by over 1 px; {100 * known:.1f}% are known")


def main() -> None:
    sets = CHOSEN_ON, HELD_OUT, names_in("streets")
    ways: dict[str, Callable[[Scene], Floats]] = {
        "stereo.match": ours,
        "run --disparity, no range": by_the_command,
        "SGBM": peer,
        "SGBM on --preset match": peer_on_two_levels,
        "stereo.match, poor right view": lambda scene: ours(with_a_poor_right_view(scene)),
        "SGBM, poor right view": lambda scene: peer(with_a_poor_right_view(scene)),
    }
    print("Right / wrong: the four rooms | the other three | the streets")
    for way, match in ways.items():
        scores = (mean_score({name: match(Scene.named(name)) for name in names}) for names in sets)
        print(f"{way}: " + " | ".join(f"{right:.1f} / {wrong:.1f}" for right, wrong in scores), flush=True)
    filled = (np.mean([filled_scores(Scene.named(name)) for name in names], axis=0) for names in sets)
    print(
        "Filled; bad-2 / D1 / bad-2 of the surer nine tenths: "
        + " | ".join("{:.1f} / {:.1f} / {:.1f}".format(*each) for each in filled)
    )
    print_poles()
    print_flicker()


if __name__ == "__main__":
    main()
