"""A PDF's pages have a real size, its text layer has all the words, and pages that are taken over stay whole."""

import inspect
import io
import re
import sys
from contextlib import closing
from xml.etree import ElementTree

import numpy as np
import pikepdf
import pytest
from PIL import ExifTags, Image, ImageDraw, ImageFont
from pypdf import PdfReader

from stream.engine.executor import ThreadExecutor
from stream.engine.runs import DocumentBuilder
from stream.image.bitmap import Bitmap
from stream.image.pdf import pages_that_can_be_copied
from stream.image.reading import read_picture
from stream.page.ocr.options import OcrOptions, language_tag, three_letter_names
from stream.page.ocr.reading import read_text
from stream.page.page import Page
from stream.records import Origin, Run
from stream.settings.groups import OutputSettings, RunFolderSettings
from stream.sinks.formats import pdf as pdf_codec
from stream.sinks.formats.encoded import EncodedPage
from stream.sinks.formats.paper import PaperSizes
from stream.sinks.output import FrameResult
from stream.sinks.runs.folder import RunFolder
from stream.storage.stamps import stamp_text
from tests.support.documents import pages_of
from tests.support.sheets import sizes_of, texts_of


@pytest.mark.parametrize(
    ("size", "letter", "width"),
    [
        ((900, 3000), 32, 80),  # a till roll
        ((600, 2400), 32, 58),
        ((1712, 1080), 45, 85.6),  # a card
        ((1000, 1000), 60, 105),  # a note in large handwriting
        ((1500, 1000), 80, 157.5),
        ((2480, 3508), 25, 210),
        ((1600, 2700), 23, 146),  # a narrow book is no till roll
    ],
)
def test_a_photo_gets_a_believable_width(size, letter, width):
    assert PaperSizes(OutputSettings()).of(size, None, letter)[0] == pytest.approx(width, abs=0.5)


@pytest.mark.parametrize(
    ("size", "dpi", "is_from_a_camera", "is_believed"),
    [
        ((1440, 1920), 96, False, False),
        ((794, 1123), 96, False, True),  # A4, drawn for a screen
        ((3000, 2000), 300, True, False),
        ((3508, 4961), 300, False, True),
    ],
)
def test_only_a_scans_dpi_is_believed(tmp_path, size, dpi, is_from_a_camera, is_believed):
    exif = Image.Exif()
    if is_from_a_camera:
        exif[ExifTags.IFD.Exif] = {ExifTags.Base.ExposureTime: 0.02}
    Image.fromarray(np.zeros(size[::-1], np.uint8)).save(tmp_path / "a.jpg", dpi=(dpi, dpi), exif=exif)
    assert read_picture(tmp_path / "a.jpg").dpi == ((dpi, dpi) if is_believed else None)


@pytest.mark.parametrize(
    ("settings", "size", "dpi", "letter", "expected"),
    [
        ({"paper": "a5", "dpi": 50}, (1728, 1100), (204, 98), 20, (215, 285)),
        ({"paper": "a5", "dpi": 254}, (1000, 3000), None, 20, (100, 300)),
        ({"paper": "a5"}, (3000, 1000), None, 20, (210, 148)),
        ({}, (2150, 2950), None, 20, (210, 297)),
        ({}, (1700, 2200), None, 0, (216, 279)),
        ({}, (800, 4000), None, 21, (80, 400)),
    ],
)
def test_a_pages_size(settings, size, dpi, letter, expected):
    assert PaperSizes(OutputSettings(**settings)).of(size, dpi, letter) == pytest.approx(expected, abs=0.6)


def test_like_pages_get_one_size_and_others_their_own():
    sizes = PaperSizes(OutputSettings())
    first, like, other = (
        sizes.of(*page) for page in [((1500, 2400), None, 21), ((1210, 1900), None, 19), ((800, 4000), None, 21)]
    )
    assert first == like != other


@pytest.mark.parametrize(
    ("given", "name", "tag"),
    [
        ("de", "deu", "de"),
        ("pt-BR+en", "por+eng", "pt"),
        ("zh", "chi_sim", "zh-Hans"),
        ("zh_TW", "chi_tra", "zh-Hant"),
        ("zh-Hant-TW", "chi_tra", "zh-Hant"),
        ("zh-Hans-HK", "chi_sim", "zh-Hans"),
        ("sr", "srp", "sr"),
        ("sr-Latn", "srp_latn", "sr-Latn"),
        ("nb", "nor", "no"),
        ("tl", "fil", "fil"),
        ("chi_sim", "chi_sim", "zh-Hans"),
        ("jpn_vert", "jpn_vert", "ja"),
        ("script/Latin", "script/Latin", "und"),
        ("xx", "xx", "und"),
    ],
)
def test_a_language_gets_tesseracts_name_and_a_pdfs_tag(given, name, tag):
    assert (three_letter_names(given), language_tag(given)) == (name, tag)


