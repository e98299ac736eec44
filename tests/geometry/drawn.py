"""Pages and photos of them, with the truth. Nothing here is shared with the generator that the networks learnt from."""

from dataclasses import dataclass

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont

WORDS = (
    "the harbour master kept a ledger of every ship that passed by night and wrote beside each name its cargo "
    "weight flag and port while gulls quarrelled over scraps of fish along the jetty just before dawn"
).split()
KINDS = ("prose", "capitals", "figures", "receipt", "banner", "header", "boxes", "drawing", "picture", "sparse")
GROUNDS = ("dark", "speckled", "boards", "white")
A4 = 1000, 1414


def page(kind, random, letter=22):
    """A flat page of that kind, black on white."""
    width, height = (420, 1414) if kind == "receipt" else A4
    sheet = Image.new("L", (width, height), 255)
    pen = ImageDraw.Draw(sheet)
    font = ImageFont.load_default(letter)
    margin = 25 if kind == "receipt" else int(random.integers(45, 110))

    def write(top, bottom, word=lambda: random.choice(WORDS), ink=0):
        for y in range(top, bottom - letter, round(1.6 * letter)):
            line = word()
            while font.getlength(longer := f"{line} {word()}") < width - 2 * margin:
                line = longer
            pen.text((margin, y), line, ink, font)

    if kind == "capitals":
        write(margin, height - margin, lambda: random.choice(WORDS).upper())
    elif kind == "figures":
        for x, y in np.ndindex(9, 30):
            pen.text((margin + 90 * x, margin + 40 * y), str(random.integers(100, 1000)), 0, font)
    elif kind == "receipt":
        for y in range(margin, height - 2 * margin, round(1.5 * letter)):
            pen.text((margin, y), random.choice(WORDS).upper(), 0, font)
            pen.text((width - margin, y), f"{random.uniform(0, 99):.2f}", 0, font, "ra")
    elif kind == "banner":
        write(40, 80)
        write(330, 1050)
        write(height - 80, height - 40)
        for top in (int(random.integers(100, 160)), int(random.integers(1100, 1180))):
            pen.rectangle((0, top, width, top + int(random.integers(60, 140))), int(random.integers(20, 90)))
    elif kind == "header":
        pen.rectangle((0, 0, width, 170), int(random.integers(20, 90)))
        write(50, 140, ink=255)
        write(230, height - margin)
    elif kind == "boxes":
        write(margin, 500)
        write(1250, 1330)
        pen.rectangle((margin, 560, width - margin, 620), 40)
        write(575, 615, ink=255)
        for left in range(margin, width - 300, 280):
            pen.rectangle((left, 700, left + 200, int(random.integers(760, 1200))), int(random.integers(0, 120)))
    elif kind == "drawing":
        pen.rectangle((150, 300, 850, 1000), outline=0, width=3)
        rise = int(random.integers(100, 400))
        for y in range(300, 1000 - rise, 18):
            pen.line((150, y, 850, y + rise), 0, 2)
    elif kind == "picture":
        write(margin, 400)
        write(1100, height - margin)
        blobs = cv2.resize(random.integers(0, 200, (6, 8), np.uint8), (width - 2 * margin, 600), interpolation=2)
        sheet.paste(Image.fromarray(blobs), (margin, 450))
    elif kind == "sparse":
        write(margin, margin + 130)
        write(height - 90, height - 50)
    else:
        write(margin, height - margin)
    return np.asarray(sheet)


@dataclass
class Photo:
    gray: np.ndarray
    places: np.ndarray
    """Where on the page each pixel is, from 0 to 1 each way."""
    ink: np.ndarray
    """The points that show the edges of the print."""

    @property
    def on_page(self):
        return ((self.places >= 0) & (self.places <= 1)).all(axis=-1)

    def places_at(self, points):
        return cv2.remap(self.places, points.astype(np.float32).reshape(1, -1, 2), None, cv2.INTER_LINEAR)[0]


