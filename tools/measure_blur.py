"""How much `scan` reads through blur. Needs INKSTREAM_DATA.

    python -m tools.measure_blur [--only KIND ...] [--tree FOLDER] [-- SCAN'S FLAGS]

Phone photos of prose are brought to 1,920 pixels, blurred in linear light, and given noise and JPEG. The other
pictures show random letters through a lens that is really out of focus. `--tree` is another checkout to measure.
"""

import argparse
import tempfile
from pathlib import Path

import cv2
import numpy as np
from rapidfuzz.distance import Levenshtein

from stream.image.pixels import Floats, Gray
from stream.page.quality.metrics import words_found
from tools.samples import data_folder, photos
from tools.scans import scanned

KINDS = "sharp", "disc-3", "disc-4", "shake-9", "defocus"

_FINER = 9


def spread_of(kind: str, angle: float) -> Floats:
    """A disc of some radius, or a straight line of some length."""
    shape, _, size = kind.partition("-")
    drawn = np.zeros((21 * _FINER,) * 2, np.uint8)
    middle = np.full(2, len(drawn) // 2)
    if shape == "disc":
        cv2.circle(drawn, middle.tolist(), int(size) * _FINER, (255,), -1)
    else:
        half = np.rint(int(size or 0) * _FINER / 2 * np.array([np.cos(angle), np.sin(angle)])).astype(int)
        cv2.line(drawn, (middle - half).tolist(), (middle + half).tolist(), (255,))
    spread = cv2.resize(drawn.astype(np.float32), (21, 21), interpolation=cv2.INTER_AREA)
    return np.asarray(spread / spread.sum())


def blurred(gray: Gray, kind: str, seed: int) -> bytes:
    """The JPEG of a photo that has that blur."""
    random = np.random.default_rng(seed)
    light = cv2.filter2D((gray / np.float32(255)) ** 2.2, -1, spread_of(kind, random.uniform(0, np.pi)))
    levels = 255 * light.clip(0) ** (1 / 2.2) + random.normal(0, 1.5, gray.shape)
    return cv2.imencode(".jpg", np.rint(levels).clip(0, 255).astype(np.uint8), [cv2.IMWRITE_JPEG_QUALITY, 90])[
        1
    ].tobytes()


def _letters_read(text: str, transcript: str) -> float:
    return 100 * Levenshtein.normalized_similarity("".join(text.split()), "".join(transcript.split()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--tree", type=Path)
    parser.add_argument("flags", nargs="*")
    arguments = parser.parse_args()
    grays, prose = zip(*photos(1920), strict=True)
    for kind in arguments.only:
        with tempfile.TemporaryDirectory() as scratch:
            if kind == "defocus":
                files = sorted(data_folder().glob("photos/defocus/*.png"))
                truths, score = tuple(file.with_suffix(".txt").read_text("utf-8") for file in files), _letters_read
            else:
                files = [Path(scratch, f"{number}.jpg") for number in range(len(grays))]
                truths, score = prose, words_found
                for number, (file, gray) in enumerate(zip(files, grays, strict=True)):
                    file.write_bytes(blurred(gray, kind, number))
            scan = scanned(files, *arguments.flags, tree=arguments.tree)
        shares = np.array([score(*both) for both in zip(scan.texts, truths, strict=True)])
        print(
            f"{kind}: {shares.mean():.1f}% {shares.round().astype(int)}; {sum(scan.is_in_doubt)} in doubt, "
            f"{scan.seconds / len(files):.1f} s of processor time a photo",
            flush=True,
        )


if __name__ == "__main__":
    main()