def test_the_default_language_needs_no_table_of_languages(monkeypatch):
    monkeypatch.setitem(sys.modules, "langcodes", None)
    assert OcrOptions.of("eng").languages == ("eng",)


@pytest.fixture(scope="module")
def form():
    picture = Image.new("L", (1100, 900), 255)
    pen, font = ImageDraw.Draw(picture), ImageFont.load_default(30)
    pen.rectangle((60, 60, 1040, 130), 0)
    pen.text((90, 78), "Amount payable today", 255, font)
    for row, item in enumerate(["Golden lantern", "Silver kettle", "Narrow bridge", "Quiet engine"]):
        pen.text((80, 200 + 70 * row), item, 0, font)
        pen.text((930, 200 + 70 * row), f"{41 + row}.95", 0, font)
        pen.line((60, 250 + 70 * row, 1040, 250 + 70 * row), 0, 3)
    return np.where(np.asarray(picture) > 127, 255, 0).astype(np.uint8)


@pytest.mark.slow
def test_a_band_and_a_column_of_figures_are_read_once(inkstream, tmp_path, form, program):
    program("tesseract")
    Image.fromarray(form).save(tmp_path / "a.tif", save_all=True, append_images=[Image.fromarray(form)], dpi=(200, 100))
    assert (
        inkstream(
            "binarize", "a.tif", "--out", "out", "--method", "otsu", "--ocr", "--language", "en", "--format", "pdf"
        )[0]
        == 0
    )
    assert sizes_of(tmp_path / "out/a.pdf") == [(140, 229)] * 2
    for text in (texts_of(tmp_path / "out/a.pdf")[1], (tmp_path / "out/a.txt").read_text().split("\f")[1]):
        assert [text.count(word) for word in ("payable", "kettle", "41.95", "42.95", "44.95")] == [1] * 5
    hocr = ElementTree.parse(tmp_path / "out/a.hocr")
    ids = [element.get("id") for element in hocr.iter() if element.get("id")]
    assert len(set(ids)) == len(ids) > 20
    assert re.findall(r"ppageno (\d)", (tmp_path / "out/a.hocr").read_text()) == ["0", "1"]


def test_a_blank_page_is_read_as_nothing(program):
    program("tesseract")
    assert read_text(Bitmap.of(np.full((200, 300), 255, np.uint8)), OcrOptions.of("eng")).plain == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags", "size", "figures"),
    [
        ("plain_desk.jpg", ["--crop"], (210, 297), 0),
        ("fax_204x98.tif", [], (215, 285), 0),
        ("long_receipt.jpg", [], None, 30),
        ("contents.jpg", [], None, 15),
    ],
)
def test_real_documents(inkstream, tmp_path, data, name, flags, size, figures):
    assert inkstream("binarize", data / "faults" / name, "--out", "out", "--ocr", *flags)[0] == 0
    (pdf,) = tmp_path.glob("out/*.pdf")
    if size:
        assert sizes_of(pdf)[0] == size
    else:
        assert len(re.findall(r"\d\d+(?:\.\d\d)?$", texts_of(pdf)[0], re.MULTILINE)) >= figures


def test_a_clearer_view_takes_its_pages_place_in_the_document(tmp_path, form, program):
    run = Run(name="a", started="20260101T000000.000000Z", mode="lossless")
    settings = RunFolderSettings(out=str(tmp_path), format="pdf")
    pages = [form, ~form, form[::-1]]
    with closing(RunFolder(settings, run)) as folder:
        for index, (page, replaces) in enumerate(zip(pages, (None, None, 1), strict=True)):
            origin = Origin(index=index, captured_at="", source="", replaces=replaces)
            folder.write([FrameResult(origin, "otsu", pages=[Page([Bitmap.of(page)])])])
    assert DocumentBuilder(folder.path, settings, ThreadExecutor(), 3, 0, may_skip=False).complete(is_over=True)
    assert np.array_equal(pages_of(folder.path / "pages.pdf", program), pages[::2])
    assert len(list(folder.path.glob("0*.png"))) == 3


needs_newer_pikepdf = pytest.mark.skipif(
    "outlines" not in inspect.signature(pikepdf.Pdf.add_pages_from).parameters,
    reason="The last pikepdf for Intel Macs carries neither layers nor bookmarks.",
)


