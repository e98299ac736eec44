"""What PDF/A-2b (ISO 19005-2) asks beyond our usual PDF: a colour profile, metadata in XMP, and an identifier."""

import zlib
from collections.abc import Callable
from datetime import UTC, datetime
from html import escape
from typing import Any

from stream.text import printable

_XMP = """<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>
<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<rdf:Description rdf:about="" xmlns:pdfaid="http://www.aiim.org/pdfa/ns/id/" xmlns:pdf="http://ns.adobe.com/pdf/1.3/"
 xmlns:dc="http://purl.org/dc/elements/1.1/" xmlns:xmp="http://ns.adobe.com/xap/1.0/">
<pdfaid:part>2</pdfaid:part><pdfaid:conformance>B</pdfaid:conformance>
<dc:title><rdf:Alt><rdf:li xml:lang="x-default">{title}</rdf:li></rdf:Alt></dc:title>
<dc:language><rdf:Bag><rdf:li>{language}</rdf:li></rdf:Bag></dc:language>
<xmp:CreateDate>{date}</xmp:CreateDate><pdf:Producer>{producer}</pdf:Producer>
</rdf:Description></rdf:RDF></x:xmpmeta>
<?xpacket end="w"?>"""
_UNDETERMINED = "und"


def conform(writer: Any, store: Callable[..., Any], about: dict[str, str], language: str) -> dict[str, str]:
    """`store` adds a dictionary to the PDF. Returns the document's information, which must agree with its XMP."""
    from PIL import ImageCms
    from pypdf.generic import ArrayObject, NameObject, TextStringObject

    now, language = datetime.now(UTC).replace(microsecond=0), language or _UNDETERMINED
    title, producer = printable(about.get("/Title", "")), about["/Producer"]
    xmp = _XMP.format(title=escape(title), language=language, date=now.isoformat(), producer=escape(producer))
    profile = zlib.compress(ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())
    intent = {"Type": "/OutputIntent", "S": "/GTS_PDFA1", "OutputConditionIdentifier": "sRGB IEC61966-2.1"}
    intent["DestOutputProfile"] = store({"N": 3, "Filter": "/FlateDecode"}, profile)
    writer.root_object[NameObject("/OutputIntents")] = ArrayObject([store(intent)])
    writer.root_object[NameObject("/Metadata")] = store({"Type": "/Metadata", "Subtype": "/XML"}, xmp.encode())
    writer.root_object[NameObject("/Lang")] = TextStringObject(language)
    writer.pdf_header = "%PDF-1.7"
    writer.generate_file_identifiers()
    return about | {"/Title": title, "/CreationDate": f"D:{now:%Y%m%d%H%M%S}Z"}
