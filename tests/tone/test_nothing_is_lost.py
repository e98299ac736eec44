"""What a photo shows is on its page, or the page is in doubt. No generator of the networks draws these kinds."""

import cv2
import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

import stream
from stream.image.bitmap import Bitmap
from stream.page.ocr.tesseract import read_text
from stream.page.quality.metrics import words_found
from tests.geometry import drawn
from tests.support import sheets
from tools.measure_pages import lost_and_dirt

SIZE = 850, 1100
SMALL, LARGE = ImageFont.load_default(15), ImageFont.load_default(24)


def engineering_drawing(pen, random):
    pen.rectangle((40, 40, 810, 1060), outline=0, width=3)
    pen.rectangle((180, 250, 620, 600), outline=0, width=3)
    for x in range(180, 340, 12):
        pen.line((x, 600, x + 60, 480), (110,) * 3)
    for radius in (40, 75):
        pen.circle((480, 420), radius, outline=0, width=2)
    for x in range(150, 650, 26):
        pen.line((x, 420, x + 16, 420), (200, 60, 60))
    for y, text in ((200, "440.00"), (660, "R 75 H7")):
        pen.line((180, y, 620, y), (150,) * 3)
        pen.text((370, y - 22), text, 0, SMALL)
    for y in range(920, 1060, 35):
        pen.line((500, y, 810, y), 0)
        pen.text((510, y + 8), "bracket steel 1:2", 0, SMALL)


def comic(pen, random):
    for left, top in np.ndindex(2, 3):
        x, y = 50 + 385 * left, 50 + 340 * top
        colours = [tuple(random.integers(90, 250, 3).tolist()) for _ in range(3)]
        pen.rectangle((x, y, x + 365, y + 320), colours[0], 0, 4)
        pen.rectangle((x + 4, y + 240, x + 361, y + 316), colours[1])
        pen.circle((x + 110, y + 190), 60, colours[2], 0, 3)
        pen.ellipse((x + 150, y + 20, x + 350, y + 120), (255,) * 3, 0, 2)
        pen.text((x + 190, y + 50), "WHERE IS THE\nHARBOUR NOW?", 0, SMALL)


def ledger(pen, random):
    for y in range(120, 1040, 30):
        pen.line((40, y, 810, y), (170, 200, 235))
        pen.text((130, y + 8), " ".join(random.choice(drawn.WORDS, 4)), (30, 40, 130), SMALL)
        pen.text((660, y + 8), f"{random.uniform(0, 900):.2f}", (190, 30, 30) if y % 90 else 0, SMALL)
    for x in (110, 114, 640, 644, 740):
        pen.line((x, 60, x, 1040), (230, 140, 150))


def cardiogram(pen, random):
    for step, colour in ((10, (250, 205, 200)), (50, (235, 140, 135))):
        for at in range(0, 901, step):
            pen.line((50, 100 + at, 800, 100 + at), colour)
            pen.line((50 + min(at, 750), 100, 50 + min(at, 750), 1000), colour)
    x = np.arange(50, 800)
    for y in range(220, 1000, 180):
        pen.line(list(zip(x, y - 80 * np.exp(-((x % 130 - 60) ** 2) / 14) + 6 * np.sin(x / 12), strict=True)), 0, 2)
    pen.text((50, 55), "Lead II, 25 mm/s", 0, LARGE)


def certificate(pen, random):
    pen.rectangle((40, 40, 810, 1060), outline=(190, 160, 70), width=14)
    pen.text((425, 560), "COPY", (228,) * 3, ImageFont.load_default(230), "mm")
    for y in range(250, 800, 60):
        pen.text((425, y), " ".join(random.choice(drawn.WORDS, 6)), 0, LARGE, "mm")
    pen.regular_polygon((660, 920, 70), 12, fill=(200, 40, 45))
    pen.circle((660, 920), 45, outline=(245, 200, 200), width=2)
    pen.line([(130 + 6 * n, 930 + 25 * np.sin(n * n / 40)) for n in range(45)], (60, 70, 170), 2)


def sheet_music(pen, random):
    for top in range(120, 1000, 150):
        for y in range(top, top + 61, 15):
            pen.line((50, y, 800, y), 0)
        for x in range(90, 780, 60):
            y = top + int(random.integers(9)) * 7.5
            pen.ellipse((x - 10, y - 7, x + 10, y + 7), 0)
            pen.line((x + 9, y, x + 9, y - 50), 0, 2)


def flat(kind):
    sheet = Image.new("RGB", SIZE, "white")
    kind(ImageDraw.Draw(sheet), np.random.default_rng(0))
    return np.ascontiguousarray(np.asarray(sheet)[..., ::-1])


def photographed(page):
    """A shot of twice the size under warm light, with a hand's shadow."""
    large = cv2.resize(page, None, fx=1.6, fy=1.6).astype(np.float32)
    y, x = np.indices(large.shape[:2], np.float32)
    light = 0.85 - 0.3 * ((x + 0.6 * y - 1500) / 90).clip(0, 1)
    noise = 1.5 * np.random.default_rng(0).standard_normal(large.shape, np.float32)
    return cv2.convertScaleAbs(cv2.GaussianBlur(large, (0, 0), 0.8) * light[..., None] * (0.85, 0.95, 1) + noise + 8)


