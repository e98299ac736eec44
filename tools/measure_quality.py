"""The quality figures in docs/. Needs INKSTREAM_DATA and Tesseract; `blur` needs matplotlib.

python -m tools.measure_quality [SECTION...] [METHOD...]
"""

import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import cv2
import numpy as np

import stream
from stream.image.bitmap import Bitmap
from stream.image.pixels import Binary, Gray
from stream.machine import cores
from stream.page.frame import Frame
from stream.page.making import make_pages
from stream.page.methods import METHODS
from stream.page.ocr.tesseract import read_text
from stream.page.quality.metrics import character_error, f_measure
from stream.page.recipe import Recipe
from stream.sources.scene import Scene
from tools.peers import doxa
from tools.samples import dibco, invoices, manuscripts, photos, transcribed, words_found_on

Binarizer = Callable[[Gray], Binary]
CAMERA_METHODS = ("percentile", "guided-sauvola", "learned")
PEERS = {"Doxa's ISauvola": "ISAUVOLA", "Doxa's Su": "SU", "Doxa's Wolf": "WOLF"}

_LARGE = "learned-large"
_READ = (*CAMERA_METHODS, _LARGE, *PEERS)


def chosen(methods: Iterable[str]) -> list[str]:
    """Those that the command line names, with the peers; or all, if it names none."""
    return [name for name in methods if name in sys.argv or name in PEERS or not METHODS.keys() & sys.argv]


def by(method: Any, **parameters: Any) -> Binarizer:
    if method == _LARGE:
        return by("learned", size="large", **parameters)
    return doxa(PEERS[method]) if method in PEERS else partial(stream.binarize, method=method, **parameters)


def mean_f(binarize: Binarizer, pages: Sequence[tuple[Gray, Binary]]) -> float:
    return float(np.mean([f_measure(binarize(gray) == 0, truth < 128) for gray, truth in pages]))


def ocr_errors(binarize: Binarizer, pages: Sequence[tuple[Gray, str]], language: str = "eng") -> list[float]:
    with ThreadPoolExecutor(cores()) as pool:
        return list(
            pool.map(lambda page: character_error(read_text(Bitmap.of(binarize(page[0])), language), page[1]), pages)
        )


def blurred(gray: Gray, sigma: float) -> Gray:
    return cv2.GaussianBlur(gray, (0, 0), sigma) if sigma else gray


def agreement(method: Any, pages: Sequence[tuple[Gray, str]], sigma: float = 1.2, **steps: Any) -> float:
    """F between a sharp and a blurred view, near the text: a desk that is black in both is no agreement."""
    figures = []
    for gray, _ in pages:
        near_text = cv2.dilate(~stream.binarize(gray, "sauvola", window=15, k=0.15), np.ones((15, 15), np.uint8)) > 0
        left, right = stream.binarize_pair(gray, blurred(gray, sigma), method, **steps)
        figures.append(f_measure((left == 0) & near_text, (right == 0) & near_text))
    return float(np.mean(figures))


@cache
def cropped_invoices() -> list[tuple[Gray, str]]:
    """The photos that nothing was chosen on, flattened by our own crop, so that all methods get the same pixels."""
    recipe = Recipe(method="otsu", crop=True)
    return [
        (make_pages(Frame((stream.read_image(file),)), recipe)[0].views[0], words)
        for file, words in invoices(held_out=True)
    ]


def mean_words(binarize: Binarizer, pages: Sequence[tuple[Gray, str]]) -> float:
    with ThreadPoolExecutor(cores()) as pool:
        return float(np.mean(list(pool.map(lambda page: words_found_on(binarize(page[0]), page[1]), pages))))


def table() -> None:
    """For each method: F on three contests and on Persian manuscripts, and agreement across blur."""
    scans, pages = [dibco(2009), dibco(2011), dibco(2012), manuscripts("phibd")], photos(1920)
    for name in chosen([*METHODS, _LARGE, *PEERS]):
        figures = [mean_f(by(name), each) for each in scans]
        figures += [agreement(name, pages)] if name in METHODS else []
        print(f"| {name} |", *(f"{figure:.1f} |" for figure in figures), flush=True)


def words() -> None:
    """The table's column of words found."""
    for name in chosen(_READ):
        print(f"| {name} | {mean_words(by(name), cropped_invoices()):.1f} |", flush=True)


def pairs() -> None:
    """The agreement at twice the table's blur, with each way to make the views alike."""
    for steps in ((), ("match_focus",), ("deblur",), ("deblur", "match_focus")):
        print(
            f"| {', '.join(steps)} | {agreement('percentile', photos(1920), 2.4, **dict.fromkeys(steps, True)):.1f} |"
        )


