"""PaddleOCR's two networks as an OCR engine, run by ONNX Runtime. It needs the `ppocr` extra.

The first marks the core of each line of text (Liao et al., differentiable binarization). The second reads one line,
and gives a letter or a blank for each few columns (CTC).
"""

import math
import os
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from stream.errors import BadFile, InkstreamError, brief, one_line
from stream.image.pixels import PAPER, Floats, Gray
from stream.page.geometry.points import Points, homography_to, projected
from stream.page.ocr.options import LANGUAGES_OF_SCRIPTS, OcrOptions
from stream.page.ocr.preprocess import Prepared
from stream.page.ocr.text import Line, Word, is_unspaced
from stream.waiting import StopToken

_LANGUAGES = [*(name for name in LANGUAGES_OF_SCRIPTS["Latin"] if name != "vie"), "chi_sim", "chi_tra", "jpn"]

_DETECTION = "PaddlePaddle/PP-OCRv6_small_det_onnx"
_RECOGNITION = "PaddlePaddle/PP-OCRv6_small_rec_onnx"
_REVISIONS = {  # commits on the hub, so that a change there can't change what is read here
    _DETECTION: "28fe5895c24fd108c19eb3e8479f4ab385fbfc62",
    _RECOGNITION: "b8f84f0b80c529de40b4fbb3544b84fa7233a513",
}
_FILES = (_DETECTION, "inference.onnx"), (_RECOGNITION, "inference.onnx"), (_RECOGNITION, "inference.yml")
_LOADING = threading.Lock()

# Finding lines.
_LETTER_HEIGHT = 11  # pixels, at which lines are looked for
_SIDE = 1500  # pixels, for a page that seems to have no letters
_STRIDE = 32
_MOST_PIXELS = 6_000_000
_CORE_EDGE = 0.3  # the probability at a core's edge
_LEAST_CORE_MEAN = 0.5
_THINNEST_CORE = 2
_GROWTH = 1.6  # a core grows by that many times its area, over its perimeter

# Reading a line.
_HEIGHT = 48  # this and the next three are in pixels of the network's input
_LEAST_WIDTH = 96
_MOST_WIDTH = 6400
_MARGIN = 8
_VERTICAL = 2.5  # times as high as wide, for a column of Chinese or Japanese
_LEAST_CONFIDENCE = 0.5
_LIKELY_SPACE = 0.05  # the network often leaves a space out though it half sees it


def installed_languages(models: str) -> list[str]:
    return _LANGUAGES if _can_be_had(models) else []


def how_to_install(language: str) -> str:
    if language not in _LANGUAGES:
        return f"PP-OCR reads Latin script, Chinese and Japanese, and not {brief(language)}. Use Tesseract for that."
    return 'PP-OCR needs the extra: pip install ".[ppocr]". Offline, it also needs --ocr-models.'


def read(page: Prepared, options: OcrOptions, stop: StopToken) -> list[Line]:
    with _LOADING:
        networks = _networks_in(options.models)
    lines = []
    factor = _LETTER_HEIGHT / page.letter_height if page.letter_height else _SIDE / max(page.gray.shape)
    for corners in _find_lines(networks.detection, page.gray, factor):
        stop.check()
        lines.append(_read_line(networks, page.gray, corners))
    return lines


@dataclass(frozen=True)
class _Networks:
    """The two loaded networks, which any thread may run."""

    detection: Any
    recognition: Any
    alphabet: list[str]
    """The letter of each of the recognition's classes. The first is the blank between letters."""


def _can_be_had(folder: str) -> bool:
    """Whether the extra is installed, and the models are here or may be fetched."""
    if not (find_spec("onnxruntime") and find_spec("huggingface_hub")):
        return False
    is_offline = os.environ.get("HF_HUB_OFFLINE", "").lower() in ("1", "on", "true", "yes")
    return bool(folder) or not is_offline or all(_cached(*each) for each in _FILES)


