from .api import binarize, binarize_pair, percentile_filter
from .imagefile import read_image

__all__ = ["binarize", "binarize_pair", "percentile_filter", "read_image"]
