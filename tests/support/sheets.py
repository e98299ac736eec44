"""Photos of sheets on a desk, each of which has one word of its own."""

import subprocess

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from pypdf import PdfReader

from stream.sources.scene import typeset

WORDS = ["Apple", "Banana", "Cherry", "Damson", "Elder", "Fennel"]
SIZE = 900, 1200
CORNERS = np.float32([(110, 110), (800, 130), (820, 1110), (80, 1090)])


def sheet(number):
    ink = np.zeros((1188, 840), np.float32)
    ink[150:600] = typeset(840, 450, 26, np.random.default_rng(number))[0]
    picture = Image.fromarray((225 - 190 * ink).astype(np.uint8))
    ImageDraw.Draw(picture).text((70, 80), WORDS[number], 35, ImageFont.load_default(44))
    return np.asarray(picture)


def on_a_desk(picture):
    height, width = picture.shape[:2]
    move = cv2.getPerspectiveTransform(np.float32([(0, 0), (width, 0), (width, height), (0, height)]), CORNERS)
    return cv2.GaussianBlur(cv2.warpPerspective(picture, move, SIZE, borderValue=(70, 70, 70)), (0, 0), 0.7)


def laid_on(desk, picture):
    is_sheet = on_a_desk(np.full_like(picture, 255)) > 160
    return np.where(is_sheet, on_a_desk(picture), desk)


def photo(number):
    return on_a_desk(sheet(number))


def texts_of(pdf):
    """Page by page, as another program reads them."""
    return subprocess.check_output(["pdftotext", pdf, "-"], text=True).split("\f")[:-1]


def words_of(pdf):
    return [next((word for word in WORDS if word in text), None) for text in texts_of(pdf)]


def sizes_of(pdf):
    """In mm."""
    return [tuple(round(float(side) * 25.4 / 72) for side in page.mediabox[2:]) for page in PdfReader(pdf).pages]
