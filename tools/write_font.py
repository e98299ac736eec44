"""Write the font of a PDF's invisible text: one box, half as wide as it is high, for every character. Needs fonttools.

python -m tools.write_font
"""

from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen

from stream.sinks.formats.text_layer import FONT_FILE, GLYPH_HEIGHT, GLYPH_WIDTH


def main() -> None:
    box = TTGlyphPen(None)  # viewers take a selection's shape from it
    box.moveTo((0, 0))
    for corner in ((0, GLYPH_HEIGHT), (GLYPH_WIDTH, GLYPH_HEIGHT), (GLYPH_WIDTH, 0)):
        box.lineTo(corner)
    box.closePath()
    glyphs = {".notdef": TTGlyphPen(None).glyph(), "box": box.glyph()}
    font = FontBuilder(GLYPH_HEIGHT)
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap({ord(" "): "box"})
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (GLYPH_WIDTH, 0)))
    font.setupHorizontalHeader(ascent=GLYPH_HEIGHT, descent=-1)
    font.setupNameTable({"familyName": "Invisible", "styleName": "Regular", "psName": "Invisible"})
    font.setupOS2(fsType=0)
    font.setupPost()
    font.save(FONT_FILE)


if __name__ == "__main__":
    main()
