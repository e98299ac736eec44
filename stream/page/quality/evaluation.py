"""Pages whose truth is known: finding them, measuring methods on them, and searching a method's parameters."""

import logging
import re
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from statistics import fmean
from typing import Any

from stream.errors import BadFile
from stream.image.listing import list_images
from stream.image.pixels import Binary, Channel, Gray
from stream.image.reading import read_image, read_picture
from stream.page.methods import make_method
from stream.page.methods.method import Method
from stream.page.quality.metrics import character_error, score
from stream.settings.declared import Option
from stream.settings.files import read_text

log = logging.getLogger(__name__)

_TRUTH_WORD = r"(?:est)?gt|(?:ground[ _-]?)?truths?|masks?"
_TRUTH_FOLDER = re.compile(rf"(?:.*[ _-])?(?:{_TRUTH_WORD})(?:[ _-]?images)?", re.IGNORECASE)
_TRUTH_NAME = re.compile(rf"(.+?)[ _.-](?:{_TRUTH_WORD})|gt[_-](.+)", re.IGNORECASE)
_TRANSCRIPT_ENDINGS = ".txt", ".gt.txt", "_gt.txt"


@dataclass(frozen=True, eq=False)
class LoadedSample:
    """A picture with its ground truth, its transcript, or both."""

    name: str
    views: dict[Channel, Gray]
    """The page in each kind of gray that a method asks for."""
    truth: Binary | None
    transcript: str | None


@dataclass(frozen=True)
class SampleFiles:
    """The files of one picture: itself, its ground truth and its transcript."""

    name: str
    image: Path
    truth: Path | None
    transcript: Path | None

    def load(self, channels: Iterable[Channel] = ("luma",)) -> LoadedSample:
        """Read the files. Raises `BadFile` if they don't fit each other, or if the transcript is empty."""
        views = {channel: read_picture(self.image, channel).pixels for channel in set(channels)}
        truth = read_image(self.truth) if self.truth else None
        shape = next(iter(views.values())).shape
        if truth is not None and truth.shape != shape:
            raise BadFile(f"{self.truth} is {truth.shape[1]}×{len(truth)}, but {self.image} is {shape[1]}×{shape[0]}.")
        if truth is not None and (truth < 128).mean() > 0.6 and truth.max() > 1:
            log.warning("%s is mostly black. Ink must be black, and paper white.", self.truth)
        transcript = read_text(self.transcript, comments=False) if self.transcript else None
        if transcript is not None and not transcript.strip():
            raise BadFile(f"{self.transcript} holds no words. Write the page's text in it, or remove it.")
        return LoadedSample(self.name, views, truth, transcript)


def find_samples(spec: str, truth_folder: Path | None) -> list[SampleFiles]:
    """The pages under `spec` that have ground truth or a transcript.

    The truth of `a.png` is `a_gt.*` or the like, or `a.*` in `truth_folder` or a folder such as `gt`. Its transcript is
    `a.txt`.
    """
    root, files, _ = list_images(spec, pdfs=False)
    images_in = cache(_images_in)
    samples = []
    for image in files:
        below = image.relative_to(root)
        in_truth_folder = truth_folder in image.parents or any(map(_TRUTH_FOLDER.fullmatch, below.parts[:-1]))
        if in_truth_folder or _TRUTH_NAME.fullmatch(image.stem):
            continue
        if truth_folder:
            folders = [truth_folder / below.parent, truth_folder]
            beside = []
        else:
            folders = _truth_folders(image.resolve().parent)
            beside = [file for file in images_in(image.parent) if _TRUTH_NAME.fullmatch(file.stem)]
        candidates = beside + [file for folder in folders for file in images_in(folder)]
        truth = next((file for file in candidates if _page_name(file) == image.stem.casefold()), None)
        texts = (folder / f"{image.stem}{end}" for folder in (*folders, image.parent) for end in _TRANSCRIPT_ENDINGS)
        transcript = next(filter(Path.is_file, texts), None)
        if truth or transcript:
            samples.append(SampleFiles(below.as_posix(), image, truth, transcript))
        else:
            log.warning("Skipped %s: it has no ground truth and no transcript.", image)
    if not samples:
        raise BadFile(f"No page in {spec} has ground truth (NAME_gt.png) or a transcript (NAME.txt).")
    return samples


def _images_in(folder: Path) -> list[Path]:
    try:
        return list_images(str(folder / "*"), pdfs=False).files
    except BadFile:
        return []


