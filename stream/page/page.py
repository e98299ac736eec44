"""What the pipeline makes of a frame. Every output takes this."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

import cv2
import numpy as np

from stereo.grid import Grid
from stereo.rig import Matrix
from stream.errors import BadFile
from stream.image.bitmap import Bitmap
from stream.image.pixels import Binary, Dpi, Gray
from stream.image.reading import read_picture
from stream.page.findings import Findings
from stream.page.ocr.text import Text

_JPEG_QUALITY, _LONGEST_JPEG = 90, 65_500
_UNREAD: dict[str, Any] = {"text": None, "why_unread": "", "for_ocr": b""}


@dataclass(frozen=True, eq=False)
class Page:
    """One finished page, as one camera or two saw it. Each sequence has its one view, or the left and the right."""

    bitmaps: Sequence[Bitmap]
    """In two levels."""
    toned: Sequence[Bitmap] = ()
    """In gray or colour, if the tone asks for that."""
    text: Text | None = None
    """Of its first view, once OCR has read it."""
    why_unread: str = ""
    """If OCR has failed on it."""
    for_ocr: bytes = b""
    """Its first view in gray, as a JPEG, if it is to be read."""
    parameters: dict[str, Any] = field(default_factory=dict)
    """The method's, with every `auto` resolved."""
    findings: Findings = field(default_factory=Findings)
    disparity: Grid | None = None
    reprojection: Matrix | None = None
    """From the disparity to points in space, if there is a calibration."""
    views: Sequence[Gray] = ()
    """The gray pictures that were binarized. From a worker, only what a point cloud needs."""

    @property
    def shown(self) -> Sequence[Bitmap]:
        """In the tone that was asked for."""
        return self.toned or self.bitmaps

    @property
    def binaries(self) -> list[Binary]:
        return [bitmap.pixels() for bitmap in self.bitmaps]

    @property
    def dpi(self) -> Dpi | None:
        return self.bitmaps[0].dpi

    def each_view(self) -> list[Self]:
        """A page for each view, as a file or a document holds them. The text stays with the first."""
        return [
            replace(self, bitmaps=[bitmap], toned=self.toned[side : side + 1], **(_UNREAD if side else {}))
            for side, bitmap in enumerate(self.bitmaps)
        ]

    def inflated(self) -> Self:
        """For an output that asks for its pixels more than once."""
        bitmaps, toned = (
            [replace(each, content=each.pixels()) for each in kind] for kind in (self.bitmaps, self.toned)
        )
        return replace(self, bitmaps=bitmaps, toned=toned)

    def turned(self, quarter_turns: int) -> Self:
        """Clockwise. It must not have been read yet."""
        bitmaps, toned = ([each.turned(quarter_turns) for each in kind] for kind in (self.bitmaps, self.toned))
        gray = gray_of(self.for_ocr) if quarter_turns else None
        for_ocr = self.for_ocr if gray is None else _jpeg(np.rot90(gray, -quarter_turns))
        return replace(self, bitmaps=bitmaps, toned=toned, for_ocr=for_ocr)

    def ready_for_ocr(self) -> Self:
        """From the page as it was made, with its gray views."""
        return replace(self, for_ocr=_jpeg(self.views[0]))


def gray_of(for_ocr: bytes) -> Gray | None:
    """None if there is none, or it is damaged. OCR then reads the two levels alone."""
    with suppress(BadFile):
        return read_picture(for_ocr).pixels if for_ocr else None
    return None


def _jpeg(gray: Gray) -> bytes:
    if max(gray.shape) > _LONGEST_JPEG:
        return b""
    return cv2.imencode(".jpg", gray, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1].tobytes()
