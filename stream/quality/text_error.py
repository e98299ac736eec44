"""How far OCR's text is from a transcript."""

import unicodedata

from rapidfuzz.distance import Levenshtein

_STRAIGHT = str.maketrans("\u2018\u2019\u201a\u201c\u201d\u201e\u2010\u2011\u2012\u2013\u2014\u2212", "'''\"\"\"------")


def character_error(text: str, transcript: str) -> float:
    """Edits in percent of the transcript's length, at most 100. Forms of quotes, dashes and space don't count."""
    found, true = (
        " ".join(unicodedata.normalize("NFKC", each).translate(_STRAIGHT).split()) for each in (text, transcript)
    )
    return min(100.0, 100 * Levenshtein.distance(found, true) / max(len(true), 1))
