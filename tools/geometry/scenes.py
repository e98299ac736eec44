"""Generated photos of sheets and open books, with the truth about where the pages, the spine and the hands are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from stream.image.pixels import Floats, Gray
from tools.geometry.lettering import layout
from tools.geometry.surroundings import Pose, gripping, ground, resting
from tools.noise import Shape, clouds, creases, log_uniform, photographed, pick

_PIXELS = 320 * 320
_PAGE_HEIGHT = 400  # of a layout, in pixels
_SPINE_WIDTH = 3.5  # half of it, in pixels


@dataclass(frozen=True)
class LabelledScene:
    """A generated picture, with maps from 0 to 1 of its page, spine and hands. A page goes on under a hand."""

    picture: Gray
    page: Floats
    spine: Floats
    hand: Floats


@dataclass(frozen=True)
class _View:
    """Where each pixel's ray meets the desk. A page is 1 high, and lies around the origin."""

    x: Floats
    y: Floats
    camera: Floats

    def lifted(self, height: Floats) -> tuple[Floats, Floats]:
        """Where the rays are at that height above the desk."""
        share = height / self.camera[2]
        return self.x + share * (self.camera[0] - self.x), self.y + share * (self.camera[1] - self.y)


def scene(random: Generator, texts: Sequence[Gray], held: bool = False) -> LabelledScene:
    """One photo or scan. `texts` are blocks of small type to fill its pages from. `held` asks for hands on a page."""
    aspect = pick(random, {0.75: 5, 0.5625: 2, 1.0: 1, random.uniform(0.5, 1): 3}) ** random.choice([1, -1])
    shape = round(math.sqrt(_PIXELS / aspect)), round(math.sqrt(_PIXELS * aspect))
    nothing = np.zeros(shape, np.float32)
    kind = pick(random, {"sheet": 1, "book": 3} if held else {"sheet": 54, "book": 33, "scan": 9, "bare": 4})
    if kind == "scan":
        return _scan(random, texts, shape)
    paper = random.uniform(0.6, 0.97)
    picture = ground(random, shape, paper).astype(np.float32)
    page = nothing
    spine = nothing
    if kind == "sheet":
        page = _lay_sheet(random, texts, picture, paper)
    elif kind == "book":
        page, spine = _lay_book(random, texts, picture, paper, 0.16 if held else 0.09)
    hand = nothing
    for _ in range(pick(random, {1: 2, 2: 1} if held else {0: 6.5, 1: 2.5, 2: 1})):
        hand = np.maximum(hand, _lay_hand(random, picture, page, gripping if held else resting))
    return LabelledScene(photographed(random, _lit(random, picture), 1.3), page, spine, hand)


def _scan(random: Generator, texts: Sequence[Gray], shape: Shape) -> LabelledScene:
    """A level page that fills the picture, or nearly, with the scanner's lid around it."""
    picture: Floats = layout(random, texts, shape[1], shape[0]) * random.uniform(0.8, 1.03)
    page: Floats = np.ones(shape, np.float32)
    if random.random() < 0.25:
        top, bottom, left, right = (random.integers(0, 30, 4) * (random.random(4) < 0.7)).tolist()
        lid = random.uniform(0, 0.3)
        picture = cv2.resize(np.pad(picture, ((top, bottom), (left, right)), constant_values=lid), shape[::-1])
        page = cv2.resize(np.pad(page, ((top, bottom), (left, right))), shape[::-1])
    picture = _lit(random, picture) if random.random() < 0.3 else picture
    return LabelledScene(photographed(random, picture, 0.7), page, 0 * page, 0 * page)


