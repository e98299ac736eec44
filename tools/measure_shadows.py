"""How alike `--tone colour` makes a shaded and an unshaded shot of a page. Needs INKSTREAM_DATA.

python -m tools.measure_shadows
"""

import cv2
import numpy as np

import stream
from stream.image.pixels import Pixels
from tools.samples import data_folder

CHOSEN_ON, HELD_OUT = (1, 5, 9, 13, 17), (3, 7, 11, 15, 19)


def lit_shots(number: int) -> list[Pixels]:
    """The shaded one and the other."""
    files = (data_folder() / f"photos/shadows/{number}{ending}.jpg" for ending in ("", "_unshaded"))
    shots = (stream.read_image(file, colour=True) for file in files)
    return [stream.scan(shot, tone="colour", crop=False, split=False, scale=1)[0].image for shot in shots]


def difference(shots: list[Pixels]) -> float:
    """The 95th percentile, in levels, between copies of 30×40."""
    first, second = (cv2.resize(shot, (30, 40), interpolation=cv2.INTER_AREA) for shot in shots)
    return float(np.percentile(cv2.absdiff(first, second), 95))


if __name__ == "__main__":
    for name, numbers in (("Chosen on", CHOSEN_ON), ("Held out", HELD_OUT)):
        differences = [difference(lit_shots(number)) for number in numbers]
        print(f"{name}: mean {np.mean(differences):.1f}, worst {max(differences):.1f}")