@cache
def _networks_in(folder: str) -> _Networks:
    """The networks in a folder; or else their publisher's, which are fetched once from the Hugging Face hub."""
    if folder:
        detection, recognition = (_file_in(Path(folder).expanduser(), kind) for kind in ("det", "rec"))
    else:
        detection, recognition, _ = (_cached(*each) or _fetched(*each) for each in _FILES)
    reader = _session(recognition)
    alphabet = ["", *_characters(reader, recognition), " "]
    if len(alphabet) != reader.get_outputs()[0].shape[-1]:
        raise BadFile(f"The list of characters doesn't fit {recognition}.")
    return _Networks(_session(detection), reader, alphabet)


def _file_in(folder: Path, kind: str) -> Path:
    """The one network that has that word in its name, or in its own folder's."""
    files = sorted([*folder.glob(f"*{kind}*.onnx"), *folder.glob(f"*{kind}*/*.onnx")])
    if len(files) != 1:
        raise BadFile(f"--ocr-models: {folder} must hold one .onnx file with {kind} in its name, not {len(files)}.")
    return files[0]


def _cached(repository: str, name: str) -> Path | None:
    from huggingface_hub import try_to_load_from_cache

    found = try_to_load_from_cache(repository, name, revision=_REVISIONS[repository])
    return Path(found) if isinstance(found, str) else None


def _fetched(repository: str, name: str) -> Path:
    from huggingface_hub import hf_hub_download

    try:
        return Path(hf_hub_download(repository, name, revision=_REVISIONS[repository]))
    except Exception as error:  # its errors share no base, and change with its HTTP library
        raise InkstreamError(
            f"Can't fetch {repository} from huggingface.co ({type(error).__name__}). "
            "Get PP-OCR's models another way, and name their folder with --ocr-models."
        ) from None


def _session(file: Path) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    # Pages run in parallel; and each has another size, so memory that is kept for the next would only pile up.
    options.intra_op_num_threads = 1
    options.enable_cpu_mem_arena = False
    options.log_severity_level = 4  # only what is fatal
    try:
        return onnxruntime.InferenceSession(file.read_bytes(), options, ["CPUExecutionProvider"])
    except Exception as error:
        raise BadFile(f"Can't load {file}: {one_line(error)}") from None