def _look_at(random: Generator, shape: Shape, width: float, middle: float = 0) -> _View:
    """A camera aimed at a rectangle that is 1 high and `width` wide, around x = `middle`."""
    tilt = random.normal(0, pick(random, {0.06: 3, 0.2: 4, 0.4: 3}), 2).clip(-0.75, 0.75)
    roll = random.normal(0, pick(random, {0.03: 4, 0.15: 3, 0.6: 3}))
    fits_better_turned = (shape[0] > shape[1]) != (width < 1)
    goes_against_the_fit = random.random() < 0.2
    if fits_better_turned != goes_against_the_fit:
        roll += math.pi / 2
    turn = cv2.Rodrigues(np.array([0, 0, roll]))[0] @ cv2.Rodrigues(np.array([*tilt, 0]))[0]
    distance = log_uniform(random, 1.1, 2.6) * max(1, width)
    camera = np.array([middle, 0, 0]) - distance * turn[2]
    seen = (np.array([(middle + x * width, y, 0) for x in (-0.5, 0.5) for y in (-0.5, 0.5)]) - camera) @ turn.T
    seen = seen[:, :2] / seen[:, 2:]
    fill = random.uniform(*pick(random, {(0.35, 0.7): 2, (0.7, 0.95): 4, (0.92, 1.08): 3.5, (1.05, 1.7): 1.5}))
    focal = fill * (shape[::-1] / np.ptp(seen, axis=0)).min()
    slack = np.abs(shape[::-1] - focal * np.ptp(seen, axis=0)) / 2
    centre = np.divide(shape[::-1], 2) - focal * (seen.min(axis=0) + seen.max(axis=0)) / 2
    centre += random.normal(0, 0.4, 2) * (slack + 6)
    rows, columns = np.ogrid[: shape[0], : shape[1]]
    right, down = ((columns - centre[0]) / focal).astype("f"), ((rows - centre[1]) / focal).astype("f")
    x, y, z = (a * right + b * down + c for a, b, c in turn.T.tolist())
    reach = -float(camera[2]) / np.maximum(z, 0.05)
    return _View(float(camera[0]) + reach * x, float(camera[1]) + reach * y, (camera * (1, 1, -1)).astype("f"))


def _lay_sheet(random: Generator, texts: Sequence[Gray], picture: Floats, paper: float) -> Floats:
    width = pick(random, {0.707: 4, 0.773: 3, random.uniform(0.16, 0.6): 1.8, random.uniform(0.6, 1.7): 1.5})
    view = _look_at(random, picture.shape, width)
    if random.random() < 0.15:
        _lay_board(random, picture, view, width)
    if random.random() < 0.1:  # another sheet, which the camera isn't aimed at
        angle = random.normal(0, 0.4)
        shift = random.choice([-1, 1]) * random.uniform(0.9, 1.5) * width
        x, y = view.x - float(shift), view.y - random.normal(0, 0.4)
        x, y = x * math.cos(angle) + y * math.sin(angle), y * math.cos(angle) - x * math.sin(angle)
        other = _within(x, y, -width / 2, width / 2)
        if other.sum() < 0.4 * _within(view.x, view.y, -width / 2, width / 2).sum():
            _cover(random, picture, other, paper * _printed(random, texts, x / width + 0.5, y, width))
    height, shading = _bent(random, view)
    x, y = view.lifted(height)
    page = _within(x, y, -width / 2, width / 2)
    _cover(random, picture, page, paper * shading * _printed(random, texts, x / width + 0.5, y, width))
    return page


def _bent(random: Generator, view: _View) -> tuple[Floats, Floats]:
    """A sheet's height above the desk, and its shading: flat, curled, folded or crumpled."""
    height = np.zeros_like(view.x)
    shading = np.ones_like(view.x)
    kind = pick(random, {"flat": 4, "curled": 2.5, "folded": 2.5, "crumpled": 2})
    for _ in range({"curled": 1, "folded": int(random.integers(1, 4))}.get(kind, 0)):
        angle = pick(random, {0: 2, math.pi / 2: 3, random.uniform(0, math.pi): 1.5}) + random.normal(0, 0.04)
        along = (view.x * math.cos(angle) + view.y * math.sin(angle) - random.normal(0, 0.15)).clip(-0.7, 0.7)
        if kind == "folded":
            height += random.normal(0, 0.16) * np.abs(along)
            shading *= 1 + random.normal(0, 0.06) * np.sign(along) / (1 + random.uniform(0, 8) * np.abs(along))
        else:
            wave = along * random.uniform(3, 8) + random.uniform(0, 2 * math.pi)
            height += random.uniform(0.015, 0.08) * np.sin(wave)
            shading *= 1 + random.normal(0, 0.12) * np.cos(wave)
    if kind == "crumpled":
        height += 0.012 * clouds(random, height.shape, 50) + 0.003 * clouds(random, height.shape, 15)
        shading *= 1 + log_uniform(random, 0.015, 0.09) * creases(random, height.shape)
    return height, shading


