from . import errors
from .api import binarize, binarize_pair, deblur, percentile_filter, points, read_pages, rectify, scan, write_pdf
from .image.reading import read_image
from .nodes.publisher import Publisher
from .nodes.subscriber import Result, Subscription, subscribe
from .page.methods.method import Method
from .page.methods.names import METHODS, MethodName
from .page.ocr.text import Word
from .page.page import Page
from .page.quality.metrics import Score, score

__version__: str
__all__ = [
    "METHODS",
    "Method",
    "MethodName",
    "Page",
    "Publisher",
    "Result",
    "Score",
    "Subscription",
    "Word",
    "binarize",
    "binarize_pair",
    "deblur",
    "errors",
    "percentile_filter",
    "points",
    "read_image",
    "read_pages",
    "rectify",
    "scan",
    "score",
    "subscribe",
    "write_pdf",
]
