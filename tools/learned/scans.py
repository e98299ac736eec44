"""Real scans with ground truth, made worse in the ways that old pages are bad."""

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.random import Generator

from stream.image.pixels import Binary, Floats, Gray
from tools.learned import printing
from tools.learned.shots import compressed, ruling, to_levels
from tools.learned.textures import SIDE, creases, desk, mottle, sheet, stains
from tools.learned.writing import Hand, written
from tools.noise import clouds, log_uniform, pick

Scans = Sequence[tuple[Gray, Binary]]

_CUT = 640  # pixels; larger than a tile, so that the inputs have surroundings
_LEAST_CORRELATION = 0.5
_RIM = np.ones((7, 7), np.uint8)


def shows_its_ink(gray: Gray, truth: Binary) -> bool:
    """Whether the labelled ink can be seen. Some of SMADI's pictures were taken in infrared light, which hides it."""
    darkness = cv2.GaussianBlur(gray, (0, 0), 8).astype(np.float32) - gray
    return bool(np.corrcoef(darkness.ravel(), truth.ravel() < 128)[0, 1] > _LEAST_CORRELATION)


def worn_scan(random: Generator, scans: Scans) -> tuple[Gray, Floats]:
    """Part of a scan, and for each pixel how surely it is ink."""
    page, truth = _cut(random, scans)
    return _worn(random, page, truth, scans)


def old_print(random: Generator, scans: Scans) -> tuple[Gray, Floats]:
    """Generated type, unevenly inked, on the paper of a scan. Few of the real pages are printed."""
    size = log_uniform(random, 22, 110) if random.random() < 0.85 else log_uniform(random, 110, 400)
    cover = cv2.GaussianBlur(printing.prose(random, size, random.random() < 0.1).cover, (0, 0), 0.4 + size / 70)
    cover = cover / np.maximum(cv2.dilate(cover, np.ones((5, 5), np.uint8)), 0.2)  # hairlines take ink too
    ragged = cover * (1 + random.uniform(0.03, 0.22) * mottle(random, log_uniform(random, 2, 6)))
    cover = ((ragged - random.uniform(0.2, 0.45)) * 5 + 0.5).clip(0, 1)
    grain = random.uniform(0, 0.2) * mottle(random, log_uniform(random, 1.5, 8))
    ink = random.uniform(0.4, 0.92) * (
        0.9 + grain + random.uniform(0, 0.22) * mottle(random, log_uniform(random, 30, 300))
    )
    printed = cv2.GaussianBlur(1 - ink.clip(0.15, 0.95) * cover, (0, 0), random.uniform(0.5, 1.3 + size / 100))
    # The contests' labels take in a stroke's soft rim.
    truth = ((cv2.GaussianBlur(cover, (0, 0), 0.7) - 0.4) * 4 + 0.5).clip(0, 1)
    paper = _blank_page(random, scans)
    return _worn(random, printed * paper, truth, scans)


def old_hand(random: Generator, scans: Scans) -> tuple[Gray, Floats]:
    """Generated writing with a quill or a reed, on the paper of a scan."""
    hand = Hand.quill(random) if random.random() < 0.6 else Hand.reed(random)
    blur = random.uniform(0.55, 1.1 + hand.width / 9)
    strokes = written(random, hand, hand.height * random.uniform(2.6, 5))
    cover, amount = (cv2.GaussianBlur(each, (0, 0), blur) for each in strokes)
    amount = amount * (1 + random.uniform(0, 0.15) * mottle(random, log_uniform(random, 2, 12)))
    truth = _as_labelled(cover, blur)
    paper = _blank_page(random, scans)
    return _worn(random, paper * (1 - (random.uniform(0.45, 1.05) * amount).clip(0, 0.95)), truth, scans)


def soft_scan(random: Generator, scans: Scans) -> tuple[Gray, Floats]:
    """Part of a scan through a softer lens, which makes its labelled strokes wider."""
    blur = random.uniform(0.8, 1.9)
    page, cover = (cv2.GaussianBlur(each, (0, 0), blur) for each in _cut(random, scans))
    return _worn(random, np.asarray(page, np.float32), _as_labelled(cover, blur), scans)


