"""Compiled loops over arrays. Each file loads on first use, so importing a method doesn't import numba."""

from pkgutil import iter_modules
from typing import TYPE_CHECKING, Any, TypeAlias

import lazy_loader
from numpy.typing import NDArray

Mask: TypeAlias = NDArray[Any]  # uint8; 0 is no, and anything else yes
Widths: TypeAlias = NDArray[Any]  # uint8; the width of the stroke that each pixel lies on, or 0
Depths: TypeAlias = NDArray[Any]  # uint8; how much darker than the paper, from 0 to 255 for black

if TYPE_CHECKING:
    from stream.page.kernels import background as background
    from stream.page.kernels import blocks as blocks
    from stream.page.kernels import cells as cells
    from stream.page.kernels import components as components
    from stream.page.kernels import cubic as cubic
    from stream.page.kernels import dips as dips
    from stream.page.kernels import gaps as gaps
    from stream.page.kernels import grids as grids
    from stream.page.kernels import grounds as grounds
    from stream.page.kernels import guidance as guidance
    from stream.page.kernels import ink as ink
    from stream.page.kernels import levels as levels
    from stream.page.kernels import network as network
    from stream.page.kernels import network_layout as network_layout
    from stream.page.kernels import rank as rank
    from stream.page.kernels import remap as remap
    from stream.page.kernels import ridges as ridges
    from stream.page.kernels import sauvola as sauvola
    from stream.page.kernels import solids as solids
    from stream.page.kernels import strokes as strokes
    from stream.page.kernels import windows as windows
else:
    __getattr__, _, _ = lazy_loader.attach(__name__, [module.name for module in iter_modules(__path__)])
