"""PDFs as other programs write them, and what a reader finds in one."""

import subprocess
from contextlib import closing
from xml.etree import ElementTree

import numpy as np
import pikepdf
import pypdfium2 as pdfium
from pikepdf import Dictionary, Name


def written(text, left=60, bottom=700, size=14):
    """The commands that print a line."""
    return f"BT /F {size} Tf {left} {bottom} Td ({text}) Tj ET\n"


def pdf_of(*contents, size=(595, 842)):
    """An open PDF with a page for each string of commands. The pages share their resources."""
    pdf = pikepdf.new()
    font = Dictionary(Type=Name.Font, Subtype=Name.Type1, BaseFont=Name.Helvetica, Encoding=Name.WinAnsiEncoding)
    resources = pdf.make_indirect(Dictionary(Font=Dictionary(F=pdf.make_indirect(font))))
    for commands in contents:
        page = pdf.add_blank_page(page_size=size)
        page.Contents = pdf.make_stream(commands.encode())
        page.Resources = resources
    return pdf


def with_hidden_layer(shown, hidden):
    pdf = pdf_of(f"{shown} /OC /L BDC {hidden} EMC")
    layer = pdf.make_indirect(Dictionary(Type=Name.OCG, Name="Answers"))
    pdf.pages[0].Resources.Properties = Dictionary(L=layer)
    pdf.Root.OCProperties = Dictionary(OCGs=[layer], D=Dictionary(OFF=[layer]))
    return pdf


def drawn(file, scale=1):
    """Each page in gray, as PDFium shows it."""
    with closing(pdfium.PdfDocument(file)) as pdf:
        pdf.init_forms()
        return [np.array(page.render(scale).to_pil().convert("L")) for page in pdf]


def words_in(file, program):
    """Each page's words as Poppler finds them, each with its left, top, right and bottom in points."""
    found = subprocess.run([program("pdftotext"), "-cropbox", "-bbox", file, "-"], capture_output=True, check=True)
    return [
        [(word.text, [float(word.get(side)) for side in ("xMin", "yMin", "xMax", "yMax")]) for word in page]
        for page in ElementTree.fromstring(found.stdout).iterfind(".//{*}page")
    ]