def joined(*pages, note="", **settings):
    """A PDF of encoded pages, and of pages that are taken over, each given as its file and its number."""
    taken = [
        page
        if isinstance(page, EncodedPage)
        else EncodedPage(b"", "RGB", 1, 1, None, original=(str(page[0]), page[1], 0))
        for page in pages
    ]
    return pdf_codec.join(taken, OutputSettings(**settings), note)


def all_streams_of(file):
    with pikepdf.open(io.BytesIO(file)) as pdf:
        return b"".join(each.read_bytes() for each in pdf.objects if isinstance(each, pikepdf.Stream))


def test_the_same_pages_give_the_same_bytes_with_their_pictures_as_they_are(form):
    page = pdf_codec.encode(Page([Bitmap.of(form)]))
    assert joined(page, page) == joined(page, page)
    assert joined(page, page).count(page.data) == 2


@pytest.mark.parametrize("pdfa", [False, True])
def test_the_stamp_is_found_in_a_long_pdf(tmp_path, form, pdfa):
    pages = [pdf_codec.encode(Page([Bitmap.of(form[:99, :99])]))] * 1000
    (tmp_path / "a.pdf").write_bytes(joined(*pages, note="inkstreamv2x1", title="long " * 200, pdfa=pdfa))
    assert stamp_text(tmp_path / "a.pdf") == "inkstreamv2x1"


@needs_newer_pikepdf
def test_a_layer_that_was_switched_off_stays_hidden(data):
    file = data / "faults/files/hidden_layer.pdf"
    assert np.array_equal(read_picture(joined((file, 0))).pixels, read_picture(file).pixels)


def test_two_forms_keep_their_own_values(data):
    files = [data / f"faults/files/form_{name}.pdf" for name in "ab"]
    both = joined(*((file, 0) for file in files))
    first, second = (read_picture(file).pixels for file in files)
    assert not np.array_equal(first, second)
    assert np.array_equal([read_picture(both, number=number).pixels for number in (0, 1)], [first, second])


@needs_newer_pikepdf
def test_bookmarks_links_and_attachments_are_kept(data):
    file = data / "faults/files/bookmarks.pdf"
    original, copy = PdfReader(file), PdfReader(io.BytesIO(joined((file, 0), (file, 1), (file, 2))))
    marks = [[(mark.title, pdf.get_destination_page_number(mark)) for mark in pdf.outline] for pdf in (original, copy)]
    assert marks[0] == marks[1] != []
    assert dict(copy.attachments) == dict(original.attachments) != {}
    assert len(copy.pages[0]["/Annots"]) == 1


def test_an_attachment_comes_once_though_other_pages_lie_between(data):
    file, other = (data / f"faults/files/{name}.pdf" for name in ("bookmarks", "form_a"))
    assert len(PdfReader(io.BytesIO(joined((file, 0), (other, 0), (file, 1)))).attachments) == 1


@pytest.mark.parametrize("name", ["shared_resources", "bookmarks"])
def test_a_page_that_is_left_out_leaves_none_of_its_content(data, name):
    file = data / f"faults/files/{name}.pdf"
    with pikepdf.open(file) as pdf:
        page = pdf.pages[1]
        drawn = [page.Resources.XObject[operands[0]] for operands, _ in pikepdf.parse_content_stream(page, "Do")]
        content = (drawn or [page.Contents])[-1].read_bytes()
    assert content in all_streams_of(joined((file, 0), (file, 1)))
    assert content not in all_streams_of(joined((file, 0)))


def test_a_page_that_is_left_out_leaves_none_of_its_form_values(tmp_path):
    pdf = pikepdf.new()
    parent = pdf.make_indirect(pikepdf.Dictionary(T="person", Kids=[]))
    for value in ("shown", "private"):
        field = pikepdf.Dictionary(T=value[0], V=value, Parent=parent, Rect=[9, 9, 99, 29])
        field.Subtype, field.FT = pikepdf.Name.Widget, pikepdf.Name.Tx
        parent.Kids.append(pdf.make_indirect(field))
        pdf.add_blank_page().Annots = [parent.Kids[-1]]
    pdf.Root.AcroForm = pikepdf.Dictionary(Fields=[parent])
    pdf.save(tmp_path / "form.pdf")
    first = joined((tmp_path / "form.pdf", 0))
    assert (b"(shown)" in first, b"(private)" in first) == (True, False)


def test_the_pages_of_any_pdf_that_opens_can_be_copied(data):
    names = "bookmarks.pdf", "owner_locked.pdf", "good.jpg"
    assert [pages_that_can_be_copied(data / "faults/files" / name) for name in names] == [3, 1, 0]
