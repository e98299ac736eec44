"""The figures for --keep pages in docs/cameras.md.

python -m tools.measure_picking [PAGES [FIRST_SEED]]
"""

import sys
import time
from dataclasses import dataclass
from itertools import product

import cv2

from stream.page.frame import Frame
from stream.sources.picking import PagePicker
from tools.desks import DESKS, desk
from tools.films import Film


@dataclass
class Picked:
    """What the document would hold."""

    pages: list[int | None]
    with_hand: int
    frames: int
    seconds: float
    """Of processor time, for picking alone."""


def picked(film: Film, pages: int, live: bool = False) -> Picked:
    picker, truth, kept, seconds = PagePicker(0 if live else film.fps), [], list[Frame | None](), 0.0
    for number, moment in enumerate(film.moments(pages)):
        truth.append((moment.page, moment.has_hand))
        began = time.process_time()
        kept.append(picker.offer(Frame((moment.gray,), str(number), taken_at=number / film.fps)))
        seconds += time.process_time() - began
    document: list[tuple[int | None, bool]] = []
    for frame in filter(None, [*kept, picker.finish()]):
        document[len(document) - frame.replaces_last :] = [truth[int(frame.source)]]
    return Picked([page for page, _ in document], sum(hand for _, hand in document), len(truth), seconds)


def on_desks(pages: int, first_seed: int) -> None:
    """The desks that nothing was chosen on."""
    for seed, name in enumerate(list(DESKS)[5:], first_seed):
        film = Film(seed, ["prose", "mail"][seed % 2], (1280, 720), fps=8, desk=desk(name, (1280, 720)))
        found = picked(film, pages, live=True)
        print(f"{name}: {len(found.pages)} pages of {len(set(found.pages) - {None})} sheets, of {pages}", flush=True)


def main(pages: int = 200, first_seed: int = 100) -> None:
    cv2.setNumThreads(1)
    for seed, (kind, shake) in enumerate(product(("prose", "forms"), (0, 3)), first_seed):
        found = picked(Film(seed, kind, shake=shake), pages // 4)
        missed = pages // 4 - len(set(found.pages) - {None})
        extra = len(found.pages) + missed - pages // 4
        print(f"{kind}, shaking {shake} px: {missed} missed, {extra} extra, {found.with_hand} with a hand", flush=True)
    on_desks(pages // 10, first_seed)
    found = picked(Film(first_seed, "prose", fps=30, shake=1), 4)
    print(f"At 1080p and 30 frames a second: {1000 * found.seconds / found.frames:.1f} ms a frame")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
