import subprocess

import av
import numpy as np
from PIL import Image, ImageSequence

import stream
from stream.page.page import Page
from stream.settings.groups import OutputSettings
from stream.sinks.formats import FORMATS
from stream.sources.images import Images


def pictures_in(file):
    """Each of a file's pictures, as our reader gives it."""
    images = Images("", file.parent, [file])
    images.ask_for(needs_pixels=True)
    return [frame.views[0] for frame in images.frames()]


def tiff_of(bitmaps):
    return FORMATS["multipage-tiff"].file([Page([bitmap]) for bitmap in bitmaps], OutputSettings())


def pages_of(file, program):
    if file.suffix == ".tiff":
        with Image.open(file) as image:
            return [np.array(page.convert("L")) for page in ImageSequence.Iterator(image)]
    if file.suffix == ".pdf":
        subprocess.run([program("pdfimages"), "-png", file, file.with_name("inside")], check=True)
        return [stream.read_image(page) for page in sorted(file.parent.glob("inside*"))]
    with av.open(str(file)) as video:
        return [frame.to_ndarray() for frame in video.decode()]
