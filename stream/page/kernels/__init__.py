"""Compiled loops over arrays. Each file loads on first use, so importing a method doesn't import numba."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
