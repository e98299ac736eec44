"""Even light, and what `--tone auto` keeps."""

import subprocess

import cv2
import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

import stream
from stream.image.bitmap import Bitmap
from stream.page.page import Page
from stream.page.recipe import Findings
from stream.page.tone.pictures import only_text
from stream.settings.groups import OutputSettings
from stream.sinks.formats import FORMATS
from tests.support.oracles import f_measure

PICTURE = np.s_[330:630, 80:480]
BAR = np.s_[660:760, 80:300]
BAND = np.s_[800:860, 80:700]
RED_PEN = np.s_[880:940, 60:700]
TEXT = np.s_[40:300, 40:760]
LINE = "Quiet harbour bridges carry 1,275 golden lanterns"


def write(page, top, colour=(25, 25, 25), size=26, words=LINE, left=90):
    picture = Image.fromarray(page)
    ImageDraw.Draw(picture).text((left, top), words, colour, ImageFont.load_default(size), stroke_width=size // 60)
    page[:] = picture


def plain_page():
    page = np.full((1100, 800, 3), 255, np.uint8)
    for top in range(60, 280, 40):
        write(page, top)
    return page


def rich_page():
    page = plain_page()
    random = np.random.default_rng(0)
    page[PICTURE] = cv2.resize(random.integers(20, 215, (7, 9, 3), np.uint8), (400, 300), interpolation=cv2.INTER_CUBIC)
    page[BAR] = (250, 220, 190)
    page[BAND] = (50, 50, 200)
    write(page, 815)
    write(page, 895, (40, 40, 220))
    return page


def photographed(page, shadow=0.0, light=(0.8, 0.8, 0.8)):
    y, x = np.indices(page.shape[:2])
    shade = 1 - shadow * ((x + 0.5 * y - 750) / 60).clip(0, 1)
    lit = cv2.GaussianBlur(page * shade[..., None] * light, (0, 0), 0.7)
    return (lit + np.random.default_rng(0).normal(0, 1.5, lit.shape)).clip(0, 255).astype(np.uint8)


def scanned(photo, tone, **settings):
    return stream.scan(
        photo, **{"tone": tone, "crop": False, "split": False, "scale": 1, "method": "percentile"} | settings
    )[0]


def error(image, truth, where):
    return np.abs(cv2.blur(image, (9, 9)).astype(int) - cv2.blur(truth, (9, 9)))[where][8:-8, 8:-8].mean()


@pytest.mark.parametrize("tone", ["colour", "auto"])
@pytest.mark.parametrize(("shadow", "light"), [(0, (0.8,) * 3), (0.5, (0.9,) * 3), (0.3, (0.5, 0.72, 0.9))])
def test_paper_is_white_and_pictures_keep_their_tones(tone, shadow, light):
    truth = rich_page()
    image = scanned(photographed(truth, shadow, light), tone).image
    assert np.percentile(image[960:], 1) > 245
    assert error(image, truth, PICTURE) < 10
    assert error(image, truth, BAR) < 10
    assert np.abs(np.median(image[BAND], axis=(0, 1)) - (50, 50, 200)).max() < 20


def test_gray_has_the_same_light():
    truth = cv2.cvtColor(rich_page(), cv2.COLOR_BGR2GRAY)
    assert error(scanned(photographed(rich_page(), 0.5), "gray").image, truth, PICTURE) < 10


def test_a_light_that_lacks_a_channel_leaves_no_cast():
    assert np.percentile(scanned(photographed(plain_page(), light=(0.9, 0.8, 0.01)), "colour").image[400:], 1) > 235


@pytest.mark.parametrize(("shadow", "light"), [(0, (0.8,) * 3), (0.6, (0.9,) * 3), (0.3, (0.35, 0.7, 0.9))])
def test_black_print_stays_as_it_is_in_two_levels(shadow, light):
    photo = photographed(plain_page(), shadow, light)
    assert np.array_equal(scanned(photo, "auto").image, scanned(photo, "bw").image)


def test_writing_is_in_flat_inks_and_only_writing_is_left_to_read():
    truth = rich_page()
    page = scanned(photographed(truth), "auto")
    assert set(np.unique(page.image[TEXT])) == {0, 255}
    ((blue, green, red),) = np.unique(page.image[RED_PEN][page.binary[RED_PEN] == 0], axis=0)
    assert red > 150 > 80 > max(blue, green)
    assert page.binary[PICTURE].all()
    assert f_measure(page.binary[BAND], np.where(truth[BAND][..., 2] < 110, 0, 255)) > 75


def test_a_caption_on_a_photograph_can_still_be_read():
    photograph = cv2.resize(np.random.default_rng(0).integers(0, 150, (20, 30), np.uint8), (600, 400))
    caption = np.zeros((400, 600, 3), np.uint8)
    write(caption, 200, (255,) * 3, 40, "Harbour at dawn")
    gray = np.maximum(photograph, caption[..., 0])
    text = only_text(np.where(gray > 140, 255, 0).astype(np.uint8), gray)
    assert f_measure(text, np.where(caption[..., 0] > 140, 0, 255)) > 90


@pytest.mark.parametrize("tone", ["colour", "auto"])
def test_a_dark_card_keeps_its_colour_and_its_text_is_ink(tone):
    card = np.full((500, 800, 3), (90, 35, 25), np.uint8)
    for top in range(60, 440, 50):
        write(card, top, (255,) * 3)
    page = scanned(photographed(card), tone, polarity="page")
    assert np.abs(np.median(page.image, axis=(0, 1)) - (90, 35, 25)).max() < 20
    assert f_measure(page.binary, np.where(card[..., 1] > 145, 0, 255)) > 80


@pytest.mark.parametrize("shape", [(1, 1), (2, 40), (37, 5), (4, 4)])
@pytest.mark.parametrize("tone", ["gray", "colour", "auto"])
@pytest.mark.parametrize("channels", [(), (3,)])
def test_any_size_has_a_tone(shape, tone, channels):
    photo = np.random.default_rng(0).integers(0, 256, shape + channels, np.uint8)
    assert scanned(photo, tone).image.shape[:2] == shape


@pytest.mark.parametrize("is_gray", [False, True])
def test_a_layered_pdf_is_small_and_shows_the_page(tmp_path, program, is_gray):
    photo = photographed(rich_page())
    photo = cv2.cvtColor(photo, cv2.COLOR_BGR2GRAY) if is_gray else photo
    pages = [scanned(photo, tone) for tone in ("auto", "colour")]
    layered, whole = (
        FORMATS["pdf"].file(
            [
                Page(
                    [Bitmap.of(each.binary)], [Bitmap.toned(each.image)], findings=Findings(is_layered=each is pages[0])
                )
            ],
            OutputSettings(dpi=100),
        )
        for each in pages
    )
    assert len(layered) < len(whole) / 2
    (tmp_path / "page.pdf").write_bytes(layered)
    subprocess.run(
        [program("pdftoppm"), "-r", "100", "-png", "-singlefile", "page.pdf", "page"], cwd=tmp_path, check=True
    )
    for file in ("page.png", "page.pdf"):  # Poppler, and PDFium
        drawn = stream.read_image(tmp_path / file, colour=not is_gray)
        assert error(cv2.resize(drawn, (800, 1100), interpolation=cv2.INTER_AREA), pages[0].image, np.s_[:]) < 3


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["png", "tiff", "pdf", "video"])
def test_a_run_may_have_pages_with_and_without_colour(inkstream, tmp_path, kind):
    (tmp_path / "photos").mkdir()
    for number, page in enumerate([rich_page(), plain_page()]):
        cv2.imwrite(f"photos/{number}.png", photographed(page))
    assert inkstream("run", "photos", "--tone", "auto", "--format", kind, "--out", "out", "--workers", 1)[0] == 0
    assert [Image.open(file).mode for file in sorted(tmp_path.glob("out/*/0*"))] == ["RGB", "1"]
    assert len(list(tmp_path.glob("out/*/pages*"))) == (kind in ("pdf", "video"))
