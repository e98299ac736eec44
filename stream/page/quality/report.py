"""An evaluation as one HTML file that needs nothing else."""

import base64
import math
from collections.abc import Sequence
from html import escape
from itertools import groupby

import cv2
import numpy as np

from stream.image.pixels import Binary, Gray, size_within
from stream.page.quality.evaluation import HEADINGS, Row, means, quality, shown
from stream.page.quality.metrics import ink_of

_WIDEST = 720  # pixels, of a picture
_CAPTIONED = "f_measure", "ocr_error", "milliseconds"
_COLOURS = np.array([(255, 255, 255), (40, 40, 225), (235, 130, 0), (0, 0, 0)], np.uint8)  # by found + 2 × true
_STYLE = """
body { max-width: 1200px; margin: 2em auto; padding: 0 1em; font: 15px/1.4 system-ui, sans-serif; color: #1b2028 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 4px 12px; border-bottom: 1px solid #d8dde4; text-align: right }
th:first-child { text-align: left }
svg { width: 100%; max-width: 760px; font-size: 12px }
.pictures { display: grid; grid-template-columns: repeat(auto-fill, minmax(340px, 1fr)); gap: 14px }
figure { margin: 0 } img { width: 100%; border: 1px solid #d8dde4 }
.false { color: #e12828 } .missed { color: #0082eb }
"""


def picture(image: Gray | Binary, truth: Binary | None = None) -> str:
    """A data URL of the image or, with a truth, of its errors."""
    pixels = image if truth is None else _COLOURS[ink_of(image) + 2 * ink_of(truth).view(np.uint8)]
    small = cv2.resize(pixels, size_within(image, _WIDEST), interpolation=cv2.INTER_AREA)
    webp = cv2.imencode(".webp", small, [cv2.IMWRITE_WEBP_QUALITY, 80])[1].tobytes()
    return f"data:image/webp;base64,{base64.b64encode(webp).decode()}"


def html(rows: Sequence[Row], pictures: dict[tuple[str, str], str]) -> str:
    """The report's text. `pictures` holds a data URL for each (page, method), and under (page, "") the page's own."""
    table = means(rows)
    names = list(next(iter(table.values())))
    parts = [
        f"<!doctype html><html lang=en><meta charset=utf-8><title>inkstream evaluation</title><style>{_STYLE}</style>",
        f"<h1>Mean figures on {len({row.page for row in rows})} pages</h1><table><tr><th>Method",
        *(f"<th>{HEADINGS[name]}" for name in names),
    ]
    for method, figures in table.items():
        parts += [f"<tr><th>{escape(method)}", *(f"<td>{shown(name, figures[name])}" for name in names)]
    parts += ["</table><h2>Quality and time</h2>", _chart(table)]
    parts += ["<h2>Pages</h2><p><b class=false>False ink</b> is red, and <b class=missed>missed ink</b> is blue."]
    for page, own in groupby((row for row in rows if (row.page, "") in pictures), lambda row: row.page):
        parts += [f"<h3>{escape(page)}</h3><div class=pictures>", _figure(pictures[page, ""], "As given")]
        for row in own:
            told = (f"{HEADINGS[name]} {shown(name, row.figures[name])}" for name in _CAPTIONED if name in row.figures)
            parts.append(_figure(pictures[page, row.method], f"{row.method}: {', '.join(told)}"))
        parts.append("</div>")
    return "\n".join(parts)


def _figure(url: str, caption: str) -> str:
    return f'<figure><img loading=lazy alt="" src="{url}"><figcaption>{escape(caption)}</figcaption></figure>'


def _chart(table: dict[str, dict[str, float]]) -> str:
    """An SVG chart with a row for each method: a bar for its quality, and a bar for its time on a log scale."""
    slowest = max(math.log1p(figures["milliseconds"]) for figures in table.values())
    label = "F-measure" if "f_measure" in next(iter(table.values())) else "100 − OCR error"
    elements = [f"<text x=170 y=14>{label}</text><text x=520 y=14>Milliseconds a page (log scale)</text>"]
    for number, (method, figures) in enumerate(table.items(), 1):
        y = 22 * number
        good = 2.8 * quality(figures)
        slow = 180 * math.log1p(figures["milliseconds"]) / slowest
        elements += [
            f"<text x=160 y={y + 13} text-anchor=end>{escape(method)}</text>",
            _bar(170, y, good, "#2f7fd6", quality(figures)),
            _bar(520, y, slow, "#9aa6b6", figures["milliseconds"]),
        ]
    height = 22 * len(table) + 24
    return f'<svg viewBox="0 0 760 {height}" role=img aria-label="Quality and time">{"".join(elements)}</svg>'


def _bar(x: int, y: int, length: float, colour: str, value: float) -> str:
    label = f"<text x={x + length + 6:.0f} y={y + 13}>{value:.1f}</text>"
    return f'<rect x={x} y={y} width={length:.0f} height=17 fill="{colour}" />{label}'
