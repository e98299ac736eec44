"""Languages as Tesseract names them, from the two-letter codes of ISO 639-1 that people know."""

import re

_PAIRS = """
af afr am amh ar ara az aze be bel bg bul bn ben bo bod bs bos ca cat cs ces cy cym da dan de deu el ell en eng eo epo
es spa et est eu eus fa fas fi fin fr fra ga gle gl glg gu guj he heb hi hin hr hrv hu hun hy hye id ind is isl it ita
ja jpn ka kat kk kaz km khm kn kan ko kor la lat lo lao lt lit lv lav mk mkd ml mal mn mon mr mar ms msa mt mlt my mya
nb nor ne nep nl nld nn nor no nor pa pan pl pol pt por ro ron ru rus si sin sk slk sl slv sq sqi sr srp sv swe sw swa
ta tam te tel th tha tl fil tr tur uk ukr ur urd uz uzb vi vie yi yid zh chi_sim zh-hant chi_tra zh-hk chi_tra
zh-tw chi_tra
"""
_NAMES = dict(zip(_PAIRS.split()[::2], _PAIRS.split()[1::2], strict=True))

_SCRIPTS = """
Latin eng deu fra spa ita por nld pol ces slk slv hrv bos hun ron swe dan nor fin isl est lav lit tur aze uzb sqi
    cat eus glg gle cym mlt lat epo afr swa ind msa fil vie
Cyrillic rus ukr bul srp bel mkd kaz mon
Han chi_sim jpn kor chi_tra
Arabic ara fas urd
Hebrew heb yid
Devanagari hin mar nep
Greek ell Thai tha Bengali ben Tamil tam Telugu tel Kannada kan Malayalam mal
"""
LANGUAGES_OF_SCRIPTS = {script: tuple(names.split()) for script, names in re.findall(r"([A-Z]\w+)([^A-Z]+)", _SCRIPTS)}
"""By the scripts' names in Tesseract, with the commonest language first. Han stands for all of East Asia."""


def three_letter_names(language: str) -> str:
    """For one language or several joined with +, such as de, pt-BR or eng+fra. Its own names stay as they are."""
    codes = {name: name.lower().replace("_", "-") for name in language.split("+")}
    return "+".join(_NAMES.get(code) or _NAMES.get(code.partition("-")[0], name) for name, code in codes.items())


def language_tag(language: str) -> str:
    """Of the first of those, as BCP 47 has it; empty if it isn't known."""
    name = three_letter_names(language).partition("+")[0].removesuffix("_vert")
    return next((code for code, each in _NAMES.items() if each == name), "")
