"""`scan` keeps a PDF's page with all that belongs to it, and with nothing else."""

import numpy as np
import pikepdf
import pytest
from pikepdf import Dictionary, Name
from pypdf import PdfReader

from stream.scanning.journal import Edited
from tests.sinks.test_pdfs import all_streams_of, needs_newer_pikepdf
from tests.support.pdfs import drawn, pdf_of, with_hidden_layer, written

LINE = "Invoice O0l1 for the river"


@needs_newer_pikepdf
def test_a_hidden_layer_stays_hidden(inkstream, tmp_path):
    with_hidden_layer(written(LINE), written("ANSWER", bottom=500)).save(tmp_path / "in.pdf")
    assert inkstream("scan", "in.pdf", "-o", "a.pdf", "--no-ocr")[0] == 0
    assert np.array_equal(drawn(tmp_path / "a.pdf"), drawn(tmp_path / "in.pdf"))


def test_a_hidden_layer_is_not_in_the_text(inkstream, tmp_path, program):
    program("tesseract")
    with_hidden_layer(written(LINE), written("ANSWER", bottom=500)).save(tmp_path / "in.pdf")
    assert inkstream("scan", "in.pdf", "-o", "a.txt")[0] == 0
    assert (tmp_path / "a.txt").read_text().strip() == LINE


def test_two_forms_keep_their_own_values(inkstream, tmp_path):
    for name in ("ALICE", "BOB"):
        pdf = pdf_of(written("Your name:"))
        field = Dictionary(Subtype=Name.Widget, FT=Name.Tx, T="name", V=name, F=4, Rect=[60, 590, 500, 640])
        pdf.pages[0].Annots = [pdf.make_indirect(field)]
        form = Dictionary(NeedAppearances=True, DA="/F 20 Tf 0 g", DR=pdf.pages[0].Resources)
        form.Fields = list(pdf.pages[0].Annots)
        pdf.Root.AcroForm = form
        pdf.save(tmp_path / f"{name}.pdf")
    assert inkstream("scan", "ALICE.pdf", "BOB.pdf", "-o", "a.pdf", "--no-ocr")[0] == 0
    alone = [*drawn(tmp_path / "ALICE.pdf"), *drawn(tmp_path / "BOB.pdf")]
    assert not np.array_equal(*alone)
    assert np.array_equal(drawn(tmp_path / "a.pdf"), alone)


@pytest.mark.parametrize("kind", ["XObject", "Pattern", "ExtGState"])
@pytest.mark.parametrize("is_in_a_form", [False, True])
@pytest.mark.slow
def test_nothing_of_a_deleted_page_stays_in_the_file(inkstream, record, tmp_path, kind, is_in_a_form):
    uses = {
        "XObject": "/{} Do",
        "Pattern": "/Pattern cs /{} scn 0 0 595 842 re f",
        "ExtGState": "/{} gs 0 0 595 842 re f",
    }
    pdf = pdf_of(*(f"{written(LINE, bottom=800)} {uses[kind].format(name)}" for name in ("Public", "Secret")))
    shared = pdf.pages[0].Resources
    shared[f"/{kind}"] = Dictionary()
    for name in ("Public", "Secret"):
        part = pdf.make_stream(f"1 0 1 rg {written(name)}".encode(), BBox=[0, 0, 595, 842], Resources=shared)
        if kind == "Pattern":
            part.PatternType, part.PaintType, part.TilingType, part.XStep, part.YStep = 1, 1, 1, 595, 842
        else:
            part.Subtype, part.Group = Name.Form, Dictionary(S=Name.Transparency)
        mask = Dictionary(SMask=Dictionary(S=Name.Alpha, G=part))
        shared[f"/{kind}"][f"/{name}"] = mask if kind == "ExtGState" else part
    if is_in_a_form:
        form = pdf.make_stream(pdf.pages[0].Contents.read_bytes(), Subtype=Name.Form, BBox=[0, 0, 595, 842])
        form.Resources = shared
        shared.XObject = Dictionary({**shared.get("/XObject", {}), "/Whole": form})
        pdf.pages[0].Contents = pdf.make_stream(b"/Whole Do")
    pdf.save(tmp_path / "in.pdf")
    assert inkstream("scan", "in.pdf", "-o", "book.pdf", "--no-ocr")[0] == 0
    assert b"(Secret)" in all_streams_of((tmp_path / "book.pdf").read_bytes())
    record(Edited(event="deleted", page=(2, 0)))
    assert inkstream("scan", "-o", "book.pdf", "--no-ocr")[0] == 0
    assert np.array_equal(drawn(tmp_path / "book.pdf"), drawn(tmp_path / "in.pdf")[:1])
    assert b"(Secret)" not in all_streams_of((tmp_path / "book.pdf").read_bytes())


def test_a_form_that_borrows_its_pages_font_keeps_it(inkstream, record, tmp_path):
    pdf = pdf_of("/Whole Do", written("second"))
    form = pdf.make_stream(written(LINE).replace("/F", "/Bold").encode(), Subtype=Name.Form, BBox=[0, 0, 595, 842])
    pdf.pages[0].Resources.XObject = Dictionary(Whole=form)
    pdf.pages[0].Resources.Font.Bold = Dictionary(Type=Name.Font, Subtype=Name.Type1, BaseFont=Name("/Times-Bold"))
    pdf.save(tmp_path / "in.pdf")
    assert inkstream("scan", "in.pdf", "-o", "book.pdf", "--no-ocr")[0] == 0
    record(Edited(event="deleted", page=(2, 0)))
    assert inkstream("scan", "-o", "book.pdf", "--no-ocr")[0] == 0
    assert np.array_equal(drawn(tmp_path / "book.pdf"), drawn(tmp_path / "in.pdf")[:1])


@needs_newer_pikepdf
def test_bookmarks_and_attachments_are_kept(inkstream, tmp_path):
    pdf = pdf_of(written(LINE), written("Totals"))
    with pdf.open_outline() as outline:
        outline.root += [pikepdf.OutlineItem("First", 0), pikepdf.OutlineItem("Second", 1)]
    pdf.attachments["invoice.xml"] = b"<total>42</total>"
    pdf.save(tmp_path / "in.pdf")
    assert inkstream("scan", "in.pdf", "-o", "a.pdf", "--no-ocr")[0] == 0
    kept = PdfReader(tmp_path / "a.pdf")
    assert [(mark.title, kept.get_destination_page_number(mark)) for mark in kept.outline] == [
        ("First", 0),
        ("Second", 1),
    ]
    assert dict(kept.attachments) == {"invoice.xml": [b"<total>42</total>"]}


@pytest.mark.parametrize("revision", [4, 6])
def test_a_pdf_that_opens_without_its_owners_password_keeps_its_exact_text(inkstream, tmp_path, revision):
    pdf_of(written(LINE)).save(tmp_path / "in.pdf", encryption=pikepdf.Encryption(owner="owner", R=revision))
    assert inkstream("scan", "in.pdf", "-o", "a.pdf", "--no-ocr")[0] == 0
    assert PdfReader(tmp_path / "a.pdf").pages[0].extract_text().strip() == LINE
    assert np.array_equal(drawn(tmp_path / "a.pdf"), drawn(tmp_path / "in.pdf"))