def shown(photo, **settings):
    image = stream.scan(photo, crop=False, split=False, scale=1, **settings)[0].image
    image = image if image.ndim == 3 else cv2.cvtColor(image, cv2.COLOR_GRAY2BGR)
    return cv2.resize(image, SIZE, interpolation=cv2.INTER_AREA)


KINDS = engineering_drawing, comic, ledger, cardiogram, certificate


@pytest.mark.parametrize("kind", KINDS)
def test_a_page_of_a_new_kind_keeps_its_edges_and_gets_no_dirt(kind):
    lost, dirt = lost_and_dirt(shown(photographed(flat(kind)), tone="auto"), flat(kind))
    assert lost < 3
    assert dirt < 1


@pytest.mark.parametrize("method", ["percentile", "learned"])
def test_note_heads_are_solid_in_two_levels(method):
    heads = cv2.erode(flat(sheet_music)[..., 0] ^ 255, np.ones((7, 7), np.uint8)) > 0
    settings = {"size": "large"} if method == "learned" else {}
    assert (shown(photographed(flat(sheet_music)), method=method, **settings)[heads] < 128).mean() > 0.99


def test_each_blurred_word_of_the_two_levels_shows_in_the_tones():
    blurred = cv2.GaussianBlur(sheets.photo(2), (0, 0), 3)
    plain, toned = (stream.scan(blurred, deblur=False, tone=tone)[0].image for tone in ("bw", "auto"))
    words = cv2.connectedComponents(cv2.dilate(~plain, np.ones((3, 9), np.uint8)))[1][plain == 0]
    kept, sizes = np.bincount(words, toned[plain == 0] < 250), np.bincount(words)
    assert len(sizes) > 50
    assert (kept > sizes / 2)[sizes > 200].all()


def test_print_that_runs_into_glare_is_in_doubt_and_a_white_scan_is_not():
    page = drawn.page("prose", np.random.default_rng(0))
    y, x = np.indices(page.shape)
    glare = 330 * np.exp(-((x - 500) ** 2 + (y - 600) ** 2) / 30_000)
    (warning,) = stream.scan((0.7 * page + glare).clip(0, 255).astype(np.uint8))[0].warnings
    assert warning.startswith("Glare has burnt out")
    assert stream.scan(page)[0].warnings == []


@pytest.mark.slow
def test_a_page_whose_words_ocr_doubts_is_in_doubt(program):
    program("tesseract")
    page = drawn.page("prose", np.random.default_rng(0), letter=18)
    smeared = cv2.GaussianBlur(page, (0, 0), 2.4)
    assert stream.scan(page, ocr=True)[0].warnings == []
    assert stream.scan(smeared, ocr=True, deblur=False, crop=False, split=False)[0].warnings


def scanned(data, name, **settings):
    return stream.scan(stream.read_image(data / "faults/pages" / name, colour=True), tone="auto", **settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("newspaper", 94),
        ("carbon_copy", 97),
        ("plastic_sleeve", 97),
        ("double_image", 90),
        ("folded_map", 25),
        ("security_card", 90),
        ("two_up_scan", 95),
        ("spiral_notebook", 90),
    ],
)
def test_the_sample_pages_are_read(data, program, name, least):
    program("tesseract")
    pages = scanned(data, f"{name}.jpg", ocr=True)
    truth = (data / f"faults/pages/{name}.txt").read_text("utf-8")
    assert words_found(" ".join(page.text for page in pages), truth) >= least
    assert not any("too small" in warning for page in pages for warning in page.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("cv_sidebar.png", 1),
        ("cv_on_desk.jpg", 1),
        ("two_up_scan.jpg", 2),
        ("spiral_notebook.jpg", 2),
        ("stacked.jpg", 2),
    ],
)
def test_the_sample_photos_give_their_pages(data, name, count):
    pages = scanned(data, name)
    assert len(pages) == count
    if name.startswith("cv"):
        assert pages[0].image.shape[1] / len(pages[0].image) == pytest.approx(850 / 1100, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["flicker_bands.jpg", "crumpled_shadow.jpg"])
def test_the_samples_with_bad_light_have_white_paper(data, name):
    (page,) = scanned(data, name)
    is_bare = cv2.erode(page.binary, np.ones((15, 15), np.uint8)) > 0
    assert (page.image[is_bare] < 230).mean() < 0.004


@pytest.mark.slow
def test_the_sample_chart_has_six_whole_bars(data):
    original = stream.read_image(data / "faults/pages/pale_bars.png", colour=True)
    (page,) = scanned(data, "pale_bars.png", scale=1)
    in_bars = cv2.erode((original.min(axis=2) < original[0, 0].min() - 5).view(np.uint8), np.ones((15, 15), np.uint8))
    assert cv2.connectedComponents(in_bars)[0] == 1 + 6
    assert (page.image.min(axis=2)[in_bars > 0] < 250).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "words"),
    [("dark_screen.png", 121), ("cv_sidebar.png", 200), ("band_red.jpg", 100), ("highlighter.jpg", 80)],
)
def test_the_samples_with_print_on_a_colour_are_read_in_two_levels(data, program, name, words):
    program("tesseract")
    binary = stream.binarize(stream.read_image(data / "faults/pages" / name))
    read = [read_text(Bitmap.of(each), layout=11).split() for each in (binary, ~binary)]
    print(name, [len(each) for each in read], read[0][:8], read[0][-5:])
    assert sum(word.isalpha() and len(word) > 3 for word in read[0]) >= words
