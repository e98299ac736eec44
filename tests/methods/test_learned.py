import cv2
import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

import stream
from stream.image.bitmap import Bitmap
from stream.page.methods.learned import ACTIVATION_BITS, CEILING, LAYERS, WEIGHT_BITS, WEIGHTS, Lighting
from stream.page.ocr.tesseract import read_text
from stream.page.quality.metrics import character_error
from stream.sources.scene import Scene
from tests.support.oracles import as_binary, f_measure, windows
from tools.learned.tiles import inputs
from tools.samples import dibco

MARGIN = 48
LEAN = {"small": 0, "large": 0.1}


def forward(gray, size):
    """The evidence for ink by a plain forward pass over the whole image, layer by layer."""
    gray = np.pad(gray, MARGIN, "reflect")
    planes = np.pad(np.rint(inputs(gray) * 2**ACTIVATION_BITS), [(0, 0), *((0, -side % 16) for side in gray.shape)])
    made = [np.array([plane[y::2, x::2] for plane in planes for y in (0, 1) for x in (0, 1)], float)]
    with np.load(WEIGHTS[size]) as stored:
        for number, layer in enumerate(LAYERS[size], 1):
            given = made[-1].repeat(2, 1).repeat(2, 2) + made[layer.skip] if layer.skip else made[-1]
            patches = np.array([windows(plane, layer.size, "constant") for plane in given])
            patches = patches[:, 1::2, 1::2] if layer.size == 2 else patches
            sums = (
                np.tensordot(stored[f"weights{number}"], patches, ([1, 2, 3], [0, 3, 4]))
                + stored[f"biases{number}"][:, None, None]
            )
            ceiling = CEILING * 2**ACTIVATION_BITS
            made.append(np.floor(sums / 2**WEIGHT_BITS + 0.5).clip(0 if layer.size > 1 else -ceiling, ceiling))
    evidence = made[-1].reshape(2, 2, *made[-1].shape[1:]).transpose(2, 0, 3, 1).reshape(planes.shape[1:])
    active = Lighting.of(gray).active.repeat(8, 0).repeat(24, 1)
    return np.where(active[: len(gray), : gray.shape[1]], evidence[: len(gray), : gray.shape[1]], -np.inf)[
        MARGIN:-MARGIN, MARGIN:-MARGIN
    ]


@pytest.mark.parametrize("shape", [(1, 1), (17, 3), (33, 250), (400, 131)])
@pytest.mark.parametrize("size", LAYERS)
def test_the_fused_kernel_equals_a_plain_forward_pass(scene, shape, size):
    gray = scene.view()[70 : 70 + shape[0], 150 : 150 + shape[1]].copy()
    gray[:2] = gray[-2:] = gray[:, :2] = gray[:, -2:] = gray.max()  # with no dark strip, it is mirrored
    evidence = forward(gray, size)
    for boldness in (0, 1):
        assert np.array_equal(
            stream.binarize(gray, "learned", boldness=boldness, size=size),
            as_binary(evidence > -(boldness + LEAN[size]) * 3 * 2**ACTIVATION_BITS),
        )


@pytest.mark.parametrize("threads", [1, 3])
def test_skipping_bare_paper_changes_nothing_around_a_lone_speck(threads, monkeypatch):
    random = np.random.default_rng(0)
    gray = random.integers(198, 203, (540, 700), np.uint8)
    for y, x in random.integers(20, 500, (7, 2)):
        gray[y : y + 9, x : x + 11] = random.integers(90, 200, (9, 11))
    assert Lighting.of(gray).active.mean() < 0.03
    monkeypatch.setattr("stereo.jit._LEAST_BAND_BYTES", 1)
    monkeypatch.setattr(cv2, "getNumThreads", lambda: threads)
    expected = as_binary(forward(gray, "small") > 0)
    assert np.array_equal(stream.binarize(gray, "learned"), expected)


@pytest.mark.parametrize("offset", range(0, 24, 5))
def test_no_tile_with_ink_in_it_is_skipped(offset):
    gray = np.full((100, 150), 200, np.uint8)
    gray[40 + offset, 60 + offset] = 100
    active = Lighting.of(gray).active
    assert active[(40 + offset) // 8, (60 + offset) // 24]
    assert active.sum() <= 4


@pytest.mark.parametrize("size", LAYERS)
def test_the_weights_are_small_and_plain(size):
    assert WEIGHTS[size].stat().st_size < 600_000
    with np.load(WEIGHTS[size], allow_pickle=False) as stored:
        assert stored["version"] == 1


def test_boldness(scene):
    thin, usual, bold = (
        (stream.binarize(scene.view(), "learned", boldness=each) == 0).sum() for each in (-0.7, 0, 0.7)
    )
    assert 1.05 * thin < usual < bold / 1.05


@pytest.mark.parametrize(("year", "contests_best"), [(2011, 88.74), (2012, 92.85)])
def test_it_beats_the_contests_that_it_never_saw(data, year, contests_best):
    assert np.mean([f_measure(stream.binarize(gray, "learned"), truth) for gray, truth in dibco(year)]) > contests_best


def photographed(page):
    noise = np.random.default_rng(0).normal(0, 3, page.shape)
    return (
        (cv2.GaussianBlur(page * np.linspace(0.6, 0.9, page.shape[1]), (0, 0), 1) + noise).clip(0, 255).astype(np.uint8)
    )


def test_a_heavy_headline_is_solid():
    sheet = Image.new("L", (1500, 700), 255)
    ImageDraw.Draw(sheet).text((80, 80), "NEWS", 0, ImageFont.load_default(450), stroke_width=16)
    truth = np.where(np.asarray(sheet) < 128, 0, 255)
    assert cv2.distanceTransform((truth == 0).astype(np.uint8), cv2.DIST_L2, 5).max() > 35
    assert f_measure(stream.binarize(photographed(np.asarray(sheet) * 0.85 + 30), "learned"), truth) > 97


def test_highlighted_text_stays_readable():
    truth = Scene(1280, 720, letter=0.045).ink
    page = truth * 0.85 + 30
    page[200:240, 200:1000] *= 0.6
    assert f_measure(stream.binarize(photographed(page), "learned")[195:245], truth[195:245]) > 85


def test_it_reads_through_blur_and_leaves_the_desk_white(program):
    program("tesseract")
    scene = Scene(1280, 720, letter=0.035, blur=(2, 0))
    binary = stream.binarize(scene.view(), "learned")
    plain = stream.binarize(scene.view(), follow=0)
    ours, theirs = (character_error(read_text(Bitmap.of(each)), scene.text) for each in (binary, plain))
    assert ours < theirs / 2
    assert (binary[~scene.on_sheet] == 0).mean() < 0.002
