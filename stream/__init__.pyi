from .api import binarize, binarize_pair, percentile_filter, points, rectify, scan
from .image.reading import read_image
from .nodes.publisher import Publisher
from .nodes.subscriber import subscribe
from .page.methods.method import Method
from .page.methods.names import METHODS, MethodName
from .page.quality.metrics import score

__version__: str
__all__ = [
    "METHODS",
    "Method",
    "MethodName",
    "Publisher",
    "binarize",
    "binarize_pair",
    "percentile_filter",
    "points",
    "read_image",
    "rectify",
    "scan",
    "score",
    "subscribe",
]