def claims() -> None:
    """The OCR claims of Afzal et al. and of Bukhari et al., each with Sauvola set as that paper sets it."""
    scenes = [Scene(1280, 720, seed, letter=0.04, blur=(0.8 + 0.3 * seed, 0)) for seed in range(4)]
    known = [(scene.view()[60:-60, 170:-160], scene.ink[60:-60, 170:-160]) for scene in scenes]

    def tuned(method: str, name: str, values: Iterable[float]) -> dict[str, Any]:
        grid = [{"window": window, name: value} for window, value in product((15, 21, 31, 45), values)]
        return max(grid, key=lambda setting: mean_f(by(method, preset="paper", **setting), known))

    contenders = [
        ("percentile-stretch", tuned("percentile-stretch", "threshold", (0.35, 0.45, 0.55, 0.65))),
        ("sauvola", tuned("sauvola", "k", (0.1, 0.15, 0.2, 0.3))),
        ("guided-sauvola", {}),
        ("sauvola", {"k": 0.15}),
    ]
    sharp = photos(1920)
    for name, setting in contenders:
        pages = sharp if "window" in setting else [(blurred(gray, 1.2), text) for gray, text in sharp]
        print(name, setting, f"{np.mean(ocr_errors(by(name, preset='paper', **setting), pages)):.1f}", flush=True)


def papers() -> None:
    """The F-measures that Kaur et al. and the hybrid paper claim."""
    groups = [dibco(year, names=names) for year, names in ((2009, "P*"), (2009, "H*"), (2011, "P*"), (2011, "H*"))]
    for label, binarize in (
        ("sauvola, as the paper", by("sauvola", preset="paper")),
        ("swt-sauvola, as the paper", by("swt-sauvola", preset="paper")),
        ("swt-sauvola, k 0.5", by("swt-sauvola", k=0.5)),
    ):
        print(label, *(f"{mean_f(binarize, pages):.2f}" for pages in groups))
    print(f"hybrid on 2011, as the paper: F {mean_f(by('hybrid', preset='paper'), dibco(2011)):.1f}")
    psnr = np.mean([stream.score(stream.binarize(gray, "hybrid"), truth).psnr for gray, truth in dibco(2011)])
    print(f"hybrid's PSNR on 2011: {psnr:.2f}")
    others = dibco(2009, 2010, 2012, 2014, 2017)
    stages: list[dict[str, Any]] = [
        {},
        {"wiener": True},
        {"sigma": 0.6},
        {"equalize": True},
        {"morphology": False},
        {"edge": 0},
    ]
    for change in stages:
        print("hybrid", change, f"{mean_f(by('hybrid', **change), others):.2f}")


def sizes() -> None:
    """Character error on the phone photos: at 1920 px, blurred, at 1280 px, and enlarged again by `--scale`."""
    sharp, small = photos(1920), photos(1280)
    for name in chosen(CAMERA_METHODS):
        errors = [
            *(ocr_errors(by(name), pages) for pages in (sharp, [(blurred(g, 1.2), text) for g, text in sharp], small)),
            ocr_errors(partial(through, Recipe(method=name, scale=1.5)), small),
        ]
        print(f"| {name} |", *(f"{np.mean(each):.1f} |" for each in errors), flush=True)


def through(recipe: Recipe, gray: Gray) -> Binary:
    return make_pages(Frame((gray,)), recipe)[0].binary


def crop() -> None:
    for name, gray, text, language in transcribed():
        errors = (ocr_errors(partial(through, Recipe(crop=on)), [(gray, text)], language)[0] for on in (False, True))
        print(f"| {name} |", *(f"{error:.1f} |" for error in errors), flush=True)


def blur() -> None:
    """The percentile paper's Figure 4, on a generated page."""
    from matplotlib.figure import Figure

    scene, inside = Scene(1920, 1080, letter=0.05, blur=(0, 0), noise=0, shade=0), np.s_[90:990, 260:1680]
    sigmas, noise = np.arange(0, 5.01, 0.25), np.random.default_rng(0).normal(0, 1.5, (1080, 1920))
    series = [
        [((blurred(scene.view(), sigma) + noise)[inside].astype(np.uint8), scene.ink[inside])] for sigma in sigmas
    ]
    lines = {
        "percentile, the paper's (33, 75, 0.78)": by("percentile", percentile=33, window=75, threshold=0.78, step=1),
        **{name: by(name) for name in (*CAMERA_METHODS, "sauvola")},
        "percentile with --deblur": lambda gray: stream.binarize(stream.deblur(gray)),
    }
    figure = Figure((7.5, 4), layout="constrained")
    axes = figure.subplots()
    for label, binarize in lines.items():
        axes.plot(sigmas, [mean_f(binarize, page) for page in series], label=label)
    axes.set(xlabel="Gaussian blur σ, in pixels (54 px type)", ylabel="F-measure", xlim=(0, 5), ylim=(40, 100))
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left")
    figure.savefig(Path(__file__).parent.parent / "docs/blur.png", dpi=100)


if __name__ == "__main__":
    SECTIONS = {section.__name__: section for section in (table, words, pairs, claims, papers, sizes, crop, blur)}
    cv2.setNumThreads(1)
    for section in [word for word in sys.argv[1:] if word not in (*METHODS, _LARGE)] or SECTIONS:
        print(f"\n## {section}")
        SECTIONS[section]()
