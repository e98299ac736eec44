"""A PDF's pages as the frames of a Pillow image, so that it is read like a TIFF.

Every page is drawn whole, with its stamps and notes. A scan is drawn at its own resolution, pixel for pixel.
"""

import ctypes
import math
import os
import re
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

import pypdfium2 as pdfium
from PIL import Image, ImageFile
from pypdfium2 import raw

from stream.errors import BadValue
from stream.image.pdf_words import words_on
from stream.image.pixels import Pixels, to_gray
from stream.image.words import OwnWords

_Size: TypeAlias = tuple[int, int]

_POINTS_AN_INCH = 72
_DRAWN_DPI = 300
_MOST_DRAWN_PIXELS = 50_000_000
_BANNER = 3000  # square inches, about twice A0; what is larger is read from afar
_MOST_BANNER_PIXELS = 12_000_000
_FINEST_STENCIL = 1200  # DPI
_LEAST_SCAN_SHARE = 0.1  # of the page's area; a smaller picture is a logo or a stamp
_MOST_SCAN_PATHS = 20  # more are a drawing, or letters as outlines
_WHOLE_PAGE = 0.8  # of its area
_MOST_STAMPED = 80  # letters that a scanning program may stamp on a page
_MOST_OBJECTS = 100_000
_TAIL_BYTES = 2048
_HAIR = 0.1  # pixels

_HINTS_OF_DETAILS = re.compile(
    rb"/(UserUnit|ObjStm|S?Mask|OCProperties)"
)  # a page, but no picture, can hide in an object stream
_SEARCHED_AT_ONCE = 1 << 22  # bytes
_LONGEST_HINT = 16  # bytes
_LARGEST_UNIT = 75_000  # points, as in Acrobat
_MOST_DETAILED_PAGES = 20_000
_DEEPEST_FORM = 3
_LONGEST_NAME = 1024  # bytes, of a layer
_MOST_KNOWN_FILES = 8

_one_at_a_time = threading.RLock()  # PDFium is not safe for threads, even with different documents
_known_details: dict[object, list["_Details"]] = {}


class _Details(NamedTuple):
    """What PDFium doesn't tell about a page, and pikepdf does."""

    unit: float = 1
    """The page's unit of length, in points."""
    masks: dict[_Size, _Size] = {}
    """The size of each picture's mask, by the picture's size. A copier keeps the text there, and more finely."""
    hidden_layers: frozenset[str] = frozenset()
    """The names of the layers that are switched off."""


class PdfPages(ImageFile.ImageFile):
    """An open PDF. Opening raises `BadValue` for a locked file, and `OSError` for a damaged one."""

    format = "PDF"
    _document: pdfium.PdfDocument | None = None

    def _open(self) -> None:
        assert self.fp
        ends_well = _ends_well(self.fp)
        with _one_at_a_time:
            try:
                self._document = pdfium.PdfDocument(self.fp)
            except pdfium.PdfiumError as error:
                if error.err_code in (raw.FPDF_ERR_PASSWORD, raw.FPDF_ERR_SECURITY):
                    raise BadValue("a PDF, needs a password. Save a copy without one.") from None
                raise OSError("it is no whole PDF") from None
            # PDFium would make what it can of the rest, and leave out pages without a word.
            if not (ends_well or raw.FPDF_DocumentHasValidCrossReferenceTable(self._document)):
                self.close()
                raise OSError("its end is missing")
            self._document.init_forms()
            self.n_frames = len(self._document)
            self._number = -1
            try:
                self._details = _details_of(self.fp, self.n_frames)
                self.seek(0)
            except BaseException:
                self.close()  # or the garbage collector would, outside the lock
                raise

    def tell(self) -> int:
        return self._number

    def seek(self, frame: int) -> None:
        if not 0 <= frame < self.n_frames:
            raise EOFError
        if frame == self._number:
            return
        with _one_at_a_time, self._page(frame) as page:
            details = self._details[frame]
            inches = [side * details.unit / _POINTS_AN_INCH for side in page.get_size()]
            dpi, self._is_scan = _resolution(page, details)
        width, height = (max(1, round(side * dots)) for side, dots in zip(inches, dpi, strict=True))
        self._number = frame
        self._is_drawn = False
        self._size = width, height
        self._mode = "RGB"
        self.info["dpi"] = width / inches[0], height / inches[1]

    def load(self) -> Any:
        if not self._is_drawn:
            with _one_at_a_time, self._page(self._number) as page:
                if any(map(_is_undecodable, _objects_on(page))):
                    raise OSError(f"a picture on page {self._number + 1} can't be decoded")
                self.im = self._drawn(page).im
                self._is_drawn = True
        return Image.Image.load(self)

    def own_text(self) -> str:
        """The page's text, if its print is text. Empty for a scan, even with a hidden text layer or a stamped line."""
        with _one_at_a_time, self._page_as_shown() as page, closing(page.get_textpage()) as layer:
            objects = _objects_on(page)
            area = math.prod(page.get_size())
            covers = [place for place, each in enumerate(objects) if _area_of_picture(each) > _WHOLE_PAGE * area]
            shown = list(filter(_is_visible_text, objects[covers[-1] if covers else 0 :]))
            if not shown or (covers and sum(_letters_in(each, layer) for each in shown) < _MOST_STAMPED):
                return ""
            return str(layer.get_text_bounded()).replace("\r\n", "\n").strip() + "\n"

    def own_words(self, picture: Pixels) -> OwnWords:
        """The words that show on the page's picture, whether they are its print or the text layer of a scan."""
        with _one_at_a_time, self._page_as_shown() as page:
            return words_on(page, to_gray(picture))

    def close(self) -> None:
        with _one_at_a_time:
            if self._document is not None:
                self._document.close()
                self._document = None
        super().close()

    def _page(self, number: int) -> "closing[pdfium.PdfPage]":
        assert self._document is not None
        return closing(self._document[number])

    @contextmanager
    def _page_as_shown(self) -> Iterator[pdfium.PdfPage]:
        """The page without its hidden layers, whose text PDFium would give with the rest."""
        hidden = self._details[self._number].hidden_layers
        with self._page(self._number) as page:
            for each in _objects_on(page) if hidden else []:
                if not hidden.isdisjoint(_layers_of(each)):
                    raw.FPDFPageObj_SetIsActive(each, False)
            yield page

    def _drawn(self, page: pdfium.PdfPage) -> Image.Image:
        """The page as a picture. `page.render` won't do, as it knows only square pixels."""
        flags = raw.FPDF_ANNOT | (raw.FPDF_RENDER_NO_SMOOTHIMAGE if self._is_scan else 0)
        with closing(pdfium.PdfBitmap.new_native(*self.size, raw.FPDFBitmap_BGR)) as bitmap:
            bitmap.fill_rect((255, 255, 255, 255), 0, 0, *self.size)
            raw.FPDF_RenderPageBitmapWithMatrix(
                bitmap, page, self._placing(page), raw.FS_RECTF(0, 0, *self.size), flags
            )
            if page.formenv:
                raw.FPDF_FFLDraw(page.formenv, bitmap, page, 0, 0, *self.size, 0, flags)
            image: Image.Image = bitmap.to_pil()
            return image

    def _placing(self, page: pdfium.PdfPage) -> Any:
        """The matrix that puts the page a hair inside the bitmap. PDFium rounds outwards, which stretches a scan."""
        across, down = (
            (pixels - 2 * _HAIR) / points for pixels, points in zip(self.size, page.get_size(), strict=True)
        )
        return raw.FS_MATRIX(across, 0, 0, down, _HAIR, _HAIR)