def title_page(random: Generator, scans: Scans) -> tuple[Gray, Floats]:
    """A few words on grained card or leather, whose furrows look like strokes."""
    page, truth = _cut(random, scans)
    written = (mottle(random, 400, page.shape) * 20 - random.uniform(0, 14)).clip(0, 1)
    depth = _ink_depth(page, truth)
    furrows = np.abs(clouds(random, page.shape, log_uniform(random, 3, 14), log_uniform(random, 0.4, 2.5)))
    strength = depth * random.uniform(0.15, 0.5) * (1 + 0.35 * mottle(random, log_uniform(random, 8, 200), page.shape))
    grain = 1 - strength * cv2.GaussianBlur(np.exp(-4 * furrows), (0, 0), random.uniform(0.5, 1.1))
    return _worn(random, (written * page + (1 - written) * _bare_paper(page, truth)) * grain, written * truth, scans)


def pale_lines(random: Generator, scans: Scans) -> tuple[Gray, Floats]:
    """A scan on which some lines or words were written in a paler ink. They are as sharp as the others."""
    page, truth = _cut(random, scans)
    # Whole strokes change together, since an ink doesn't change within one.
    count, strokes, _, middles = cv2.connectedComponentsWithStats(cv2.dilate((truth > 0).view(np.uint8), _RIM))
    field = clouds(random, page.shape, log_uniform(random, 40, 160), stretch=log_uniform(random, 2, 20))
    x, y = np.nan_to_num(middles).astype(int).T
    is_pale = (field[y, x] > random.uniform(-0.5, 0.8)) & (np.arange(count) > 0)
    fading = cv2.GaussianBlur(is_pale[strokes.astype(int)].astype(np.float32), (0, 0), 1) * random.uniform(0.4, 0.75)
    page = page + fading * (_bare_paper(page, truth) - page)
    noise = log_uniform(random, 0.001, 0.012) * random.standard_normal(page.shape, np.float32)
    return to_levels(page * random.uniform(0.7, 1.05) + noise), truth


def smudged_scan(random: Generator, scans: Scans) -> tuple[Gray, Floats]:
    """A scan whose ink has run in places, into blots around its strokes. Some have dried with a darker rim."""
    page, truth = _cut(random, scans)
    is_wet = (4 * mottle(random, log_uniform(random, 60, 300), page.shape) - random.uniform(0, 4)).clip(0, 1)
    reach = log_uniform(random, 3, 16)
    run = np.roll(cv2.GaussianBlur(truth * is_wet, (0, 0), reach), random.normal(0, reach / 2, 2).astype(int), (0, 1))
    run = run / (run.max() + 0.01) * (1 + random.uniform(0.1, 0.4) * mottle(random, 1.5 * reach, page.shape))
    blots = ((run - random.uniform(0.05, 0.3)) * log_uniform(random, 2, 30)).clip(0, 1)
    rims = random.uniform(0, 0.6) * (blots - cv2.GaussianBlur(blots, (0, 0), 3)).clip(0)
    stain = (0.6 + 0.4 * run.clip(0, 1)) * blots + rims
    page = page * (1 - (random.uniform(0.3, 0.8) * _ink_depth(page, truth) * stain).clip(0, 0.7))
    return _worn(random, np.asarray(page, np.float32), truth, scans)


