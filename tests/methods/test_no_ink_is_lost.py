"""What a reader can see must survive the main methods' defaults, and nothing else should appear."""

import re

import cv2
import numpy as np
import pytest
import segno
from PIL import Image, ImageDraw, ImageFont

import stream
from stream.image.bitmap import Bitmap
from stream.page import kernels
from stream.page.methods import make_method
from stream.page.methods.local_ink import Cells, behind_solids
from stream.page.ocr.tesseract import read_text
from stream.sources.scene import Scene
from tests.support.oracles import as_binary, f_measure

main_methods = pytest.mark.parametrize("method", ["percentile", "guided-sauvola", "learned"])
followers = pytest.mark.parametrize("method", ["percentile", "guided-sauvola"])

WORDS = "Quiet harbour bridges carry 1,275 golden lanterns"


def letters(shape, tops, size=30, words=WORDS, bold=0):
    """How much of each pixel the lines of text cover."""
    sheet = Image.new("L", shape[::-1])
    for top in tops:
        ImageDraw.Draw(sheet).text((60, top), words, 255, ImageFont.load_default(size), stroke_width=bold)
    return np.asarray(sheet) / 255


def written_page(shape=(640, 880)):
    """The share of the light that a page returns, with three black lines at its top."""
    return 1 - 0.88 * letters(shape, (30, 75, 120))


def photographed(page, noise=2, blur=0.7):
    lit = cv2.GaussianBlur(page * np.linspace(190, 235, page.shape[1]), (0, 0), blur)
    return (lit + np.random.default_rng(0).normal(0, noise, page.shape)).clip(0, 255).astype(np.uint8)


@main_methods
@pytest.mark.parametrize("depth", [0.15, 0.3, 0.5])
def test_pale_ink_beside_black_ink(method, depth):
    pale = letters((640, 880), (200, 245))
    binary = stream.binarize(photographed(written_page() - depth * pale, noise=1.5), method)
    assert f_measure(binary[190:], as_binary(pale > 0.5)[190:]) > 80


@main_methods
def test_words_under_glare(method):
    ink = letters((400, 880), range(30, 360, 45))
    glare = 0.8 * np.exp(-np.sum((np.indices(ink.shape).T - (200, 450)).T ** 2, axis=0) / 40_000)
    binary = stream.binarize(photographed(1 - 0.88 * ink * (1 - glare)), method)
    assert f_measure(binary[glare > 0.6], as_binary(ink > 0.5)[glare > 0.6]) > 80


@main_methods
@pytest.mark.parametrize("module", [4, 6, 13])
def test_a_qr_code_decodes(method, module):
    code = cv2.QRCodeEncoder.create().encode("invoice 20417").repeat(module, 0).repeat(module, 1)
    page = written_page()
    page[220 : 220 + len(code), 100 : 100 + len(code)] -= 0.88 * (code < 128)
    assert cv2.QRCodeDetector().detectAndDecode(stream.binarize(photographed(page), method)[190:])[0] == "invoice 20417"


@main_methods
def test_a_headline_above_small_print_is_solid(method):
    headline = letters((640, 880), [200], 330, "News", bold=12)
    binary = stream.binarize(photographed(written_page() - 0.88 * headline), method)
    assert f_measure(binary[190:], as_binary(headline > 0.5)[190:]) > 97


@main_methods
@pytest.mark.parametrize("tone", [0.1, 0.45])
def test_boxes_are_solid_and_their_white_text_is_legible(method, tone):
    boxes = np.zeros((640, 880))
    text = letters((640, 880), [213])
    boxes[200:262, 30:850] = boxes[300:330, 60:200] = boxes[300:600, 260:600] = 1
    binary = stream.binarize(photographed(written_page() - (1 - tone) * (boxes - text)), method)
    assert f_measure(binary[280:], as_binary(boxes)[280:]) > 98.5
    assert f_measure(~binary[204:258, 34:846], as_binary(text > 0.5)[204:258, 34:846]) > 80


@main_methods
def test_a_picture_leaves_some_ink(method):
    page = written_page()
    page[220:580, 150:700] = cv2.resize(np.random.default_rng(0).uniform(0.15, 0.6, (6, 9)), (550, 360))
    assert (stream.binarize(photographed(page), method)[220:580, 150:700] == 0).mean() > 0.5