def photo(flat, random, ground="dark", tilt=(0, 0), roll=0, fill=0.8, rise=None, size=(1200, 1600), shadow=False):
    """A photo of the page. `rise` gives its height above the desk at each x, in page heights from the middle."""
    height, width = flat.shape
    turn = cv2.Rodrigues(np.radians([0.0, 0, roll]))[0] @ cv2.Rodrigues(np.radians([*tilt, 0.0]))[0]
    focal = 0.72 * np.hypot(*size)
    extent = np.abs(turn[:2, :2]) @ (width / height, 1)
    camera = -turn[2] * focal * max(extent / size) / fill
    y, x = np.indices((size[1] // 4, size[0] // 4)) * 4 + 1.5
    rays = np.stack([x - size[0] / 2, y - size[1] / 2, np.full_like(x, focal)], axis=-1) @ turn
    across = np.linspace(-2, 2, 4001)
    heights = np.zeros_like(across) if rise is None else rise(across.clip(-width / height / 2, width / height / 2))
    arcs = np.append(0, np.hypot(np.diff(across), np.diff(heights)).cumsum())
    slopes = (across - camera[0]) / (-heights - camera[2])
    ahead = rays[..., 0] / rays[..., 2]
    down = camera[1] + rays[..., 1] / rays[..., 2] * np.interp(ahead, slopes, -heights - camera[2])
    places = np.stack([np.interp(ahead, slopes, arcs - arcs[2000]) * height / width, down], axis=-1) + 0.5
    places = cv2.resize(places.astype(np.float32), size)
    pixels = places * np.float32((width, height)) - 0.5
    printed, cover = (cv2.remap(each, pixels, None, cv2.INTER_LINEAR) for each in (flat, np.full_like(flat, 255)))
    cover = cover / np.float32(255)
    beneath = desk(ground, random, size) * (1 - 0.3 * cv2.blur(np.roll(cover, (3, 2), (0, 1)), (9, 9)))
    scene = cover * 25 + printed * np.float32(0.75) + (1 - cover) * beneath
    if shadow:
        cast = (x - size[0] * random.uniform(0.3, 0.7) + random.normal(0, 0.6) * (y - size[1] / 2)) / 25
        scene *= cv2.resize((1 - 0.55 * cast.clip(0, 1)).astype(np.float32), size)
    scene = cv2.GaussianBlur(scene, (0, 0), 0.7) + 2 * random.standard_normal(scene.shape, np.float32)
    edges = cv2.remap(print_edges(flat), pixels, None, cv2.INTER_NEAREST)
    return Photo(scene.clip(0, 255).astype(np.uint8), places, np.argwhere(edges)[:, ::-1])


def print_edges(flat):
    """Where the print has an edge, but for the rim of the page, to which only bands reach."""
    edges = cv2.Canny(flat, 100, 200)
    return np.pad(edges[20:-20, 20:-20], 20)


def book(random, **view):
    """An open book, with its two pages bulging from the spine and a shadow between them."""
    flat = np.hstack([page("prose", random), page("picture", random)])
    gutter = 1 - 0.5 * np.exp(-np.abs(np.arange(flat.shape[1]) - A4[0]) / 18)
    view = {"size": (1800, 1350), "rise": lambda x: 0.08 * (1 - np.exp(-np.abs(x) / 0.09)) - 0.06 * np.abs(x)} | view
    return photo((flat * gutter).astype(np.uint8), random, **view)


def desk(kind, random, size):
    def noise(columns, rows):
        return cv2.resize(random.standard_normal((rows, columns), np.float32), size, interpolation=cv2.INTER_CUBIC)

    if kind == "speckled":
        return 95 + 28 * noise(size[0] // 5, size[1] // 5) + 10 * noise(12, 12)
    if kind == "boards":
        boards = 120 + 14 * noise(8, 300)
        boards[np.arange(size[1]) % 230 < 4] = 35
        return boards
    return 205 + 4 * noise(14, 14) if kind == "white" else 45 + 4 * noise(5, 5)
