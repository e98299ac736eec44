"""A whole PDF: our own pages at their size on paper, pages taken over from other PDFs, and what PDF/A asks for."""

import io
import zlib
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import groupby

import pikepdf
from pikepdf import Array, Dictionary, Name, Object, Pdf, Stream

from stream.errors import BadFile
from stream.image.bitmap import Mode
from stream.image.pixels import MM_AN_INCH
from stream.page.ocr.options import language_tag
from stream.settings.groups import PdfSettings
from stream.sinks.formats.encoded import EncodedPage
from stream.sinks.formats.paper import Millimetres, PaperSizes
from stream.sinks.formats.text_layer import FONT_FILE, GLYPH_HEIGHT, GLYPH_WIDTH
from stream.text import printable

_POINTS_A_MM = 72 / MM_AN_INCH
_DEEPEST_FIELD = 50  # a damaged form may contain itself
_DEEPEST_STREAM = 2  # dictionaries, as in /SMask /G and /N /Yes
_KEEPS_LAYERS = tuple(map(int, pikepdf.__version__.split(".")[:2])) >= (10, 20)  # or hidden ones would show
_DRAWN_RESOURCES = "/XObject", "/Font", "/Pattern", "/Shading", "/ExtGState"
_CODES_ARE_UTF_16 = b"""/CIDInit /ProcSet findresource begin 12 dict begin begincmap
/CIDSystemInfo << /Registry (Adobe) /Ordering (UCS) /Supplement 0 >> def /CMapName /Adobe-Identity-UCS def
/CMapType 2 def
1 begincodespacerange
<0000> <FFFF>
endcodespacerange
1 beginbfrange
<0000> <FFFF> <0000>
endbfrange
endcmap CMapName currentdict /CMap defineresource pop end end"""


def pdf_file(pages: Sequence[EncodedPage], settings: PdfSettings, note: str) -> bytes:
    """A PDF of those pages, with `note` as its producer. The same pages give the same bytes, but for PDF/A's date."""
    pdf = Pdf.new()
    sizes = PaperSizes(settings)
    font = _invisible_font(pdf) if any(page.text_layer for page in pages) else None
    for original, run in groupby(pages, lambda page: page.original and page.original[0]):
        if original:
            _take_over(pdf, original, [page.original[1:] for page in run if page.original])
            continue
        for page in run:
            _add_page(pdf, page, sizes.of((page.width, page.height), page.dpi, page.letter_height), font)

    pdf.docinfo.Producer = note or "inkstream"
    if settings.title:
        pdf.docinfo.Title = printable(settings.title)
    if settings.pdfa:
        _conform_to_pdfa(pdf, language_tag(settings.language))
    return _saved(pdf)


def _saved(pdf: Pdf) -> bytes:
    # The producer is our stamp, which is looked for in the file's first bytes. Only the catalog is written before it.
    for key, entry in list(pdf.Root.items()):
        if isinstance(entry, Dictionary) and not entry.is_indirect:
            pdf.Root[key] = pdf.make_indirect(entry)
    file = io.BytesIO()
    pdf.save(
        file,
        min_version="1.7",
        object_stream_mode=pikepdf.ObjectStreamMode.disable,
        stream_decode_level=pikepdf.StreamDecodeLevel.none,
        compress_streams=False,
        fix_metadata_version=False,
        deterministic_id=True,
    )
    return file.getvalue()


def _add_page(pdf: Pdf, page: EncodedPage, paper: Millimetres, font: Object | None) -> None:
    width, height = (side * _POINTS_A_MM for side in paper)
    contents = [pdf.make_stream(_drawing(page, width, height))]
    resources = Dictionary(XObject=_images(pdf, page))
    if page.text_layer:
        contents.append(pdf.make_stream(page.text_layer, Filter=Name.FlateDecode))
        resources.Font = Dictionary(Text=font)
    entries = Dictionary(Type=Name.Page, MediaBox=[0, 0, width, height], Resources=resources, Contents=contents)
    pdf.pages.append(pikepdf.Page(entries))


def _drawing(page: EncodedPage, width: float, height: float) -> bytes:
    """The commands that draw the picture in the middle of the paper. Those that follow are in the picture's pixels."""
    across, down = width / page.width, height / page.height
    if not page.dpi:
        across = down = min(across, down)
    left, bottom = (width - across * page.width) / 2, (height - down * page.height) / 2
    commands = [f"{across:.9f} 0 0 {down:.9f} {left:.6f} {bottom:.6f} cm"]
    if not page.layers:
        commands.append(f"q {page.width} 0 0 {page.height} 0 0 cm /Picture Do Q")
    for number, layer in enumerate(page.layers):
        x, y, wide, high = layer.box
        paint = "".join(f"{level / 255:.3f} " for level in layer.colour) + "rg " if layer.colour else ""
        commands.append(f"q {paint}{wide} 0 0 {high} {x} {page.height - y - high} cm /Layer{number} Do Q")
    return " ".join(commands).encode() + b"\n"