@lru_cache(maxsize=16)
def pages_that_can_be_copied(file: Path) -> int:
    """How many pages can be taken over into another PDF; 0 if the file needs a password, or can't be taken apart."""
    import pikepdf  # slow to import

    try:
        with pikepdf.open(file) as pdf:
            return len(pdf.pages)
    except Exception:  # PDFium draws damaged files, for which pikepdf raises all kinds
        return 0


def _objects_on(page: pdfium.PdfPage) -> list[pdfium.PdfObject]:
    return list(islice(page.get_objects(), _MOST_OBJECTS))


def _layers_of(each: pdfium.PdfObject) -> Iterator[str]:
    """The names of the layers that an object is marked as part of."""
    name = (ctypes.c_ushort * (_LONGEST_NAME // 2))()
    length = ctypes.c_ulong()
    for number in range(raw.FPDFPageObj_CountMarks(each)):
        mark = raw.FPDFPageObj_GetMark(each, number)
        if raw.FPDFPageObjMark_GetParamStringValue(mark, b"Name", name, _LONGEST_NAME, length):
            yield bytes(name)[: length.value].decode("utf-16-le", "replace").rstrip("\0")


def _ends_well(file: IO[bytes]) -> bool:
    file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
    return b"%%EOF" in file.read()


def _resolution(page: pdfium.PdfPage, details: _Details) -> tuple[tuple[float, float], bool]:
    """The DPI across and down to draw the page with, and whether that is a scan's own."""
    objects = _objects_on(page)
    area = math.prod(page.get_size())
    pictures = [each for each in objects if _area_of_picture(each) > 0]
    large = [_dpi_of(each, details) for each in pictures if _area_of_picture(each) >= _LEAST_SCAN_SHARE * area]
    finest = max(large, key=math.prod, default=(0.0, 0.0))
    if finest[0] and not _has_drawn_print(objects):
        # A copier may lay each block of text over a coarse picture, as a stencil of its own.
        finer = (each for each in pictures if 1.2 * max(finest) < max(_dpi_of(each, details)) <= _FINEST_STENCIL)
        stencils = [_dpi_of(each, details) for each in finer if each.get_metadata().bits_per_pixel == 1]
        across, down = max([finest, *stencils], key=math.prod)
        return ((down, across) if page.get_rotation() % 180 else (across, down)), True
    square_inches = area * (details.unit / _POINTS_AN_INCH) ** 2
    most_pixels = _MOST_BANNER_PIXELS if square_inches > _BANNER else _MOST_DRAWN_PIXELS
    dots = min(max(_DRAWN_DPI, *finest), math.sqrt(most_pixels / square_inches))
    return (dots, dots), False


def _dpi_of(picture: pdfium.PdfImage, details: _Details) -> tuple[float, float]:
    place = _place_of(picture)
    own = picture.get_px_size()
    size = max(own, details.masks.get(own, own), key=math.prod)
    sides = math.hypot(place.a, place.b), math.hypot(place.c, place.d)
    along, over = (_POINTS_AN_INCH * n / (side * details.unit) for n, side in zip(size, sides, strict=True))
    return (along, over) if abs(place.a) >= abs(place.b) else (over, along)


def _is_undecodable(each: pdfium.PdfObject) -> bool:
    """Whether the object is a picture that PDFium would leave out without a word."""
    return bool(each.type == raw.FPDF_PAGEOBJ_IMAGE and not each.get_metadata().bits_per_pixel)


def _place_of(each: pdfium.PdfObject) -> pdfium.PdfMatrix:
    place = each.get_matrix()
    holder = each.container
    while holder:
        place = place.multiply(holder.get_matrix())
        holder = holder.container
    return place


def _area_of_picture(each: pdfium.PdfObject) -> float:
    """The area that a picture covers on its page; 0 for any other object."""
    if each.type != raw.FPDF_PAGEOBJ_IMAGE:
        return 0
    place = _place_of(each)
    return float(abs(place.a * place.d - place.b * place.c))


def _has_drawn_print(objects: list[pdfium.PdfObject]) -> bool:
    paths = sum(each.type == raw.FPDF_PAGEOBJ_PATH for each in objects)
    return any(map(_is_visible_text, objects)) or paths > _MOST_SCAN_PATHS


def _is_visible_text(each: pdfium.PdfObject) -> bool:
    """Whether the object is text that shows, unlike what OCR lays on a scan."""
    is_text = each.type == raw.FPDF_PAGEOBJ_TEXT
    return bool(is_text and raw.FPDFTextObj_GetTextRenderMode(each) != raw.FPDF_TEXTRENDERMODE_INVISIBLE)


def _letters_in(text: pdfium.PdfObject, layer: pdfium.PdfTextPage) -> int:
    return int(raw.FPDFTextObj_GetText(text, layer, None, 0) // 2 - 1)  # it gives the bytes of UTF-16 with an end mark


def _details_of(file: IO[bytes], pages: int) -> list[_Details]:
    """Each page's details. Those of a file on disk are kept, since `scan` opens it again for each page."""
    try:
        stat = os.fstat(file.fileno())
    except OSError:
        return _read_details(file, pages)
    key = file.name, stat.st_size, stat.st_mtime_ns
    if key not in _known_details:
        if len(_known_details) >= _MOST_KNOWN_FILES:
            _known_details.clear()
        _known_details[key] = _read_details(file, pages)
    return _known_details[key]


def _read_details(file: Any, pages: int) -> list[_Details]:
    usual = [_Details()] * pages
    if pages > _MOST_DETAILED_PAGES or not _may_have_details(file):
        return usual
    import pikepdf  # slow to import

    details = []
    try:
        with pikepdf.open(file) as pdf:
            hidden = _hidden_layers(pdf.Root.get("/OCProperties", {}))
            for page in pdf.pages:
                unit = float(page.obj.get("/UserUnit", 1))
                details.append(_Details(unit if 0 < unit <= _LARGEST_UNIT else 1, dict(_masks(page.obj, 0)), hidden))
    except Exception:  # PDFium draws damaged files, for which pikepdf raises all kinds
        return usual
    return details if len(details) == pages else usual


def _may_have_details(file: IO[bytes]) -> bool:
    for start in range(0, file.seek(0, os.SEEK_END), _SEARCHED_AT_ONCE):
        file.seek(start)
        if _HINTS_OF_DETAILS.search(file.read(_SEARCHED_AT_ONCE + _LONGEST_HINT)):
            return True
    return False


def _hidden_layers(properties: Any) -> frozenset[str]:
    """The names that only layers have which are switched off. PDFium tells no more of an object's layer."""
    off = {layer.objgen for layer in properties.get("/D", {}).get("/OFF", []) if layer is not None}
    names = {layer.objgen: str(layer.get("/Name")) for layer in properties.get("/OCGs", []) if layer is not None}
    return frozenset(names.values()) - {name for layer, name in names.items() if layer not in off}


def _masks(holder: Any, depth: int) -> Iterator[tuple[_Size, _Size]]:
    """The size of each masked picture on a page or a form, with that of its mask."""
    for _, drawn in holder.get("/Resources", {}).get("/XObject", {}).items():
        if drawn.get("/Subtype") == "/Form" and depth < _DEEPEST_FORM:
            yield from _masks(drawn, depth + 1)
        for mask in (drawn.get("/Mask"), drawn.get("/SMask")):
            if hasattr(mask, "Width"):  # and not a list of colours
                yield (int(drawn.Width), int(drawn.Height)), (int(mask.Width), int(mask.Height))
