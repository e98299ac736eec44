from .api import binarize, binarize_pair, percentile_filter
from .imagefile import read_image
from .nodes.clients import Publisher, subscribe

__all__ = ["Publisher", "binarize", "binarize_pair", "percentile_filter", "read_image", "subscribe"]
