"""Methods measured on pages whose truth is known."""

import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from statistics import fmean

from stream.image.pixels import Binary, Channel, Gray
from stream.page.methods.method import Method
from stream.page.quality.metrics import score
from stream.page.quality.text_error import character_error

HEADINGS = {
    "f_measure": "F", "precision": "Precision", "recall": "Recall", "psnr": "PSNR", "nrm": "NRM", "drd": "DRD",
    "mpm": "MPM", "ocr_error": "OCR error", "milliseconds": "ms",
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class LoadedSample:
    """A picture with its ground truth, its transcript, or both."""

    name: str
    views: dict[Channel, Gray]
    """The page in each kind of gray that a method asks for."""
    truth: Binary | None
    transcript: str | None


@dataclass(frozen=True)
class Row:
    """One method's figures on one page."""

    page: str
    method: str
    figures: dict[str, float] = field(default_factory=dict)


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
    """For each method, the mean of each figure over the pages that have it. The best method comes first."""
    table = {}
    for method in dict.fromkeys(row.method for row in rows):
        own = [row.figures for row in rows if row.method == method]
        table[method] = {name: fmean(found) for name in HEADINGS if (found := [f[name] for f in own if name in f])}
    return dict(sorted(table.items(), key=lambda item: -quality(item[1])))


def quality(figures: dict[str, float]) -> float:
    """One number to rank by: F, or without ground truth the share of characters that OCR got right."""
    return figures.get("f_measure", 100 - figures.get("ocr_error", 0))


def shown(name: str, value: float) -> str:
    """A figure with the decimals that suit its kind."""
    return f"{value:.4f}" if name in ("nrm", "mpm") else f"{value:.1f}" if name == "milliseconds" else f"{value:.2f}"
