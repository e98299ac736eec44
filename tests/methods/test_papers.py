"""The papers' methods against literal versions of them, and against the papers' figures."""

import json

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

import stream
from stream.page.methods import make_method
from stream.page.methods.hybrid import Hybrid, bpdfhe_table
from stream.page.methods.region_svm import SHIPPED_MODEL, RegionGrid, RegionSvm, load_model
from stream.page.methods.swt_sauvola import stroke_widths
from stream.page.quality.svm_training import Setting, train
from stream.sources.scene import Scene
from tests.support import oracles
from tests.support.oracles import f_measure
from tests.support.strategies import grays
from tools.samples import dibco
from tools.train_region_svm import shaded_pages


@given(grays(), st.integers(0, 100), st.integers(1, 21), st.floats(0, 1))
def test_step_one_is_equation_9(gray, percentile, window, threshold):
    expected = oracles.as_binary(gray < threshold * oracles.percentile_filter(gray, percentile, window).astype(float))
    assert np.array_equal(
        stream.binarize(gray, percentile=percentile, window=window, threshold=threshold, step=1), expected
    )


@given(grays(), st.integers(2, 20))
def test_a_coarse_background_is_interpolated(gray, step):
    grid = np.ceil(0.8 * oracles.percentile_filter(gray[::step, ::step], 70, 5).astype(float))
    limit = ndimage.map_coordinates(grid, np.indices(gray.shape) / step, order=1, mode="nearest") - 0.5
    differs = (stream.binarize(gray, window=5 * step, step=step, threshold=0.8) == 0) != (gray < limit)
    assert np.all(np.abs(gray - limit)[differs] < 1e-3)


def test_the_automatic_step_stays_close_to_the_exact_result(scene):
    settings = {"percentile": 70, "window": 21, "threshold": 0.8}
    gray = scene.view()[60:400, 150:800]
    assert oracles.f_measure(stream.binarize(gray, **settings), oracles.percentile(gray, **settings)) > 97


def test_stretch_follows_the_paper(scene):
    gray = scene.view()[60:400, 150:800] // 2 + 90  # Eq. 10 matters where nothing is black
    normalized = 255.0 * (gray - gray.min()) / (gray.max() - gray.min())
    literal = oracles.percentile_stretch(normalized, percentile=80, window=21, threshold=0.55)

    def agreement(**changes):
        return oracles.f_measure(
            stream.binarize(gray, "percentile-stretch", preset="paper", window=21, **changes), literal
        )

    assert agreement() > 99.5 > agreement(normalize=False)
    assert agreement(step="auto") > 97


def assert_follows_the_whole_bank(gray):
    """Plain Sauvola with either k agrees with most pixels too, so the bar must lie above it."""
    literal = oracles.guided_sauvola(gray, window=15, k_ridge=0.05, k_background=0.2, ridge_floor=0.005)
    fast = stream.binarize(gray, "guided-sauvola", preset="paper")
    plain = max(oracles.f_measure(stream.binarize(gray, "sauvola", window=15, k=k), literal) for k in (0.05, 0.2))
    assert oracles.f_measure(fast, literal) > 94 > plain


def with_a_noisy_margin(gray):
    """A faint page with a margin that the gentle k speckles, while the strict k loses the text."""
    page = np.pad(110 + 0.45 * gray, ((0, 160), (0, 0)), constant_values=110 + 0.45 * np.percentile(gray[-30:], 80))
    return (page + np.random.default_rng(0).normal(0, 5, page.shape)).astype(np.uint8)


def test_agrees_with_all_270_filters_on_a_generated_page():
    scene = Scene(1280, 720, letter=0.045, blur=(1.2, 0), shade=0, noise=0)
    assert_follows_the_whole_bank(with_a_noisy_margin(scene.view()[90:270, 220:520]))


@pytest.mark.slow
def test_agrees_with_all_270_filters_on_a_photo(data):
    photo = stream.read_image(data / "photos/read/doceng211v2.jpg")
    assert_follows_the_whole_bank(with_a_noisy_margin(photo[1700:1900, 400:800]))


@pytest.mark.parametrize("turns", [0, 1])
def test_keeps_faint_lines_that_plain_sauvola_loses_and_not_its_noise(turns):
    scene = Scene(960, 540, letter=0.05, blur=(2, 2), shade=0, noise=0)
    faint = 130 + 0.4 * scene.view()[50:490, 130:830] + np.random.default_rng(0).normal(0, 4, (440, 700))
    gray = np.rot90(cv2.copyMakeBorder(faint, 0, 200, 0, 0, cv2.BORDER_CONSTANT, value=212), turns)
    gray = (
        gray + np.rot90(np.pad(np.random.default_rng(1).normal(0, 4, (200, 700)), ((440, 0), (0, 0))), turns)
    ).astype(np.uint8)
    guided, gentle, strict = (
        np.rot90(binary, -turns) == 0
        for binary in (
            stream.binarize(gray, "guided-sauvola", window=21, k_ridge=0.05, k_background=0.2, text_scale=1),
            stream.binarize(gray, "sauvola", window=21, k=0.05),
            stream.binarize(gray, "sauvola", window=21, k=0.2),
        )
    )
    true = scene.ink[50:490, 130:830] == 0
    assert guided[:440][true].mean() > 0.95 * gentle[:440][true].mean() > 3 * strict[:440][true].mean()
    assert not guided[500:].any()
    assert gentle[500:].any()


