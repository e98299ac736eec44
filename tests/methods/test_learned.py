import cv2
import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

import stream
from stream.image.bitmap import Bitmap
from stream.page import kernels
from stream.page.methods import learned
from stream.page.methods.learned import ACTIVATION_BITS, CEILING, LAYERS, WEIGHT_BITS, WEIGHTS, WIDE_LAYERS
from stream.page.methods.learned_inputs import CELL, Inputs, fine_maps
from stream.page.methods.local_ink import Cells
from stream.page.ocr.tesseract import read_text
from stream.page.quality.metrics import character_error
from stream.sources.scene import Scene
from tests.support.oracles import as_binary, f_measure, windows
from tools.samples import dibco

ONE = 2**ACTIVATION_BITS


def forward(planes, name, layers, size):
    """A network's last layer by a plain forward pass over the whole input, layer by layer."""
    made = [np.pad(planes, [(0, 0), *((0, -side % 8) for side in planes.shape[1:])]).astype(float)]
    with np.load(WEIGHTS[size]) as stored:
        for number, layer in enumerate(layers):
            given = made[-1].repeat(2, 1).repeat(2, 2) + made[layer.skip] if layer.skip else made[-1]
            patches = np.array([windows(plane, layer.size, "constant") for plane in given])
            patches = patches[:, 1::2, 1::2] if layer.size == 2 else patches
            sums = np.tensordot(stored[f"{name}.{number}.weight"], patches, ([1, 2, 3], [0, 3, 4]))
            sums += stored[f"{name}.{number}.bias"][:, None, None]
            made.append(
                np.floor(sums / 2**WEIGHT_BITS + 0.5).clip(0 if layer.size > 1 else -CEILING * ONE, CEILING * ONE)
            )
    return made[-1][:, : planes.shape[1], : planes.shape[2]]


def fine_inputs(gray, maps):
    for axis, side in ((1, gray.shape[0]), (2, gray.shape[1])):
        cell, part = np.divmod(np.arange(0, side, 2), CELL)
        first, second = maps.take(cell, axis), maps.take(cell + 1, axis, mode="clip")
        maps = first + (part / CELL).astype(np.float32).reshape(-1, *[1] * (2 - axis)) * (second - first)
    a, b, c, d, e = maps
    blocks = np.array([gray[y::2, x::2] for y in (0, 1) for x in (0, 1)], np.float32)
    return np.array([*(a - b * blocks), c - d * blocks.mean(axis=0), e]).clip(-2 * ONE, 2 * ONE)


def in_pairs(planes):
    return np.ascontiguousarray(planes.reshape(-1, 2, *planes.shape[1:]).transpose(2, 0, 3, 1), np.int16)


@pytest.mark.parametrize("shape", [(1, 1), (9, 2), (17, 125), (200, 66)])
@pytest.mark.parametrize(
    ("size", "name", "inputs"), [("small", "wide", 8), ("small", "fine", 6), ("small", "fine", 8), ("large", "fine", 8)]
)
@pytest.mark.parametrize("threads", [1, 3])
def test_the_fused_kernel_equals_a_plain_forward_pass_on_the_active_tiles(
    shape, size, name, inputs, threads, monkeypatch
):
    monkeypatch.setattr("stereo.jit._LEAST_BAND_BYTES", 1)
    monkeypatch.setattr(cv2, "getNumThreads", lambda: threads)
    random = np.random.default_rng(0)
    planes = random.integers(-ONE // 2, ONE // 2, (8, *shape))
    planes[inputs:] = 0
    active = (random.random((-(-shape[0] // 4), -(-shape[1] // 12))) < (0.03 if shape[0] > 100 else 0.9)).view(np.uint8)
    expected = forward(planes, name, WIDE_LAYERS if name == "wide" else LAYERS[size], size)
    is_active = active.repeat(4, 0).repeat(12, 1)[: shape[0], : shape[1]]
    found = kernels.network.run(learned._networks(size, inputs == 8)[name == "fine"], in_pairs(planes[:inputs]), active)
    assert np.array_equal(found.transpose(2, 0, 1), np.where(is_active, expected, -CEILING * ONE))


@pytest.mark.parametrize("shape", [(2, 2), (18, 4), (34, 250)])
def test_the_fine_networks_inputs_are_as_in_training(scene, shape):
    gray = scene.view()[70 : 70 + shape[0], 150 : 150 + shape[1]].copy()
    scales = Inputs.of(Cells.of(gray, CELL), None).scales
    maps = ONE * np.stack(
        fine_maps(scales, np.random.default_rng(0).standard_normal((4, *scales.shape[1:]), np.float32))
    )
    assert (
        np.abs(kernels.blocks.inputs(gray, maps, 2 * ONE, None) - in_pairs(np.rint(fine_inputs(gray, maps)))).max() <= 1
    )


@pytest.mark.parametrize("size", LAYERS)
def test_the_weights_are_small_and_plain(size):
    assert WEIGHTS[size].stat().st_size < 600_000
    with np.load(WEIGHTS[size], allow_pickle=False) as stored:
        assert stored["version"] == 2


@pytest.mark.parametrize("size", LAYERS)
@pytest.mark.parametrize("strength", [0.3, 0.45])
def test_pale_lines_between_dark_ones_are_kept(size, strength):
    sheet, font = Image.new("L", (1100, 640), 255), ImageFont.load_default(30)
    for line in range(12):
        ImageDraw.Draw(sheet).text(
            (60, 40 + 48 * line), f"Line {line} of a form that was filled in with two pens, 4711", 0, font
        )
    truth = np.asarray(sheet)
    is_pale = ((np.arange(640) - 34) // 48 % 2 == 1)[:, None]
    found = stream.binarize(photographed(255 - (255 - truth) * np.where(is_pale, strength, 0.9)), "learned", size=size)
    assert f_measure(found[is_pale[:, 0]], as_binary(truth < 128)[is_pale[:, 0]]) > 80


@pytest.mark.parametrize("size", LAYERS)
def test_print_that_is_out_of_focus_is_not_taken_for_show_through(size):
    scene = Scene(1280, 960, letter=0.024, blur=(4, 0), shade=0.2)
    near_ink = cv2.dilate(~stream.binarize(scene.view(), "learned", size=size), np.ones((9, 9), np.uint8))
    assert near_ink[scene.ink == 0].mean() > 0.97 * 255


def test_boldness(scene):
    thin, usual, bold = (
        (stream.binarize(scene.view(), "learned", boldness=each) == 0).sum() for each in (-0.7, 0, 0.7)
    )
    assert 1.05 * thin < usual < bold / 1.05


def test_it_beats_the_best_entry_of_a_contest_that_it_never_saw(data):
    assert np.mean([f_measure(stream.binarize(gray, "learned"), truth) for gray, truth in dibco(2012)]) > 92.85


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
