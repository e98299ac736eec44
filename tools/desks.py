"""Bare desks and rooms for generated films, cut from the real photos in $INKSTREAM_DATA."""

import os
from pathlib import Path

import cv2
import numpy as np

import stream
from stream.image.pixels import Gray

# Each part's left, top, right and bottom, as shares of its photo.
DESKS = {
    "concrete": ("invoices/01457/curled_bright.jpg", 0, 0.8, 0.2, 1),
    "planks": ("invoices/12675/curled_shadow.jpg", 0, 0, 0.22, 0.28),
    "veneer": ("photos/on-a-desk/prueba1-1.jpg", 0, 0, 1, 0.27),
    "oak": ("photos/books/textbook_332.jpg", 0, 0, 0.4, 0.05),
    "stone": ("photos/corners/receipt.jpg", 0, 0, 1, 0.27),
    "slate": ("invoices/10388/curled_bright.jpg", 0.55, 0.92, 1, 1),
    "cherry": ("photos/corners/sparse.jpg", 0.1, 0.9, 1, 1),
    "beech": ("photos/corners/notepad.jpg", 0, 0, 0.09, 0.6),
    "walnut": ("photos/corners/dark.jpg", 0, 0, 1, 0.2),
    "pine": ("photos/notes/page10.jpg", 0, 0, 0.2, 1),
}


def desk(name: str, size: tuple[int, int]) -> Gray:
    """That desk, mirrored as often as it takes to fill the size."""
    file, *box = DESKS[name]
    photo = stream.read_image(Path(os.environ["INKSTREAM_DATA"], file))
    photo = cv2.resize(photo, None, fx=(scale := size[0] / max(photo.shape)), fy=scale, interpolation=cv2.INTER_AREA)
    left, top, right, bottom = np.multiply(box, photo.shape[::-1] * 2).astype(int)
    part = photo[top:bottom, left:right][: size[1], : size[0]]
    return np.pad(part, [(0, size[1] - len(part)), (0, size[0] - part.shape[1])], "symmetric")


def room(name: str, size: tuple[int, int]) -> list[Gray]:
    """Both views of a room of stereo/scenes."""
    views = sorted(Path(os.environ["INKSTREAM_DATA"], "stereo/scenes", name).glob("[lr]*t.*"))
    return [cv2.resize(stream.read_image(view), size, interpolation=cv2.INTER_AREA) for view in views]