def _truth_folders(folder: Path) -> list[Path]:
    near = (other for parent in (folder, folder.parent) for other in sorted(parent.glob("*")))
    return [other for other in near if other != folder and _TRUTH_FOLDER.fullmatch(other.name) and other.is_dir()]


def _page_name(truth: Path) -> str:
    match = _TRUTH_NAME.fullmatch(truth.stem)
    name = (match[1] or match[2]) if match else truth.stem
    return name.casefold()


HEADINGS = {
    "f_measure": "F",
    "precision": "Precision",
    "recall": "Recall",
    "psnr": "PSNR",
    "nrm": "NRM",
    "drd": "DRD",
    "mpm": "MPM",
    "ocr_error": "OCR error",
    "milliseconds": "ms",
}

_DECIMALS = {"nrm": 4, "mpm": 4, "milliseconds": 1}  # the other figures have two


@dataclass(frozen=True)
class Row:
    """One method's figures on one page."""

    page: str
    method: str
    figures: dict[str, float]


def measure(
    page: LoadedSample, method: Method, read_text: Callable[[Binary], str] | None
) -> tuple[dict[str, float], Binary]:
    """The method's figures on the page, and its result. The OCR error needs `read_text` and a transcript."""
    gray = page.views[method.gray]
    began = time.perf_counter()
    binary = method.resolve([gray]).apply(gray)
    milliseconds = 1000 * (time.perf_counter() - began)
    figures = {} if page.truth is None else asdict(score(binary, page.truth))
    if read_text and page.transcript is not None:
        figures["ocr_error"] = character_error(read_text(binary), page.transcript)
    return figures | {"milliseconds": milliseconds}, binary


def means(rows: Sequence[Row]) -> dict[str, dict[str, float]]:
    """Each method's mean figures, over the pages that have them. The best method comes first."""
    table = {}
    for method in dict.fromkeys(row.method for row in rows):
        own = [row.figures for row in rows if row.method == method]
        columns = {name: [figures[name] for figures in own if name in figures] for name in HEADINGS}
        table[method] = {name: fmean(values) for name, values in columns.items() if values}
    return dict(sorted(table.items(), key=lambda item: -quality(item[1])))


def quality(figures: dict[str, float]) -> float:
    """One number to rank by: F, or without ground truth the share of characters that OCR got right."""
    return figures.get("f_measure", 100 - figures.get("ocr_error", 0))


def shown(name: str, value: float) -> str:
    """A figure with the decimals that suit its kind."""
    return f"{value:.{_DECIMALS.get(name, 2)}f}"


_FACTORS = (2, 1.4, 1.15, 1.06)
_NOT_SEARCHED = {"polarity", "gray", "step", "angle"}  # facts about the pages, or a matter of speed


def search(
    start: Method, typical: Method, merit: Callable[[Method], float], fixed: Collection[str], trials: int
) -> tuple[Method, float]:
    """The best parameters found and their merit. They are changed one at a time, in ever finer steps.

    `typical` says what each `auto` comes to on these pages.
    """
    tried = {start: merit(start)}
    best = start
    options = [o for o in start.options().values() if o.name not in {*fixed, *_NOT_SEARCHED} and o.kind != "string"]
    for factor in _FACTORS:
        before = None
        while before != best:
            before = best
            for option in options:
                now = getattr(best, option.name)
                if now == "auto":
                    now = getattr(typical, option.name)
                for value in _neighbours(option, now, factor):
                    candidate = make_method(start.name, best.model_dump() | {option.name: value})
                    if candidate not in tried and len(tried) < trials:
                        tried[candidate] = merit(candidate)
                best = max(tried, key=tried.__getitem__)
    return best, tried[best]


def _neighbours(option: Option, value: Any, factor: float) -> Iterator[Any]:
    """The values to try for a parameter: its words, and numbers a step of `factor` to each side of `value`."""
    yield from (False, True) if option.kind == "boolean" else option.words
    if option.low is None or option.high is None:
        return
    # What matters is the distance from the nearer end: 0.9 is to 0.8 as 0.1 is to 0.2.
    is_near_top = option.kind == "number" and option.high - value < value - option.low
    anchor = option.high if is_near_top else min(option.low, 0)
    distance = value - anchor
    if not distance:
        distance = (option.high - option.low) * (-0.1 if anchor == option.high else 0.1)
    for moved in (anchor + distance * factor, anchor + distance / factor, value):
        within = min(max(moved, option.low), option.high)
        if option.kind != "integer":
            yield round(within, 3)
        elif option.name == "window":
            yield min(round(within) | 1, int(option.high))
        else:
            yield round(within)
