"""A PDF's page that has exact text of its own. A scan takes it over as it is, with its links."""

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stream.image.files import opened
from stream.image.pixels import Pixels
from stream.image.reading import decode
from stream.scanning.contents import Entry
from stream.sinks.formats.encoded import EncodedPage


class KeptPage(NamedTuple):
    """Its `original` is named as in the folder of originals."""

    page: EncodedPage
    picture: Pixels


def kept_page(originals: Path, entry: Entry) -> KeptPage | None:
    """None if it is to be made like any other. Raises `BadFile`."""
    from stream.image.pdf import PdfPages

    name, number = entry.taken.files[0], entry.taken.picture
    with opened(originals / name) as image:
        if not isinstance(image, PdfPages):
            return None
        image.seek(number)
        if not (text := image.own_text()) or _pages_that_can_be_copied(originals / name) != image.n_frames:
            return None
        picture = np.rot90(decode(image, originals / name, "colour", number).pixels, -entry.quarter_turns)
    original = name, number, entry.quarter_turns
    return KeptPage(
        EncodedPage(b"", "RGB", picture.shape[1], len(picture), None, text=text, original=original), picture
    )


@lru_cache(maxsize=16)
def _pages_that_can_be_copied(file: Path) -> int:
    """PDFium draws files that pypdf can't take apart."""
    from pypdf import PdfReader

    try:
        reader = PdfReader(file)
        return 0 if reader.is_encrypted else len(reader.pages)
    except Exception:  # a damaged file raises all kinds
        return 0