def _lay_book(
    random: Generator, texts: Sequence[Gray], picture: Floats, paper: float, thickest: float
) -> tuple[Floats, Floats]:
    """Draw a book and return its page and spine maps. Up to `thickest` of other pages show beside the open ones."""
    width = random.uniform(0.58, 0.85)
    if random.random() < 0.6:
        view = _look_at(random, picture.shape, 2 * width)
    else:
        view = _look_at(random, picture.shape, width * random.uniform(1, 1.25), random.choice([-0.47, 0.47]) * width)
    right = view.x > 0
    out = np.abs(view.x).clip(0, 1.3)

    def either(low: float, high: float) -> Floats:
        return np.asarray(np.where(right, *random.uniform(low, high, 2).astype(np.float32)))

    rise = np.exp(-out / either(0.03, 0.2))
    cradle = random.uniform(0.2, 0.7) if random.random() < 0.25 else 0
    x, y = view.lifted(either(0.3, 1) * random.uniform(0.02, 0.16) * (1 - rise) + (cradle + either(-0.2, 0.05)) * out)
    x = np.where(right, np.abs(x), -np.abs(x))
    if cradle or random.random() < 0.15:
        _lay_board(random, picture, _View(x, y, view.camera), 2 * width)
    thickness = either(0, thickest)
    block = width + thickness if random.random() < 0.8 else width
    if random.random() < 0.6:  # the cover
        rim = random.uniform(0.005, 0.04)
        cover = _within(x / (block + rim), (y + random.normal(0, 0.01)) / (1 + 2 * rim), -1, 1)
        _cover(random, picture, cover, np.full_like(x, random.uniform(0.03, 0.8)))
    stripes = np.interp(x, np.linspace(-1, 1, 260), random.normal(1, log_uniform(random, 0.02, 0.15), 260))
    edges = _within(x / block, y + random.normal(0, 0.25) * (np.abs(x) - width).clip(0), -1, 1)
    _cover(random, picture, edges, (paper * either(0.55, 1) * stripes).astype(np.float32))
    page = _within(x, y, -width, width)
    printed = np.where(right, *(_printed(random, texts, x / width + shift, y, width) for shift in (0, 1)))
    gutter = 1 - log_uniform(random, 0.05, 0.85) * np.exp(-out / log_uniform(random, 0.003, 0.03))
    picture += page * (paper * printed * gutter * (1 - either(-0.08, 0.4) * rise) * either(0.88, 1) - picture)
    off_spine = np.abs(view.x) / np.maximum(_steepness(view.x), 1e-6)
    return page, page * (1.5 - 1.5 * off_spine / _SPINE_WIDTH).clip(0, 1)


def _lay_board(random: Generator, picture: Floats, view: _View, width: float) -> None:
    """Draw a mat, a clipboard or a cradle: a larger rectangle in line with the page."""
    left, right = -width / 2 - random.uniform(0.02, 0.55), width / 2 + random.uniform(0.02, 0.55)
    board = _within(view.x, (view.y + random.normal(0, 0.05)) / random.uniform(1.1, 1.7), left, right)
    grain = 1 + random.uniform(0, 0.07) * clouds(random, picture.shape, 4, 10)
    _cover(random, picture, board, random.uniform(0.05, 0.9) * grain)


