"""Cameras in, clean black-and-white pages out. The public names are listed in `__init__.pyi`."""

import os

import lazy_loader

# Without this, Windows can take minutes to open a camera. It is read when cv2 is first imported.
os.environ.setdefault("OPENCV_VIDEOIO_MSMF_ENABLE_HW_TRANSFORMS", "0")

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