def thin_sheet(random: Generator, scans: Scans, is_tall: bool = False) -> tuple[Gray, Floats]:
    """A block of writing, and much more on the back. That is up to half as dark, and only a little softer."""
    if random.random() < 0.5:
        page, truth = _cut(random, scans)
    else:
        gray, truth = old_hand(random, scans)
        page = gray / np.float32(255)
    depth = _ink_depth(page, truth)
    written = (mottle(random, 500, page.shape) * 20 - random.uniform(-8, 10)).clip(0, 1)
    page = written * page + (1 - written) * _bare_paper(page, truth)
    if is_tall:  # so that a tile may show nothing but the back
        page, truth = np.vstack([page, _bare_paper(page, truth)[::-1]]), np.vstack([truth, 0 * truth])
        written = np.vstack([written, written])
    back = np.rot90(_other_side(random, scans, (max(page.shape),) * 2), int(random.integers(2)))
    page = page * (1 - random.uniform(0.3, 0.68) * depth * _tiled(cv2.GaussianBlur(back, (0, 0), 0.9), page.shape))
    noise = log_uniform(random, 0.001, 0.012) * random.standard_normal(page.shape, np.float32)
    gray = to_levels(page.clip(0) ** log_uniform(random, 0.8, 1.3) * random.uniform(0.45, 1.05) + noise)
    if random.random() < 0.4:
        gray = compressed(random, gray)
    return gray, written * truth


def coarse_scan(random: Generator, scans: Scans) -> tuple[Gray, Floats]:
    """A scan at so few dots an inch that hairlines are narrower than a pixel. Their labels are still two or three."""
    gray, truth = scans[int(random.integers(len(scans)))]
    scale = random.uniform(0.4, 0.75)
    blur = random.uniform(0.7, 1.1)
    page, cover = (
        cv2.GaussianBlur(cv2.resize(each, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA), (0, 0), blur)
        for each in (gray / np.float32(255), (truth < 128).astype(np.float32))
    )
    top, left = (int(random.integers(max(1, side - _CUT))) for side in page.shape)
    part = np.s_[top : top + _CUT, left : left + _CUT]
    return _worn(random, np.asarray(page[part], np.float32), _as_labelled(cover[part], blur), scans)


def _ink_depth(page: Floats, truth: Floats) -> float:
    """How much darker than its paper a scan's ink is, from 0 to 1."""
    return 1 - float(np.median(page[truth > 0.5]) / np.percentile(page, 70)) if truth.max() > 0.5 else 0.5


def _blank_page(random: Generator, scans: Scans) -> Floats:
    """The bare paper of any scan, at the size of a generated page."""
    page, truth = _cut(random, scans)
    return _bare_paper(_tiled(page, (SIDE, SIDE)), _tiled(truth, (SIDE, SIDE)))


def _as_labelled(cover: Floats, blur: float) -> Floats:
    """The truth as the contests label it: out to where a stroke's edge is steepest, however thin the pen was."""
    peak = np.maximum(cv2.dilate(cover, np.ones((2 * round(blur + 1) + 1,) * 2, np.uint8)), 0.2)
    return np.asarray(((cover / peak - 0.42) * 4 * blur + 0.5).clip(0, 1))


def _worn(random: Generator, page: Floats, truth: Floats, scans: Scans) -> tuple[Gray, Floats]:
    shape = page.shape
    level = float(np.percentile(page, 70))
    if random.random() < 0.3:  # faded
        page = level + (page - level) * (random.uniform(0.5, 1) + 0.2 * mottle(random, 150, shape)).clip(0.3, 1.1)
    depth = 1 - float(np.median(page[truth > 0.5])) / level if truth.max() > 0.5 else 0.5
    is_mostly_bare = random.random() < 0.2
    if is_mostly_bare:  # a few words, and show-through all around them
        written = (mottle(random, 400, shape) * 20 - random.uniform(0, 12)).clip(0, 1)
        page = written * page + (1 - written) * _bare_paper(page, truth)
        truth = written * truth
    if is_mostly_bare or random.random() < 0.25:
        share = random.uniform(0.15, 0.45 if is_mostly_bare else 0.6)
        page = page * (1 - share * depth * _other_side(random, scans, shape))
    if random.random() < 0.2:
        page = page * stains(random, shape)
    if random.random() < 0.25:  # coarse fibres, or a cloth cover
        page = page * (1 + depth * random.uniform(0.03, 0.2) * mottle(random, log_uniform(random, 1.5, 9), shape))
    if random.random() < 0.08:  # grime, or the grain of a copy where it is dark
        soiled = (0.5 * mottle(random, log_uniform(random, 150, 600), shape) + random.uniform(-0.1, 0.4)).clip(0, 1)
        grain = 1 + random.uniform(0.2, 0.5) * mottle(random, log_uniform(random, 1.5, 5), shape)
        page = page * (1 - (random.uniform(0.25, 0.6) * soiled * grain).clip(0, 0.9))
    if random.random() < 0.06:
        lines = cv2.GaussianBlur(ruling(random, random.uniform(40, 130)), (0, 0), 0.8)
        page = page * (1 - depth * random.uniform(0.1, 0.4) * _tiled(lines, shape))
    if random.random() < 0.1:
        page = page * creases(random, shape)
    if random.random() < 0.15:
        inside = sheet(random, shape)
        page = page * inside + (1 - inside) * desk(random, shape) * random.uniform(0.2, 1)
        truth = truth * inside
    page = page.clip(0) ** log_uniform(random, 0.7, 1.45) * random.uniform(0.7, 1.1)
    gray = to_levels(page + log_uniform(random, 0.001, 0.02) * random.standard_normal(shape, np.float32))
    if random.random() < 0.2:
        gray = compressed(random, gray)
    return gray, truth


