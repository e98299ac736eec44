"""Generated camera shots: print on paper, under some light, through a lens and a phone's processing."""

import cv2
import numpy as np
from numpy.random import Generator

from stream.image.pixels import Floats, Gray
from tools.learned import printing
from tools.learned.textures import SIDE, creases, desk, mottle, sheet, stains
from tools.learned.writing import Hand, written
from tools.noise import log_uniform

_SPREAD_SIDE = 65


def camera_page(random: Generator) -> tuple[Gray, Floats]:
    """A shot, and for each pixel how surely it is ink."""
    size = log_uniform(random, 12, 38) if random.random() < 0.85 else log_uniform(random, 30, 90)
    return _shot(random, _any_print(random, size), size)


def two_sided(random: Generator) -> tuple[Gray, Floats]:
    """A shot of thin paper, whose front is often bare where its back is printed."""
    size = log_uniform(random, 16, 60)
    cover = printing.prose(random, size).cover * (part_of_page(random) if random.random() < 0.7 else 1)
    ink = random.uniform(0.65, 0.95)
    tone = (1 - ink * cover) * (1 - ink * random.uniform(0.1, 0.36) * other_side(random, size, is_printed=True))
    return _shot(random, printing.Print(tone, cover), size * 0.6)


def half_bare(random: Generator) -> tuple[Gray, Floats]:
    """A tall sheet with black print on one half. The other has pale or soft print, or only the back showing through."""
    size = log_uniform(random, 16, 50)
    upper, lower = (printing.prose(random, size).cover for _ in range(2))
    ink = random.uniform(0.65, 0.95)
    is_two_sided = random.random() < 0.6
    is_written = not is_two_sided or random.random() < 0.2
    paler = random.uniform(0.55 if is_two_sided else 0.15, 0.8) * is_written
    soft = cv2.GaussianBlur(lower, (0, 0), size * log_uniform(random, 0.01, 0.06))
    tone = 1 - ink * np.vstack([upper, paler * soft])
    if is_two_sided:
        back = other_side(random, size, is_printed=True)
        tone *= 1 - ink * random.uniform(0.1, 0.4) * np.vstack([back, np.roll(back, SIDE // 3, axis=1)])
    light = cv2.resize(_light(random), tone.shape[::-1])
    gray = _processed(random, _through_lens(random, tone * light, size * 0.4), most_noise=0.015)
    return gray, np.vstack(
        [printing.Print(1 - upper, upper).truth, printing.Print(1 - lower, lower).truth * is_written]
    )


def out_of_focus(random: Generator) -> tuple[Gray, Floats]:
    """A page so blurred that its print is as soft as show-through. Its strokes can't be told, so the truth is bold."""
    size = log_uniform(random, 14, 36)
    page = _any_print(random, size)
    blur = size * random.uniform(0.07, 0.17)
    scene = cv2.GaussianBlur(page.tone * _light(random), (0, 0), blur)
    smear = cv2.GaussianBlur(page.truth, (0, 0), 0.6 * blur)
    darkest = cv2.dilate(smear, np.ones((round(4 * blur),) * 2, np.uint8))
    return _processed(random, scene, most_noise=0.012), np.asarray((8 * smear / (darkest + 0.03) - 4).clip(0, 1))


def on_a_desk(random: Generator) -> tuple[Gray, Floats]:
    """A sheet on a desk, whose grain is no ink."""
    size = log_uniform(random, 14, 40)
    return _shot(random, _any_print(random, size), size, on_desk=1)


def with_a_margin(random: Generator) -> tuple[Gray, Floats]:
    """A sheet that fills the picture but for strips of the desk, which look much like printed bands."""
    size = log_uniform(random, 14, 40)
    page = _any_print(random, size)
    corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
    margins = random.uniform(-30, 60, 2) + random.normal(0, 8, (4, 2))
    outline = corners * SIDE + (1 - 2 * corners) * margins
    inside = cv2.fillConvexPoly(np.zeros((SIDE, SIDE), np.float32), outline.astype(np.int32), (1,))
    printed = cv2.erode(inside, np.ones((int(random.integers(25, 120)),) * 2, np.uint8))
    scene = inside * (1 - printed * (1 - page.tone)) + (1 - inside) * desk(random)
    return _processed(random, _through_lens(random, scene * _light(random), size * 1.5)), page.truth * printed


def pale_inks(random: Generator) -> tuple[Gray, Floats]:
    size = log_uniform(random, 14, 50)
    return _shot(random, printing.inks(random, size), size * 0.6, two_sided=0)


def chart(random: Generator) -> tuple[Gray, Floats]:
    size = log_uniform(random, 14, 40)
    return _shot(random, printing.solids(random, size), size)


def receipt(random: Generator) -> tuple[Gray, Floats]:
    size = log_uniform(random, 18, 60)
    return _shot(random, printing.till_roll(random, size), size * 0.6, two_sided=0.5)


def note(random: Generator, is_smeared: bool = False) -> tuple[Gray, Floats]:
    page, height = handwritten(random, is_smeared)
    return _shot(random, page, min(height, 25), two_sided=0)


def handwritten(random: Generator, is_smeared: bool = False) -> tuple[printing.Print, float]:
    """Ballpoint, pencil or felt pen, often in two colours and on ruled paper; and the height of its letters.

    A phone's noise filter smears the letters that were written lightly, until they look much like show-through.
    """
    hand = Hand.ballpoint(random)
    pitch = hand.height * random.uniform(2.2, 4)
    second_ink = random.uniform(0.3, 1) if random.random() < 0.4 else 1
    cover, amount = written(random, hand, pitch * random.choice([1, 1, 1, 3]), second_ink)
    ink = random.uniform(max(0.22, 0.25 / second_ink), 0.95)
    amount *= (1 + random.uniform(0, 0.28) * mottle(random, log_uniform(random, 1.5, 5))).clip(0.3, 1.5)
    if is_smeared:
        lightly = (mottle(random, hand.height * random.uniform(1.5, 6)) * 0.8 + random.uniform(0, 0.6)).clip(0, 1)
        soft = cv2.GaussianBlur(amount, (0, 0), max(hand.width, 2) * random.uniform(0.3, 0.75))
        amount = amount + lightly * (soft * random.uniform(0.55, 1) - amount)
    tone = 1 - (ink * amount).clip(0, 0.95)
    if random.random() < 0.65:
        tone *= 1 - min(0.6 * ink, 0.33) * random.uniform(0.3, 1) * ruling(random, pitch)
    if random.random() < 0.35 and not is_smeared:
        tone *= 1 - ink * second_ink * random.uniform(0.08, 0.3) * other_side(random, 0, is_printed=False)
    return printing.Print(tone, cover), hand.height


def close_up(random: Generator) -> tuple[Gray, Floats]:
    """A shot of many megapixels through a soft lens. Its pale ink must not be taken for show-through."""
    size = log_uniform(random, 38, 125)
    page = printing.inks(random, size)
    tone = cv2.GaussianBlur(page.tone, (0, 0), size * random.uniform(0.01, 0.055))
    return _shot(random, printing.Print(tone, page.cover), size)


def glossy_page(random: Generator) -> tuple[Gray, Floats]:
    """A shot of toner that mirrors a lamp, and is then hardly darker than the paper."""
    size = log_uniform(random, 15, 50)
    cover = printing.prose(random, size).cover
    gloss = (mottle(random, log_uniform(random, 200, 500)) * 0.7 + random.uniform(0.5, 1.1)).clip(0, 1)
    ink = random.uniform(0.5, 0.9) ** (1 - gloss) * log_uniform(random, 0.07, 0.2) ** gloss
    tone = 1 - ink * cover * (1 + random.uniform(0, 0.25) * gloss * mottle(random, 2))
    scene = _through_lens(random, tone * random.uniform(0.6, 0.93), size / 3)
    return _processed(random, scene, most_noise=0.012), printing.Print(tone, cover).truth


def _shot(
    random: Generator, page: printing.Print, size: float, two_sided: float = 0.15, on_desk: float = 0.15
) -> tuple[Gray, Floats]:
    """A photo of the page, and its truth. The last two are the chances of a back that shows through, and of a desk."""
    tone = page.tone
    truth = page.truth
    scene = tone * _paper(random, size, tone, two_sided)
    if random.random() < on_desk:
        inside = sheet(random)
        grain = 1 + log_uniform(random, 0.02, 0.3) * mottle(random, log_uniform(random, 1.5, 6))
        printed = cv2.erode(inside, np.ones((15, 15), np.uint8))
        scene = inside * (1 - printed * (1 - scene)) + (1 - inside) * desk(random) * grain
        truth = truth * printed
    scene = scene * _light(random)
    if random.random() < 0.15:
        glare = (mottle(random, 160) * 0.5 - 0.1).clip(0, 0.85)
        scene = scene * (1 - glare) + glare * random.uniform(0.85, 1.1)
    return _processed(random, _through_lens(random, scene, size)), truth


def to_levels(scene: Floats) -> Gray:
    """Brightness from 0 to 1 as 8-bit gray."""
    return np.asarray(np.rint(scene * 255).clip(0, 255), np.uint8)


def compressed(random: Generator, gray: Gray) -> Gray:
    """The picture after a JPEG encode of any usual quality."""
    jpeg = cv2.imencode(".jpg", gray, [cv2.IMWRITE_JPEG_QUALITY, int(random.integers(45, 96))])[1]
    return np.asarray(cv2.imdecode(jpeg, cv2.IMREAD_GRAYSCALE))


def _any_print(random: Generator, size: float) -> printing.Print:
    kind = random.choice(["form", "prose", "headlines", "blank"], p=[0.66, 0.26, 0.04, 0.04])
    if kind == "form":
        return printing.form(random, size)
    if kind == "blank":
        return printing.Print(np.ones((SIDE, SIDE), np.float32), np.zeros((SIDE, SIDE), np.float32))
    cover = printing.prose(random, size, headlines=kind == "headlines").cover
    strong = kind == "headlines" or random.random() < 0.7
    ink = np.full_like(cover, random.uniform(0.7, 0.97) if strong else random.uniform(0.3, 0.7))
    if kind == "prose" and random.random() < 0.3:  # pencil, a dry ribbon, or thermal paper
        ink *= (0.8 + random.uniform(0, 0.2) * mottle(random, 2) + 0.25 * mottle(random, 200)).clip(0.25, 1)
    return printing.Print(1 - ink * cover, cover)


def _paper(random: Generator, size: float, tone: Floats, two_sided: float) -> Floats:
    paper = 1 + random.uniform(0, 0.015) * mottle(random, log_uniform(random, 1.5, 30))
    ink = 1 - float(tone.min())
    if random.random() < two_sided:
        paper *= 1 - ink * random.uniform(0.04, 0.17) * other_side(random, size, is_printed=True)
    if random.random() < 0.08:
        paper *= stains(random)
    if random.random() < 0.05:
        paper *= 1 - ink * random.uniform(0.08, 0.28) * ruling(random, size * random.uniform(1.2, 2))
    return paper


def _light(random: Generator) -> Floats:
    """A map of the light on a page. Coloured light is dim light, once the picture is gray."""
    light = np.exp(random.uniform(0, 0.2) * mottle(random, 300))
    if random.random() < 0.35:
        shadow = (mottle(random, log_uniform(random, 120, 500)) > random.uniform(0, 0.8)).astype(np.float32)
        soft = round(log_uniform(random, 5, 60))
        light *= 1 - random.uniform(0.2, 0.72) * cv2.blur(cv2.blur(shadow, (soft, soft)), (soft, soft))
    if random.random() < 0.35:
        light *= creases(random)
    return np.asarray(light / light.max() * random.uniform(0.35, 1.05))


def _through_lens(random: Generator, scene: Floats, size: float) -> Floats:
    blur = random.uniform(0.3, 0.9) if random.random() < 0.35 else random.uniform(0.5, min(0.5 + 0.07 * size, 5))
    gamma = 2.2 if random.random() < 0.45 else 1  # a lens blurs light, not levels
    light: Floats = scene.clip(0).astype(np.float32) ** gamma
    kind = random.choice(["soft", "out of focus", "shaken"], p=[0.52, 0.1, 0.38])
    if kind == "soft":
        light = cv2.GaussianBlur(light, (0, 0), blur)
    else:
        spread = _disc(blur) if kind == "out of focus" else _shake(random, min(size, 45) * random.uniform(0.08, 0.36))
        light = cv2.filter2D(light, -1, _halved(spread, softness=random.uniform(1, 1.2 + size / 16))).clip(0)
    return np.asarray(light ** (1 / gamma))


def _disc(blur: float) -> Floats:
    spread = np.zeros((_SPREAD_SIDE, _SPREAD_SIDE), np.uint8)
    cv2.circle(spread, (_SPREAD_SIDE // 2,) * 2, max(1, round(3.4 * blur)), 255, -1, cv2.LINE_AA)
    return spread.astype(np.float32)


def _shake(random: Generator, length: float) -> Floats:
    """Where a hand takes each point while the shutter is open. Its path bends, and its pace changes."""
    time = np.linspace(-1, 1, 200)
    direction = random.uniform(0, 2 * np.pi) + random.normal(0, 0.6) * time + random.normal(0, 0.4) * time**2
    pace = np.exp(random.normal(0, 0.5) * time + random.normal(0, 0.6) * time**2)
    path = np.cumsum(pace * np.array([np.cos(direction), np.sin(direction)]), axis=1) * 2 * length / pace.sum()
    edges = np.arange(_SPREAD_SIDE + 1) - _SPREAD_SIDE / 2
    x, y = path - path.mean(axis=1, keepdims=True)
    return np.asarray(np.histogram2d(y, x, (edges, edges))[0], np.float32)


def _halved(spread: Floats, softness: float) -> Floats:
    """A point spread function at its true size, from one that was drawn at twice the size."""
    halved = cv2.GaussianBlur(spread, (0, 0), softness)[::2, ::2]
    return np.asarray(halved / halved.sum())


def _processed(random: Generator, scene: Floats, most_noise: float = 0.028) -> Gray:
    """The scene after a sensor's noise, a phone's smoothing, sharpening and tone curve, JPEG, and resampling."""
    noise = cv2.GaussianBlur(random.standard_normal(scene.shape, np.float32), (0, 0), random.uniform(0.2, 1))
    strength = log_uniform(random, 0.001, most_noise) * float(scene.max())
    scene = scene + noise * (strength / float(noise.std()))
    if random.random() < 0.3:
        scene = cv2.bilateralFilter(scene, 5, 2 * strength + 0.01, 2)
    if random.random() < 0.55:
        scene += random.uniform(0.2, 1.5) * (scene - cv2.GaussianBlur(scene, (0, 0), random.uniform(0.8, 2.5)))
    black = random.uniform(0, 0.2) * float(np.mean(scene)) if random.random() < 0.3 else 0
    gray = to_levels((scene - black) / (1 - black))
    if random.random() < 0.5:
        gray = compressed(random, gray)
    return cv2.GaussianBlur(gray, (3, 3), random.uniform(0.4, 0.7)) if random.random() < 0.4 else gray


def other_side(random: Generator, size: float, is_printed: bool) -> Floats:
    """How much of the back's writing shows, from 0 to about 1. It is mirrored, and the paper blurs it."""
    if not is_printed:
        hand = Hand.ballpoint(random)
        back = written(random, hand, hand.height * random.uniform(2.4, 4))[1]
        size = 8 * hand.width
    elif random.random() < 0.7:
        back = printing.prose(random, size * random.uniform(0.8, 1.3)).cover
    else:  # an advertisement, as on a till roll
        back = printing.form(random, size * random.uniform(1, 3)).cover
    seen = cv2.GaussianBlur(back[:, ::-1], (0, 0), max(0.9, size * random.uniform(0.035, 0.09)))
    return np.asarray(seen / max(float(np.percentile(seen, 99)), 0.3) * (1 + 0.1 * mottle(random, 6)))


def ruling(random: Generator, pitch: float) -> Floats:
    """A map of a notepad's lines or squares, from 0 to 1."""
    y, x = np.indices((SIDE, SIDE), np.float32)
    angle = random.normal(0, 0.04) + (np.pi / 2 if random.random() < 0.15 else 0)
    bend = random.uniform(0, 3) * mottle(random, 400)
    width = random.uniform(0.9, 1.3 + pitch / 30)
    is_squared = random.random() < 0.35
    step = pitch / 2 if is_squared and pitch > 30 else pitch
    lines = np.zeros((SIDE, SIDE), np.float32)
    for direction in (angle, angle + np.pi / 2)[: 1 + is_squared]:
        across = y * float(np.cos(direction)) + x * float(np.sin(direction)) + bend + random.uniform(0, step)
        lines = np.maximum(lines, ((width + 1) / 2 - np.abs(across % step - step / 2)).clip(0, 1))
    return np.asarray(lines * (1 + random.uniform(0, 0.15) * mottle(random, log_uniform(random, 2, 200))))


def part_of_page(random: Generator) -> Floats:
    """A mask that is 1 on one side of a level line, and 0 on the other."""
    return np.asarray((np.arange(SIDE) < random.uniform(0.3, 0.7) * SIDE)[:: random.choice([1, -1]), None], np.float32)
