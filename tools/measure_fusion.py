"""The figures for --fuse in docs/cameras.md. Needs Tesseract; with INKSTREAM_DATA it reads the real clip too.

python -m tools.measure_fusion [FIRST_SEED]
"""

import os
import re
import sys
from collections import Counter
from collections.abc import Iterable
from itertools import product

import cv2
import numpy as np

import stream
from stream.geometry.fusion.merging import fused
from stream.image.bitmap import Bitmap
from stream.image.pixels import Gray
from stream.ocr import tesseract
from stream.pipeline.frame import Frame
from stream.sources.files.video import Video
from stream.sources.picking.picker import PagePicker
from tools.films import Film
from tools.samples import data_folder

_SMALL_PRINT = 1 / 100  # of the page's height: type of 10 pixels


def best_and_fused(frames: Iterable[Gray], fps: float) -> tuple[Gray, Gray]:
    """The first page of a film, from its best frame alone and from several, both at twice the size."""
    picker = PagePicker(fps, shots=8)
    page = next(filter(None, (picker.offer(Frame((gray,), "")) for gray in frames)), None) or picker.finish()
    assert page
    shots = [np.asarray(views[0]) for views in (page.views, *page.more_shots)]
    return fused(shots[:1]), fused(shots)


def words_of(text: str) -> Counter[str]:
    return Counter(re.findall(r"\w{2,}", text))


def read(gray: Gray) -> Counter[str]:
    return words_of(tesseract.read_text(Bitmap.of(stream.binarize(gray, "learned"))))


def main(first_seed: int = 100) -> None:
    missed = []
    for seed, (shake, noise) in enumerate(product((0, 1, 3), (6, 10)), first_seed):
        film = Film(seed, "prose", fps=15, shake=shake, type_size=_SMALL_PRINT, noise=noise)
        pictures = best_and_fused((moment.gray for moment in film.moments(1)), film.fps)
        truth, page = words_of(film.texts[0]), np.s_[:, 1100:2750]
        missed.append([100 * (truth - read(each[page])).total() / truth.total() for each in pictures])
        print(f"Shaking {shake} px, noise {noise}:", "{:.1f}% missed, fused {:.1f}%".format(*missed[-1]), flush=True)
    print("In all: {:.1f}% missed, fused {:.1f}%".format(*np.mean(missed, axis=0)))
    if os.environ.get("INKSTREAM_DATA"):
        clip = Video(data_folder() / "video/page_handheld.mp4")
        frames = (cv2.cvtColor(view, cv2.COLOR_BGR2GRAY) if view.ndim == 3 else view for view in _views(clip))
        for name, picture in zip(("best frame", "fused"), best_and_fused(frames, clip.fps), strict=True):
            page_read = read(cv2.rotate(picture, cv2.ROTATE_90_COUNTERCLOCKWISE))
            print(
                f"The real clip, {name}: {sum(len(word) > 3 and word.isalpha() for word in page_read.elements())} words"
            )


def _views(clip: Video) -> Iterable[Gray]:
    return (np.asarray(frame.views[0]) for frame in clip.frames() if frame and frame.views)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