def _other_side(random: Generator, scans: Scans, shape: tuple[int, ...]) -> Floats:
    """How much of a mirrored page's ink seeps through, from 0 to about 1."""
    kind = pick(random, {"print": 3, "reed": 2, "scan": 5})
    if kind == "reed":
        hand = Hand.reed(random)
        ink = written(random, hand, hand.height * random.uniform(2.6, 5))[1]
    else:
        ink = printing.prose(random, log_uniform(random, 25, 90)).cover if kind == "print" else _cut(random, scans)[1]
    seep = cv2.GaussianBlur(_tiled(ink[:, ::-1], shape), (0, 0), log_uniform(random, 0.8, 3))
    patchy = 1 + random.uniform(0.1, 0.45) * mottle(random, log_uniform(random, 4, 40), shape)
    return np.asarray((seep * patchy).clip(0, 1.2))


def _bare_paper(page: Floats, truth: Floats) -> Floats:
    """A scan with its ink painted over by the paper around it."""
    is_paper = 1 - cv2.dilate((truth > 0).astype(np.float32), np.ones((7, 7), np.uint8))
    weight = cv2.blur(is_paper, (41, 41))
    around = (cv2.blur(page * is_paper, (41, 41)) + 0.01 * np.percentile(page, 70)) / (weight + 0.01)
    grain = np.roll((page - around) * is_paper, (37, 53), (0, 1))
    return np.asarray(np.where(is_paper > 0, page, around + grain), np.float32)


def _cut(random: Generator, scans: Scans) -> tuple[Floats, Floats]:
    """Part of any scan and of its ink, both from 0 to 1, resized and turned."""
    gray, truth = scans[int(random.integers(len(scans)))]
    scale = random.choice([1, log_uniform(random, 0.6, 1.6), log_uniform(random, 1.6, 4.5)], p=[0.45, 0.43, 0.12])
    top, left = (int(random.integers(max(1, side - _CUT / scale))) for side in gray.shape)
    part = np.s_[top : top + int(_CUT / scale), left : left + int(_CUT / scale)]
    turns = random.choice(4, p=[0.6, 0.1, 0.2, 0.1])
    mirror = random.choice([1, -1], p=[0.9, 0.1])
    page, ink = (
        np.ascontiguousarray(np.rot90(cv2.resize(each, None, fx=float(scale), fy=float(scale)), turns)[:, ::mirror])
        for each in (gray[part] / np.float32(255), (truth[part] < 128).astype(np.float32))
    )
    return page, ((ink - 0.5) * max(float(scale), 1) + 0.5).clip(0, 1)


def _tiled(image: Floats, shape: tuple[int, ...]) -> Floats:
    gaps = [(0, max(0, wanted - side)) for wanted, side in zip(shape, image.shape, strict=True)]
    return np.pad(image, gaps, "reflect")[: shape[0], : shape[1]]