def mean_f(pages, method, **parameters):
    return np.mean([f_measure(stream.binarize(gray, method, **parameters), truth) for gray, truth in pages])


@pytest.mark.parametrize("width", [4, 9, 30])
def test_stroke_widths_of_bars_and_rings_at_any_angle(width):
    gray = np.full((300, 600), 220, np.uint8)
    gray[40:260, 30 : 30 + width] = 30
    along, across = np.indices(gray.shape) - np.array([150, 230])[:, None, None]
    gray[(np.abs(along * 0.6 + across * 0.8) < width / 2) & (np.hypot(along, across) < 100)] = 30
    gray[np.abs(np.hypot(along, across - 240) - 80) < width / 2] = 30
    widths = stroke_widths(gray, 100)
    for part in (np.s_[:, :100], np.s_[:, 100:350], np.s_[:, 350:]):
        found = widths[part][gray[part] == 30]
        assert (np.abs(found - float(width)) <= 1 + width / 10).mean() > 0.75
    assert not widths[cv2.erode(gray, np.ones((5, 5))) == 220].any()


def test_swt_sauvola_gives_each_pixel_its_own_window(scene):
    gray = scene.view()[30:330, 120:520].copy()
    gray[150:290, 200:236] = 40
    widths = stroke_widths(gray, 100).astype(int)
    windows = 4 * np.maximum(widths, int(np.percentile(widths[widths > 0], 50, method="lower"))) + 1
    threshold = np.zeros(gray.shape)
    for window in np.unique(windows):
        threshold[windows == window] = oracles.sauvola_threshold(gray, min(window, 255), 0.3)[windows == window]
    binary = stream.binarize(gray, "swt-sauvola", k=0.3, min_width=1)
    oracles.assert_same_but_for_ties(binary, gray, threshold)
    bar = np.s_[175:265, 202:234]
    assert (binary[bar] == 0).mean() > 0.95
    assert (stream.binarize(gray, "sauvola")[bar] == 0).mean() < 0.95


def test_the_papers_transform_measures_gaps_too_and_gives_thin_strokes_their_own_window(scene):
    gray = scene.view()[60:200, 150:400]
    dark, light = (stroke_widths(each, 100).astype(float) for each in (gray, ~gray))
    widths = np.minimum(np.where(dark, dark, np.inf), np.where(light, light, np.inf))
    widths[np.isinf(widths)] = np.percentile(widths[np.isfinite(widths)], 50, method="lower")
    threshold = np.zeros(gray.shape)
    for width in np.unique(widths):
        threshold[widths == width] = oracles.sauvola_threshold(gray, min(4 * int(width) + 1, 255), 0.5)[widths == width]
    binary = stream.binarize(gray, "swt-sauvola", preset="paper")
    oracles.assert_same_but_for_ties(binary, gray, threshold)
    for change in ({"both_ways": False}, {"min_width": 1}):
        assert not np.array_equal(stream.binarize(gray, "swt-sauvola", preset="paper", **change), binary)


@pytest.mark.parametrize(
    ("year", "names", "theirs", "shortfall"),
    [(2009, "P*", 85.39, 0), (2009, "H*", 64.68, 0), (2011, "P*", 77.39, 6.4), (2011, "H*", 67.75, 0)],
)
def test_swt_sauvola_reaches_its_paper(data, year, names, theirs, shortfall):
    """Even scikit-image's Sauvola, which leaves no choice, is 6.4 below their figure on the printed pages of 2011."""
    assert mean_f(dibco(year, names=names), "swt-sauvola", k=0.5) > theirs - shortfall - 0.5


@pytest.mark.parametrize(
    ("method", "least"), [("hybrid", 88), ("percentile-stretch", 86), ("swt-sauvola", 84), ("region-svm", 82.1)]
)
def test_defaults_on_dibco_2011(data, method, least):
    assert mean_f(dibco(2011), method) >= least