@main_methods
@pytest.mark.parametrize("softness", [0.7, 8])
def test_a_shadow_or_a_marker_with_text_in_it_is_no_solid(method, softness):
    ink = letters((400, 880), range(30, 360, 45))
    shade = np.zeros((400, 880))
    shade[110:300, 200:600] = 0.45
    binary = stream.binarize(photographed((1 - 0.88 * ink) * (1 - cv2.GaussianBlur(shade, (0, 0), softness))), method)
    assert f_measure(binary[130:280, 220:580], as_binary(ink > 0.5)[130:280, 220:580]) > 80


@main_methods
@pytest.mark.parametrize(("level", "noise"), [(12, 3), (25, 5)])
def test_a_dark_noisy_border_has_no_speckle(method, level, noise):
    gray = np.random.default_rng(1).normal(level, noise, (940, 1180)).clip(0, 255).astype(np.uint8)
    gray[150:-150, 150:-150] = photographed(written_page())
    border = np.pad(np.zeros((700, 940), bool), 120, constant_values=True)
    assert (stream.binarize(gray, method)[border] == 0).mean() < 1e-4


@main_methods
def test_a_faint_page_doesnt_change_for_a_dark_line_at_its_edge(method):
    gray = photographed(1 - 0.22 * letters((300, 880), range(30, 250, 45)))
    lined = gray.copy()
    lined[-6:-2] = 20
    assert f_measure(*(stream.binarize(each, method)[:-40] for each in (gray, lined))) > 90


def test_blurred_words_are_no_solids():
    assert not behind_solids(Cells.of(Scene(1280, 720, letter=0.035, blur=(2, 0)).view(), 8)).any()


@followers
def test_the_result_doesnt_jump_as_the_picture_grows(method):
    """The windows and cells move in steps. No step may show."""
    page = written_page((300, 880)) - 0.25 * letters((300, 880), (200, 245))
    shares = []
    windows = set()
    for scale in np.geomspace(1, 3, 14):
        gray = photographed(cv2.resize(page, None, fx=scale, fy=scale), blur=0.7 * scale)
        shares.append((stream.binarize(gray, method) == 0).mean())
        windows.add(make_method(method, {}).resolve([gray]).window)
    assert len(windows) > 1
    assert np.abs(np.diff(np.log(shares))).max() < 0.1


@pytest.mark.parametrize(
    ("method", "given"), [("percentile", {"threshold": 0.8}), ("guided-sauvola", {"k_ridge": 0.05})]
)
def test_a_given_threshold_or_matching_turns_following_off(method, given, scene):
    assert make_method(method, {}).resolve([scene.view()]).follow > 0
    assert make_method(method, given).resolve([scene.view()]).follow == 0
    assert make_method(method, {}).for_matching().resolve([scene.view()]).follow == 0
    assert make_method(method, {"follow": 0.3, **given}).for_matching().resolve([scene.view()]).follow == 0.3


@followers
@pytest.mark.parametrize("window", [1, 9, 20, 255])
def test_following_works_with_any_window(method, window):
    binary = stream.binarize(photographed(written_page((333, 875))), method, window=window)
    assert binary[200:].all()
    if window > 1:  # a window of one pixel has no paper to compare with
        assert f_measure(binary, as_binary(written_page((333, 875)) < 0.56)) > 75


@main_methods
def test_the_sample_faults(data, method):
    def ink(name):
        gray = stream.read_image(data / "faults" / name)
        return gray, stream.binarize(gray, method) == 0

    assert cv2.QRCodeDetector().detectAndDecode(as_binary(ink("qr_6.jpg")[1])[765:960, :400])[0]
    gray, found = ink("headline_600dpi.png")
    assert found[:400][gray[:400] < 100].mean() > 0.99
    assert ink("black_borders.jpg")[1][:, :150].mean() < 1e-4
    gray, found = ink("solid_boxes.jpg")
    assert found[800:][gray[800:] < 130].mean() > 0.98
    assert ink("figure.jpg")[1][1050:1500, 300:1200].mean() > 0.5
    truth = stream.read_image(data / "dibco/2010/H01_gt.png")[:, :1488]
    before = f_measure(stream.binarize(stream.read_image(data / "dibco/2010/H01.png")[:, :1488], method), truth)
    assert f_measure(as_binary(ink("faint_frame.png")[1]), truth) > max(70, before - 6)


