"""Tiny photos that each show a number, which can be read back from a PDF."""

import cv2
import numpy as np

from tests.support.documents import pictures_in

QUICK = ["--no-ocr", "--no-crop", "--no-split", "--method", "otsu", "--scale", "1", "--tone", "bw"]
_BITS = 14


def numbered(number):
    """As a PNG: a bar for each bit that is set, under one that shows which way is up."""
    picture = np.full((200, 140), 230, np.uint8)
    picture[10:20, 10:130] = 20
    for bit in range(_BITS):
        if number >> bit & 1:
            picture[40 + 10 * bit : 46 + 10 * bit, 30:110] = 20
    return cv2.imencode(".png", picture)[1].tobytes()


def put(folder, **numbers):
    folder.mkdir(exist_ok=True)
    for name, number in numbers.items():
        (folder / f"{name}.png").write_bytes(numbered(number))
    return folder


def numbers_in(pdf):
    """Negative for a page that is upside down."""
    numbers = []
    for page in pictures_in(pdf):
        column = cv2.resize(page, (140, 200), interpolation=cv2.INTER_AREA)[:, 70] < 128
        way = 1 if column[15] else -1
        numbers.append(way * sum(int(column[::way][43 + 10 * bit]) << bit for bit in range(_BITS)))
    return numbers