def test_hybrids_stages(scene):
    gray = scene.view()
    smoothed = Hybrid(wiener=True, morphology=False).enhance(gray, 21)
    assert np.abs(smoothed - signal.wiener(gray.astype(float), 3))[1:-1, 1:-1].max() < 3
    flat = Hybrid().enhance(gray, 21).astype(int)
    assert np.array_equal(flat, 255 * gray.astype(int) // ndimage.grey_closing(gray, 21))

    table = bpdfhe_table(np.bincount(gray.ravel() // 3 + 40, minlength=256))
    assert (np.diff(table.astype(int)) >= 0).all()
    assert table[gray // 3 + 40].mean() == pytest.approx((gray // 3 + 40).mean(), abs=1)
    assert table[gray // 3 + 40].std() > 1.5 * (gray // 3).std()
    assert stream.binarize(np.full((9, 9), 77, np.uint8), "hybrid", equalize=True, wiener=True, sigma=1).all()


def test_hybrid_keeps_sharp_strokes_and_drops_a_soft_blot():
    page = np.full((120, 240), 200.0)
    page[20:100, 40:44] = 60
    page -= 110 * np.exp(-np.sum((np.indices(page.shape).T - (60, 160)).T ** 2, axis=0) / 60)
    with_edges, without = (stream.binarize(page.astype(np.uint8), "hybrid", window=31, k=0.2, edge=e) for e in (1.8, 0))
    assert not with_edges[20:100, 40:44].any()
    assert with_edges[:, 100:].all()
    assert without[60, 160] == 0


def test_region_svm_is_the_papers_rule(scene):
    gray = scene.view()
    stored = json.loads(SHIPPED_MODEL.read_text())
    blocks = [[gray[y : y + 180, x : x + 320] for x in (0, 320, 640)] for y in (0, 180, 360)]
    otsu = np.array([[oracles.otsu_threshold(block) for block in row] for row in blocks], int)

    def binarized(y, x):
        least = otsu[max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2].min()
        block = blocks[y][x]
        apart = np.array(stored["vectors"]) - (otsu[y, x] - least, block.mean(), block.std())
        votes = np.exp(-stored["gamma"] * (apart**2).sum(axis=1)) @ stored["weights"] + stored["intercepts"]
        return oracles.as_binary(block.astype(int) <= (-1, 255, otsu[y, x], least)[votes.argmax()])

    expected = np.block([[binarized(y, x) for x in range(3)] for y in range(3)])
    assert np.array_equal(stream.binarize(gray, "region-svm", preset="paper"), expected)


def test_on_shaded_pages_region_svm_beats_otsu_and_the_fixed_rule():
    def fixed_rule(gray):
        regions = RegionGrid.of(gray, RegionSvm().resolve([gray]).grid)
        _, mean, deviation = regions.features.T
        return regions.apply(gray, np.where(deviation > 15, 2, np.where(mean > 128, 0, 1)))

    unseen = list(shaded_pages(range(1000, 1010)))
    fixed = np.mean([f_measure(fixed_rule(gray), truth) for gray, truth in unseen])
    assert mean_f(unseen, "region-svm") > max(fixed, mean_f(unseen, "otsu")) + 3


def test_a_users_own_model_is_used_on_its_own_grid(tmp_path):
    pages = list(shaded_pages(range(6)))
    file = tmp_path / "own.json"
    trained = train(pages, 4, [Setting(0.1, 1), Setting(10, 0.001)])
    model = trained.model
    file.write_text(model.as_json())
    assert model.gamma == 0.001
    assert trained.accuracy.mean() > 0.7
    assert np.allclose(load_model(file).decide(model.vectors), model.decide(model.vectors), atol=1e-3)
    assert mean_f(pages, "region-svm", model=file) > mean_f(pages, "otsu")
    assert make_method("region-svm", {"model": file}).resolve([pages[0][0]]).grid == 4
    assert make_method("region-svm", {"model": file, "grid": 5}).resolve([pages[0][0]]).grid == 5


def test_the_model_decides(tmp_path, scene):
    all_black = {"version": 1, "gamma": 1, "vectors": [], "weights": [], "intercepts": [0, 1, 0, 0]}
    (tmp_path / "black.json").write_text(json.dumps(all_black))
    assert not stream.binarize(scene.view(), "region-svm", model=tmp_path / "black.json").any()


def test_only_a_worker_needs_the_model(tmp_path, scene):
    method = make_method("region-svm", {"model": tmp_path / "elsewhere.json"}).resolve([scene.view()])
    assert method.grid == "auto"
    with pytest.raises(ValueError, match="There is no model file"):
        method.apply(scene.view())


def changed_model(**changes):
    return json.dumps(json.loads(SHIPPED_MODEL.read_text()) | changes)


BAD_MODELS = {
    "no machines": '{"version": 1}',
    "a list": "[]",
    "nested": "[" * 1_000_000,
    "nested vectors": changed_model(vectors=json.loads("[" * 200 + "]" * 200)),
    "newer": changed_model(version=2),
    "huge gamma": changed_model(gamma=10**400),
    "negative gamma": changed_model(gamma=-1e-9),
    "huge grid": changed_model(grid=10**6),
    "too few weights": changed_model(weights=[[1, 1, 1, 1]] * 2),
}


@pytest.mark.parametrize("fault", BAD_MODELS)
def test_a_bad_model_is_refused(tmp_path, fault):
    (tmp_path / "bad.json").write_text(BAD_MODELS[fault])
    with pytest.raises(ValueError, match=r"bad\.json is not a region-svm model"):
        load_model(tmp_path / "bad.json")


def test_a_model_past_the_limit_is_refused(tmp_path):
    (tmp_path / "large.json").write_text(changed_model(note=" " * (4 << 20)))
    with pytest.raises(ValueError, match="limit of 4 MB for a model"):
        load_model(tmp_path / "large.json")