def _characters(reader: Any, file: Path) -> list[str]:
    """The characters that a network reads. PaddleOCR lists them in a file beside it, and RapidOCR within it."""
    import yaml

    if listed := reader.get_modelmeta().custom_metadata_map.get("character"):
        return list(listed.removesuffix("\n").split("\n"))
    try:
        settings = yaml.load(file.with_suffix(".yml").read_bytes(), getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        return list(settings["PostProcess"]["character_dict"])
    except (OSError, yaml.YAMLError, LookupError, TypeError):
        raise BadFile(f"{file} needs its list of characters beside it, as {file.with_suffix('.yml').name}.") from None


def _network_input(gray: Gray) -> Floats:
    """A batch of one picture, with three channels from -1 to 1."""
    return np.repeat((gray / np.float32(127.5) - 1)[None, None], 3, axis=1)


def _run(network: Any, batch: Floats) -> Any:
    return network.run(None, {network.get_inputs()[0].name: batch})[0][0]


def _find_lines(network: Any, gray: Gray, factor: float) -> list[Points]:
    """The corners of each line, clockwise from the top left. The page is looked at `factor` times as large."""
    factor = min(factor, math.sqrt(_MOST_PIXELS / gray.size))
    width, height = (max(1, round(side * factor / _STRIDE)) * _STRIDE for side in gray.shape[::-1])
    small = cv2.resize(gray, (width, height), interpolation=cv2.INTER_AREA if factor < 1 else cv2.INTER_CUBIC)
    likelihood = _run(network, _network_input(small))[0]
    cores = cv2.dilate((likelihood > _CORE_EDGE).view(np.uint8), np.ones((2, 2), np.uint8))
    lines = []
    for contour in cv2.findContours(cores, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        middle, (long, thick), angle = cv2.minAreaRect(contour)
        left, top, across, down = cv2.boundingRect(contour)
        window = np.s_[top : top + down, left : left + across]
        if min(long, thick) >= _THINNEST_CORE and cv2.mean(likelihood[window], cores[window])[0] > _LEAST_CORE_MEAN:
            growth = _GROWTH * long * thick / (long + thick)
            corners = cv2.boxPoints((middle, (long + growth, thick + growth), angle))
            first = int(corners.sum(axis=1).argmin())
            lines.append(np.roll(corners, -first, axis=0) * np.divide(gray.shape[::-1], (width, height)))
    return lines


class _Letter(NamedTuple):
    text: str
    column: float
    confidence: float


def _read_line(networks: _Networks, gray: Gray, corners: Points) -> Line:
    """The words of the line that has those corners, clockwise from the top left."""
    width, height = math.dist(*corners[:2]), math.dist(*corners[1:3])
    if height > _VERTICAL * width:
        corners = np.roll(corners, -1, axis=0)
        width, height = height, width
    columns = int(np.clip(round(_HEIGHT * width / height), 8, _MOST_WIDTH))
    to_page = homography_to(corners) @ np.diag([1 / columns, 1 / _HEIGHT, 1])
    line = _cut(gray, to_page, columns, finer=max(1, math.ceil(height / _HEIGHT)))
    letters = list(_letters(networks, line))
    if not letters or np.mean([letter.confidence for letter in letters]) < _LEAST_CONFIDENCE:
        return []
    words = []
    for word, box in _words(letters, line):
        places = projected(to_page, box)
        left, top, right, bottom = np.rint([*places.min(axis=0), *places.max(axis=0)]).clip(0).astype(int).tolist()
        confidence = min(letter.confidence for letter in word)
        words.append(Word("".join(letter.text for letter in word), (left, top, right, bottom), confidence))
    return words


def _cut(gray: Gray, to_page: Points, columns: int, finer: int) -> Gray:
    """The line at the network's height. Large print is cut out larger and then shrunk, to keep its thin strokes."""
    size = columns * finer, _HEIGHT * finer
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    line = cv2.warpAffine(gray, to_page[:2] * (1 / finer, 1 / finer, 1), size, None, flags, cv2.BORDER_REPLICATE)
    return cv2.resize(line, (columns, _HEIGHT), interpolation=cv2.INTER_AREA)


def _letters(networks: _Networks, line: Gray) -> Iterator[_Letter]:
    padding = max(_LEAST_WIDTH - line.shape[1], _MARGIN)
    given = np.pad(_network_input(line), [(0, 0), (0, 0), (0, 0), (0, padding)])
    odds = _run(networks.recognition, given)
    step = given.shape[3] / len(odds)
    best = odds.argmax(axis=1)
    best[(best == 0) & (odds[:, -1] > _LIKELY_SPACE)] = len(networks.alphabet) - 1
    for place in np.flatnonzero((best > 0) & (np.diff(best, prepend=0) != 0)):
        text = networks.alphabet[best[place]]
        confidence = 1 if text.isspace() else float(odds[place, best[place]])
        yield _Letter(text, (place + 0.5) * step, confidence)


def _words(letters: list[_Letter], line: Gray) -> Iterator[tuple[list[_Letter], Points]]:
    """Each word with its corners in the line. Words meet where the line is emptiest, and then shrink to their ink."""
    is_ink = cv2.threshold(line, 0, 1, cv2.THRESH_BINARY_INV | cv2.THRESH_OTSU)[1]
    if is_ink[[0, -1]].mean() > 0.5 and np.median(line) < PAPER * 0.7:  # light print on a dark ground
        is_ink = 1 - is_ink
    inked = cv2.blur(is_ink[_HEIGHT // 5 : -_HEIGHT // 5].sum(axis=0, dtype=np.float32)[None], (5, 1))[0]
    words: list[list[_Letter]] = [[]]
    for letter in letters:
        if not letter.text.isspace():
            words[-1].append(letter)
        elif words[-1] and not is_unspaced(words[-1][-1].text):
            words.append([])
    words = [word for word in words if word]
    cuts = [0]
    for before, after in pairwise(words):
        start, stop = (min(int(each.column), len(inked) - 1) for each in (before[-1], after[0]))
        cuts.append(start + int(inked[start : stop + 1].argmin()))
    for word, (start, stop) in zip(words, pairwise([*cuts, len(inked)]), strict=False):
        left, top, width, height = cv2.boundingRect(is_ink[:, start : max(stop, start + 1)].copy())
        left += start
        right, bottom = left + max(width, 1), top + max(height, 1)
        yield word, np.array([(left, top), (right, top), (right, bottom), (left, bottom)], float)