@pytest.mark.slow
@main_methods
@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        ("pale_inks.jpg", ["children quiet runs church", "wind before harbour wait autumn boats"]),
        ("thermal.jpg", ["20 43", "49 32", "25 28"]),
        ("whiteboard.jpg", ["autumn quiet church", "before old fish"]),
        ("solid_boxes.jpg", ["Item description", "Total price"]),
    ],
)
def test_pale_and_reversed_text_is_read(data, program, method, name, phrases):
    program("tesseract")
    text = read_text(Bitmap.of(stream.binarize(stream.read_image(data / "faults" / name), method)), layout=11)
    assert [phrase for phrase in phrases if phrase not in " ".join(re.findall(r"\w+", text))] == []


SHAPE = 1000, 880
FRONT = letters(SHAPE, range(30, 440, 42))


@main_methods
@pytest.mark.parametrize("depth", [0.2, 0.3])
def test_only_the_front_is_ink(method, depth):
    back = cv2.GaussianBlur(letters(SHAPE, range(45, 950, 37), bold=1)[:, ::-1], (0, 0), 1.6)
    binary = stream.binarize(photographed((1 - 0.88 * FRONT) * (1 - depth * back), noise=1), method)
    assert (binary[500:] == 0).mean() < 0.001
    assert f_measure(binary, as_binary(FRONT > 0.5)) > 80


@main_methods
def test_print_that_is_out_of_focus_is_no_show_through(method):
    far = letters(SHAPE, range(520, 950, 42))
    binary = stream.binarize(photographed(1 - 0.88 * (FRONT + cv2.GaussianBlur(far, (0, 0), 2.2)), noise=1), method)
    assert (binary[far > 0.9] == 0).mean() > 0.75


@main_methods
def test_pale_ink_on_a_page_that_shows_through_stays(method):
    back = cv2.GaussianBlur(letters(SHAPE, range(45, 440, 37))[:, ::-1], (0, 0), 1.6)
    pale = letters(SHAPE, [700, 750])
    binary = stream.binarize(photographed((1 - 0.88 * FRONT) * (1 - 0.3 * back) - 0.3 * pale, noise=1), method)
    assert f_measure(binary[600:], as_binary(pale > 0.5)[600:]) > 80


@pytest.mark.parametrize(("shape", "side"), [((1, 1), 8), ((3, 70), 8), ((41, 67), 8), ((50, 33), 12), ((9, 9), 3)])
def test_the_steepest_slope_of_each_cell(shape, side):
    gray = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    levels = gray.astype(int)
    expected = np.zeros(gray[::side, ::side].shape, int)
    for row, column in np.ndindex(expected.shape):
        top, left = (max(each * side - side // 2, 0) for each in (row, column))
        for y in range(top, min((row + 1) * side - side // 2, shape[0] - 2), 2):
            for x in range(left, min((column + 1) * side - side // 2, shape[1] - 2)):
                columns, rows = ((each + 1) // 2 for each in (levels[y : y + 2].sum(0), levels[:, x : x + 2].sum(1)))
                slope = max(abs(columns[x + 2] - columns[x]), abs(rows[y + 2] - rows[y]))
                expected[row, column] = max(expected[row, column], slope)
    assert np.array_equal(kernels.cells.steepest(gray, side), expected)


@main_methods
@pytest.mark.parametrize("shift", range(0, 8, 2))
def test_a_code_stays_whole_wherever_the_cells_fall(method, shift):
    ink = np.zeros((400, 400), np.float32)
    ink[100 + shift :, 100 + shift :][:84, :84] = np.kron(segno.make_qr("PATCHT").matrix, np.ones((4, 4)))
    binary = stream.binarize(photographed(1 - 0.8 * ink, noise=1), method)
    assert (binary[ink > 0] == 0).mean() > 0.9