def _images(pdf: Pdf, page: EncodedPage) -> Dictionary:
    """A page's pictures, under the names by which `_drawing` calls them."""
    if not page.layers:
        return Dictionary(Picture=_image(pdf, page.data, page.mode, page.width, page.height))
    images = Dictionary()
    for number, layer in enumerate(page.layers):
        image = _image(pdf, layer.data, layer.mode, *layer.size)
        if layer.mode == "1":
            image.ImageMask = True
            del image.ColorSpace
        else:
            image.Filter = [Name.FlateDecode, Name.DCTDecode]
        images[f"/Layer{number}"] = image
    return images


def _image(pdf: Pdf, data: bytes, mode: Mode, width: int, height: int) -> Object:
    image = pdf.make_stream(data, Type=Name.XObject, Subtype=Name.Image, Width=width, Height=height)
    image.ColorSpace = Name.DeviceRGB if mode == "RGB" else Name.DeviceGray
    if mode == "1":
        image.BitsPerComponent = 1
        image.Filter = Name.CCITTFaxDecode
        image.DecodeParms = Dictionary(K=-1, Columns=width, Rows=height)
    else:
        image.BitsPerComponent = 8
        image.Filter = Name.DCTDecode
    return image


def _invisible_font(pdf: Pdf) -> Object:
    """The text layer's font, in which each character's code is its UTF-16 and all are drawn as one box."""
    program = FONT_FILE.read_bytes()
    descriptor = Dictionary(
        Type=Name.FontDescriptor,
        FontName=Name.Invisible,
        Flags=5,
        ItalicAngle=0,
        StemV=80,
        Ascent=GLYPH_HEIGHT,
        CapHeight=GLYPH_HEIGHT,
        Descent=-1,
        FontBBox=[0, 0, GLYPH_WIDTH, GLYPH_HEIGHT],
        FontFile2=_deflated(pdf, program, Length1=len(program)),
    )
    glyphs = Dictionary(
        Type=Name.Font,
        Subtype=Name.CIDFontType2,
        BaseFont=Name.Invisible,
        CIDSystemInfo=Dictionary(Registry="Adobe", Ordering="Identity", Supplement=0),
        CIDToGIDMap=_deflated(pdf, b"\0\1" * 2**16),
        DW=GLYPH_WIDTH,
        FontDescriptor=pdf.make_indirect(descriptor),
    )
    font = Dictionary(
        Type=Name.Font,
        Subtype=Name.Type0,
        BaseFont=Name.Invisible,
        Encoding=Name("/Identity-H"),
        DescendantFonts=[pdf.make_indirect(glyphs)],
        ToUnicode=_deflated(pdf, _CODES_ARE_UTF_16),
    )
    return pdf.make_indirect(font)


def _deflated(pdf: Pdf, data: bytes, **entries: int) -> Object:
    return pdf.make_stream(zlib.compress(data), Filter=Name.FlateDecode, **entries)


def _take_over(pdf: Pdf, file: str, numbers_and_turns: list[tuple[int, int]]) -> None:
    """Append pages of another PDF as they are, with its attachments and with nothing that only its other pages show.

    They keep their layers' visibility, their form values, their bookmarks, and the links among them.
    """
    numbers = [number for number, _ in numbers_and_turns]
    first = len(pdf.pages)
    with Pdf.open(file) as original:
        if "/OCProperties" in original.Root and not _KEEPS_LAYERS:
            raise BadFile("A PDF's layers can be kept only with pikepdf 10.20 or later. Pass --redo to draw its pages.")
        pages = [original.pages[number] for number in numbers]
        if len(set(numbers)) < len(original.pages):
            annotations = [annotation for page in pages for annotation in _objects_in(page.obj.get("/Annots"))]
            looks = [stream for annotation in annotations for stream in _streams_in(annotation.get("/AP"))]
            _drop_unused_resources([*(page.obj for page in pages), *looks])
            widgets = {annotation.objgen for annotation in annotations}
            _fields_with(widgets, original.Root.get("/AcroForm", Dictionary()).get("/Fields"))
        pdf.add_pages_from(original, numbers)
        _copy_attachments(pdf, original)
    for place, (_, turns) in enumerate(numbers_and_turns, first):
        pdf.pages[place].rotate(90 * turns, relative=True)


