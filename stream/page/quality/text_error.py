"""How far OCR's text is from a transcript."""

import unicodedata
from collections import Counter

from rapidfuzz.distance import Levenshtein

from stream.errors import BadValue

_STRAIGHT = str.maketrans("\u2018\u2019\u201a\u201c\u201d\u201e\u2010\u2011\u2012\u2013\u2014\u2212", "'''\"\"\"------")


def character_error(text: str, transcript: str) -> float:
    """Edits in percent of the transcript's length, at most 100. Forms of quotes, dashes and space don't count."""
    found, true = (
        " ".join(unicodedata.normalize("NFKC", each).translate(_STRAIGHT).split()) for each in (text, transcript)
    )
    if not true:
        raise BadValue("The transcript is empty.")
    return min(100.0, 100 * Levenshtein.distance(found, true) / len(true))


def words_found(text: str, transcript: str) -> float:
    """The percentage of the transcript's words that the text holds, in any order and counting repeats."""
    found, true = _words(text), _words(transcript)
    if not true:
        raise BadValue("The transcript has no words to look for.")
    return 100 * (found & true).total() / true.total()


def _words(text: str) -> Counter[str]:
    """Without the punctuation around them, and without single characters, which specks give by chance."""
    stripped = (word.strip(".,:;()$#|") for word in unicodedata.normalize("NFKC", text).split())
    return Counter(word for word in stripped if len(word) > 1)
