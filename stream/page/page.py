"""The one result: what the engine makes of a frame, every output takes, and the library returns."""

from __future__ import annotations  # so that help() shows the short names of the types

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo import depth_files
from stereo.grid import Grid
from stereo.rig import Matrix
from stream.errors import BadFile, BadValue, one_line
from stream.image.bitmap import Bitmap
from stream.image.pixels import Binary, Dpi, Gray, Pixels, to_gray
from stream.image.reading import read_picture
from stream.image.words import OwnWords
from stream.page.marks import Marks, marks_of
from stream.page.ocr.text import Text, Word
from stream.page.recipe import Findings

UNKNOWN_UNIT = "The calibration's unit is unknown. Give its length in mm as --calibration-unit."

_JPEG_QUALITY = 90
_LONGEST_JPEG = 65_500  # pixels; the format holds no more


@dataclass(frozen=True, eq=False, repr=False)
class Page:
    """One finished page. `numpy.asarray(page)` gives its `image`, and a notebook shows it.

    Programs read its `image`, `binary`, `dpi`, `text`, `words`, `corners`, `warnings`, `barcodes` and `parameters`;
    and for a pair its `left`, `right`, `disparity`, `depth`, `confidence`, `camera_matrix` and `picture`. The other
    fields are the engine's own.
    """

    bitmaps: Sequence[Bitmap]
    """Its one view in two levels, or the left and the right."""
    toned: Sequence[Bitmap] = ()
    """The same views in gray or colour, if the tone asks for that."""
    ocr: Text | None = None
    """What OCR has read of its first view."""
    ocr_error: BaseException | None = None
    """The cause, if OCR has failed on it."""
    quarter_turns: int = 0
    """How far the user has turned it clockwise."""
    is_read_unturned: bool = False
    """Whether `ocr` is of the page as it lay before that."""
    own_words: OwnWords | None = None
    """The words that it had as a PDF's page. A PDF of it holds these, unless OCR has read it."""
    for_ocr: bytes = b""
    """Its first view in gray, as a JPEG, if it is to be read."""
    parameters: dict[str, Any] = field(default_factory=dict)
    """The method's parameters, with every `auto` resolved."""
    findings: Findings = field(default_factory=Findings)
    place: int = 0
    """Where its first view stands among the findings' geometries and warnings."""
    cells: Grid | None = None
    """Its disparity, as the matcher gives it."""
    reprojection: Matrix | None = None
    """The matrix from the disparity to points in space, if there is a calibration."""
    views: Sequence[Gray] = ()
    """The gray pictures that were binarized. An executor leaves them out, unless they are asked for."""
    pictures: Sequence[Pixels] = ()
    """The cameras' rectified pictures, if it has a disparity. A live subscriber gets only the left one."""

    @cached_property
    def image(self) -> NDArray[np.uint8]:
        """The only view, or the left one: ink 0 and paper 255; or gray, or BGR, as the tone says."""
        return self.shown[0].pixels()

    @cached_property
    def binary(self) -> Binary:
        """The same view in two levels, whatever the tone."""
        return self.bitmaps[0].pixels() if self.toned else self.image

    @property
    def left(self) -> NDArray[np.uint8]:
        """Another name for `image`."""
        return self.image

    @cached_property
    def right(self) -> NDArray[np.uint8] | None:
        """A pair's right view, in the tone of `image`."""
        return self.shown[1].pixels() if len(self.shown) > 1 else None

    @cached_property
    def disparity(self) -> NDArray[np.float32] | None:
        """The left view's disparity in pixels, with NaN where it is unknown; None unless it was asked for."""
        return self.cells.per_pixel() if self.cells else None

    @cached_property
    def depth(self) -> NDArray[np.float32] | None:
        """How far ahead of the left camera each pixel lies, in metres, with NaN where that is unknown.

        It is None without a disparity and a calibration. Raises `ValueError` if the calibration's unit is unknown.
        """
        if not self.cells or (reprojection := self.reprojection) is None:
            return None
        if not (unit := self.findings.unit_mm):
            raise BadValue(UNKNOWN_UNIT)
        return self.cells.per_pixel(lambda values: depth_files.depth(values, reprojection) * np.float32(unit / 1000))

    @cached_property
    def confidence(self) -> NDArray[np.float32] | None:
        """How likely each pixel's disparity is to be right, from 0 to 1. A filled pixel's is under 0.39."""
        return np.divide(self.cells.confidence_per_pixel(), 255, dtype=np.float32) if self.cells else None

    @property
    def camera_matrix(self) -> NDArray[np.float64] | None:
        """The 3×3 matrix of the rectified left camera, which `depth` and `picture` belong to; None where `depth` is."""
        return None if self.reprojection is None else depth_files.camera_matrix_of(self.reprojection)

    @property
    def picture(self) -> NDArray[np.uint8] | None:
        """The left camera's rectified picture, in BGR or gray; None without a disparity."""
        return self.pictures[0] if self.pictures else None

    @property
    def dpi(self) -> Dpi | None:
        """Its dots per inch across and down, where they are known."""
        return self.bitmaps[0].dpi

    @property
    def text(self) -> str | None:
        """Its text in reading order; None unless OCR was asked for."""
        return read.plain if (read := self.recognised()) else None

    @property
    def words(self) -> list[Word]:
        """Its words in reading order, with their boxes in `image`; none unless OCR was asked for."""
        return [word for line in read.lines for word in line] if (read := self.recognised()) else []

    @property
    def corners(self) -> NDArray[np.float64] | None:
        """Its four corners in the photo as x and y, clockwise from its own top left; None unless it was cut out.

        With `rotate` or a calibration, they are in the photo as that has turned and rectified it.
        """
        geometries = self.findings.geometries[self.place :]
        return np.array(geometries[0].corners, np.float64) if geometries else None

    @property
    def warnings(self) -> list[str]:
        """What it may lack, and what makes it hard to read; none if all is well."""
        of_views = self.findings.warnings[self.place : self.place + len(self.bitmaps)]
        of_text = read.note if (read := self.recognised()) else ""
        return [warning for warning in dict.fromkeys([*of_views, of_text]) if warning]

    @property
    def barcodes(self) -> list[str]:
        """The text of each barcode and QR code on it."""
        return list(self.marks.codes)

    @cached_property
    def marks(self) -> Marks:
        """What sorts it into a document: as its worker has found that, or else from the best view that is at hand."""
        if found := self.findings.marks[self.place :]:
            return found[0]
        gray = self.views[0] if self.views else gray_of(self.for_ocr)
        return marks_of(to_gray(self.image) if gray is None else gray, self.binary)

    @property
    def why_unread(self) -> str:
        """Why OCR has failed on it, in one line; empty if it hasn't."""
        return one_line(self.ocr_error) if self.ocr_error else ""

    @property
    def shown(self) -> Sequence[Bitmap]:
        """Its views in the tone that was asked for."""
        return self.toned or self.bitmaps

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.image, dtype) if copy else np.asarray(self.image, dtype)

    def __repr__(self) -> str:
        return f"<Page {self.bitmaps[0].width}×{self.bitmaps[0].height}>"

    def _repr_png_(self) -> bytes:
        return self.shown[0].png()

    def recognised(self) -> Text | None:
        """What `text` and `words` are taken from."""
        return self.ocr

    def each_view(self) -> list[Self]:
        """A page for each view, as a file or a document holds them. The text stays with the first."""
        first, *others = (
            replace(self, bitmaps=[bitmap], toned=self.toned[side : side + 1], place=self.place + side)
            for side, bitmap in enumerate(self.bitmaps)
        )
        return [first, *(replace(view, ocr=None, ocr_error=None, for_ocr=b"") for view in others)]

    def turned(self, quarter_turns: int) -> Self:
        """The page turned clockwise. It must have no text yet."""
        if not quarter_turns:
            return self
        gray = gray_of(self.for_ocr)
        return replace(
            self,
            quarter_turns=(self.quarter_turns + quarter_turns) % 4,
            bitmaps=[bitmap.turned(quarter_turns) for bitmap in self.bitmaps],
            toned=[bitmap.turned(quarter_turns) for bitmap in self.toned],
            for_ocr=b"" if gray is None else _jpeg(np.rot90(gray, -quarter_turns)),
        )

    def compact(self, keeps_gray: bool, keeps_views: bool = False) -> Self:
        """The page as it leaves a worker, with its views compressed. With `keeps_gray`, it can be read later."""
        return replace(
            self,
            bitmaps=[replace(bitmap, content=bitmap.deflated()) for bitmap in self.bitmaps],
            toned=[replace(bitmap, content=bitmap.deflated()) for bitmap in self.toned],
            for_ocr=_jpeg(self.views[0]) if keeps_gray else b"",
            views=self.views if keeps_views else (),
        )


def numbered(pages: Iterable[Page]) -> list[Page]:
    """A frame's pages, each with its place among the findings that they share."""
    return [replace(page, place=number * len(page.bitmaps)) for number, page in enumerate(pages)]


def gray_of(for_ocr: bytes) -> Gray | None:
    """The gray that OCR reads, or None if there is none or it is damaged. OCR then reads the two levels alone."""
    with suppress(BadFile):
        return read_picture(for_ocr).pixels if for_ocr else None
    return None


def _jpeg(gray: Gray) -> bytes:
    if max(gray.shape) > _LONGEST_JPEG:
        return b""
    return cv2.imencode(".jpg", gray, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1].tobytes()