def _lay_hand(random: Generator, picture: Floats, page: Floats, limbs_of: Pose) -> Floats:
    """Draw an arm from beyond the picture, whose fingers rest on the page's edge, and return its map."""
    rim = np.argwhere((page > 0.2) & (page < 0.8))[:, ::-1]
    middle = np.divide(picture.shape[::-1], 2)
    tip = rim[random.integers(len(rim))] if len(rim) else random.uniform(0, 2 * middle)
    angle = math.atan2(*(tip - middle)[::-1]) + random.normal(0, 0.45)
    finger = max(5, math.sqrt(max(page.sum(), 0.15 * page.size)) * random.uniform(0.055, 0.11))
    placing = finger * np.array([[math.cos(angle), math.sin(angle)], [math.sin(angle), -math.cos(angle)]])
    drawn = np.zeros(picture.shape, np.uint8)
    for start, end, thickness in limbs_of(random):
        ends = (tip + np.array([start, end]) @ placing).astype(int).tolist()
        cv2.line(drawn, ends[0], ends[1], (255,), round(finger * thickness), cv2.LINE_AA)
    hand = drawn / np.float32(255)
    rounded = 1 - random.uniform(0.2, 1) * (1 - cv2.GaussianBlur(hand, (0, 0), finger / 4))
    skin = random.uniform(0.15, 0.85) * rounded * (1 + 0.08 * clouds(random, picture.shape, finger))
    if limbs_of is gripping:  # seen from closer, with knuckles and a side in shadow
        skin *= np.exp(
            0.04 * clouds(random, picture.shape, 2)
            + random.uniform(0, 0.25) * clouds(random, picture.shape, 3 * finger)
        )
    _cover(random, picture, hand, skin)
    return hand


def _within(x: Floats, y: Floats, left: float, right: float) -> Floats:
    """How much of each pixel lies between `left` and `right`, and within a page's height."""
    inside = np.minimum(np.minimum(x - left, right - x), 0.5 - np.abs(y))
    return np.asarray((0.5 + inside / np.maximum(_steepness(inside), 1e-4)).clip(0, 1), np.float32)


def _steepness(field: Floats) -> Floats:
    return cv2.magnitude(cv2.Sobel(field, -1, 1, 0), cv2.Sobel(field, -1, 0, 1)) / 8


def _printed(random: Generator, texts: Sequence[Gray], across: Floats, y: Floats, width: float) -> Floats:
    page = cv2.GaussianBlur(layout(random, texts, round(_PAGE_HEIGHT * width), _PAGE_HEIGHT), (0, 0), 0.6)
    places = (across * page.shape[1]).astype("f"), ((y + 0.5) * _PAGE_HEIGHT).astype("f")
    return cv2.remap(page, *places, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _cover(random: Generator, picture: Floats, area: Floats, levels: Floats) -> None:
    """Lay something on the picture, with the shadow that it casts where it doesn't lie flat."""
    softness = log_uniform(random, 0.7, 5)
    shift = np.hstack([np.eye(2), random.normal(0, softness, (2, 1))])
    shadow = cv2.warpAffine(cv2.GaussianBlur(area, (0, 0), softness), shift, area.shape[::-1], borderMode=1)
    picture *= 1 - log_uniform(random, 0.08, 0.6) * shadow * (0.8 + 0.5 * clouds(random, area.shape, 70)).clip(0, 1.4)
    picture += area * (levels - picture)


def _lit(random: Generator, picture: Floats) -> Floats:
    """The picture under uneven light, cast shadows, patches of sun and glare."""
    shape = picture.shape
    light = np.exp(log_uniform(random, 0.03, 0.3) * clouds(random, shape, 220))
    for _ in range(pick(random, {0: 5, 1: 4, 2: 1.5})):
        if random.random() < 0.5:
            is_shaded = clouds(random, shape, log_uniform(random, 50, 250)) > random.uniform(0, 1)
            cast: Floats = is_shaded.astype(np.float32)
        else:
            cast = np.zeros(shape, np.float32)
            corners = (random.uniform(-0.6, 1.6, (4, 2)) * shape[::-1]).astype(np.int32)
            cv2.fillConvexPoly(cast, cv2.convexHull(corners), (1,))
        penumbra = (2 * round(log_uniform(random, 1, 20)) + 1,) * 2
        cast = cv2.blur(cv2.blur(cast, penumbra), (3, 3))
        light *= 1 + (random.uniform(-0.72, -0.15) if random.random() < 0.85 else random.uniform(0.4, 2)) * cast
    picture = picture * light * (random.uniform(0.5, 1.2) / np.percentile(light[::8, ::8], 75))
    if random.random() < 0.12:
        picture += (0.4 * clouds(random, shape, 110) - 0.15).clip(0, 0.8) * (1 - picture)
    return np.asarray(picture, np.float32)