def _drop_unused_resources(holders: list[Object]) -> None:
    """Leave pages and drawings only the resources that they name, since they often share one list with other pages.

    pikepdf's `remove_unreferenced_resources` won't do: it leaves patterns and soft masks, with all that those draw.
    """
    done = set()
    while holders:
        holder = holders.pop()
        resources = holder.get("/Resources")
        if holder.objgen in done or not isinstance(resources, Dictionary):
            continue
        done.add(holder.objgen)
        with suppress(pikepdf.PdfError):  # what a damaged page needs isn't known
            names = _names_in(holder, resources)
            holder.Resources = Dictionary(dict(resources.items()))
            for kind in _DRAWN_RESOURCES:
                used = {name: each for name, each in _entries(resources.get(kind)) if name in names}
                holder.Resources[kind] = Dictionary(used)
                holders += [stream for each in used.values() for stream in _streams_in(each)]


def _names_in(holder: Object, resources: Object) -> set[str]:
    """The names in a page's or a drawing's commands, and in those of its forms that have no resources of their own."""
    forms = {name: each for name, each in _entries(resources.get("/XObject")) if _borrows_resources(each)}
    names: set[str] = set()
    unread = [holder]
    while unread:
        commands = pikepdf.parse_content_stream(unread.pop(), "Do Tf gs sh scn SCN")
        names |= {str(operand) for command in commands for operand in command.operands if isinstance(operand, Name)}
        unread += [forms.pop(name) for name in names & forms.keys()]
    return names


def _borrows_resources(drawn: Object) -> bool:
    return isinstance(drawn, Stream) and drawn.get("/Subtype") == Name.Form and "/Resources" not in drawn


def _streams_in(value: Object | None, depth: int = 0) -> list[Object]:
    """The value if it is a stream; or those in its dictionaries, such as a soft mask's or an annotation's looks."""
    if isinstance(value, Stream):
        return [value]
    entries = _entries(value) if depth < _DEEPEST_STREAM else []
    return [stream for _, each in entries for stream in _streams_in(each, depth + 1)]


def _entries(dictionary: Object | None) -> list[tuple[str, Object]]:
    """The entries of what should be a dictionary, and in a damaged file may be anything."""
    return list(dictionary.items()) if isinstance(dictionary, Dictionary) else []


def _objects_in(array: Object | None) -> list[Object]:
    """The dictionaries in what should be an array of them, and in a damaged file may be anything."""
    return [each for each in array.as_list() if isinstance(each, Dictionary)] if isinstance(array, Array) else []


def _fields_with(widgets: set[tuple[int, int]], fields: Object | None, depth: int = 0) -> list[Object]:
    """The form fields that lead to those widgets. Their other children are cut off, or they would be copied too."""
    kept = []
    for field in _objects_in(fields) if depth < _DEEPEST_FIELD else []:
        if "/Kids" in field:
            field.Kids = _fields_with(widgets, field.Kids, depth + 1)
        if field.objgen in widgets or _objects_in(field.get("/Kids")):
            kept.append(field)
    return kept


def _copy_attachments(pdf: Pdf, original: Pdf) -> None:
    """Copy each attached file once. One whose name another file has taken gets a plus sign after it."""
    for name, attachment in original.attachments.items():
        try:
            content = attachment.get_file().read_bytes()
        except (pikepdf.PdfError, RuntimeError):  # it only names a file elsewhere, or is damaged
            continue
        while name in pdf.attachments and pdf.attachments[name].get_file().read_bytes() != content:
            name += "+"
        pdf.attachments[name] = content


def _conform_to_pdfa(pdf: Pdf, language: str) -> None:
    """Add what PDF/A-2b (ISO 19005-2) asks beyond our usual PDF: a colour profile, and metadata in XMP."""
    from PIL import ImageCms

    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    intent = Dictionary(
        Type=Name.OutputIntent,
        S=Name.GTS_PDFA1,
        OutputConditionIdentifier="sRGB IEC61966-2.1",
        DestOutputProfile=_deflated(pdf, profile, N=3),
    )
    pdf.Root.OutputIntents = [pdf.make_indirect(intent)]
    pdf.Root.Lang = language
    with pdf.open_metadata(set_pikepdf_as_editor=False) as xmp:
        xmp.load_from_docinfo(pdf.docinfo)
        xmp["pdfaid:part"] = "2"
        xmp["pdfaid:conformance"] = "B"
        xmp["dc:language"] = {language}
        xmp["xmp:CreateDate"] = datetime.now(UTC).isoformat(timespec="seconds")
