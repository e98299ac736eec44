"""What OCR is asked for: an engine, and languages under the names that Tesseract gives them."""

import re
import time
from collections.abc import Mapping, Sequence
from typing import Annotated, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

from stream.errors import BadValue, InkstreamError, brief
from stream.settings.groups import OcrSettings
from stream.waiting import StopToken

_NAME = r"\w[\w/-]{0,63}"
_MOST_LANGUAGES = 32
_TWO_LETTER_TAG = re.compile(r"[A-Za-z]{2}([-_].+)?")

# Tesseract names a language by its code in ISO 639-2, but for these.
_OTHER_NAMES = {"nob": "nor", "nno": "nor", "kur": "kmr", "zho": "chi_sim"}
_NAMES_BY_SCRIPT: dict[tuple[str, str | None], str] = {
    ("zho", "Hans"): "chi_sim",
    ("zho", "Hant"): "chi_tra",
    ("srp", "Latn"): "srp_latn",
    ("aze", "Cyrl"): "aze_cyrl",
    ("uzb", "Cyrl"): "uzb_cyrl",
}

LANGUAGES_OF_SCRIPTS = {
    "Latin": (
        "eng deu fra spa ita por nld pol ces slk slv hrv bos hun ron swe dan nor fin isl est lav lit tur aze uzb sqi "
        "cat eus glg gle cym mlt lat epo afr swa ind msa fil vie"
    ).split(),
    "Cyrillic": "rus ukr bul srp bel mkd kaz mon".split(),
    "Han": "chi_sim jpn kor chi_tra".split(),
    "Arabic": "ara fas urd".split(),
    "Hebrew": "heb yid".split(),
    "Devanagari": "hin mar nep".split(),
    "Greek": ["ell"],
    "Thai": ["tha"],
    "Bengali": ["ben"],
    "Tamil": ["tam"],
    "Telugu": ["tel"],
    "Kannada": ["kan"],
    "Malayalam": ["mal"],
}
"""The languages of each script that Tesseract tells apart, the commonest first. Han stands for all of East Asia."""

OcrName: TypeAlias = Annotated[str, Field(pattern=f"^{_NAME}$")]
Installed: TypeAlias = Mapping[str, Sequence[str]]
"""A machine's OCR engines, each with its languages."""


class OcrOptions(BaseModel):
    """The engine and the languages to read with. They travel with each page that is to be read."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    engine: OcrName = "auto"
    languages: Annotated[tuple[OcrName, ...], Field(min_length=1, max_length=_MOST_LANGUAGES)]
    models: Annotated[str, Field(exclude=True)] = ""
    """A folder with the engine's models. It doesn't travel: each worker has its own."""

    @classmethod
    def asked_by(cls, settings: OcrSettings) -> Self | None:
        """The options that the settings ask for; None without --ocr."""
        return cls.of(settings.language, settings.ocr_engine, settings.ocr_models) if settings.ocr else None

    @classmethod
    def of(cls, language: str, engine: str = "auto", models: str = "") -> Self:
        """The options for a value of --language. Raises `BadValue`."""
        names = language.split("+") if isinstance(language, str) else [""]
        if len(names) > _MOST_LANGUAGES or not all(map(is_name, names)):
            raise BadValue(f"language can't be {brief(language)}. Write it like en, deu or eng+fra.")
        return cls(engine=engine, languages=tuple(three_letter_names(language).split("+")), models=models)

    def __str__(self) -> str:
        return f"{'OCR' if self.engine == 'auto' else self.engine} with {'+'.join(self.languages)}"

    def are_met_by(self, installed: Installed) -> bool:
        return self.engine_among(installed) is not None

    def engine_among(self, installed: Installed) -> str | None:
        """The first of a machine's engines that meets these options, if one does."""
        able = (name for name, languages in installed.items() if set(self.languages) <= set(languages))
        return next((name for name in able if self.engine in ("auto", name)), None)


def is_name(word: str) -> bool:
    """Whether a word can name a language. Such a word is safe in a command line."""
    return bool(re.fullmatch(_NAME, word))


def three_letter_names(language: str) -> str:
    """Tesseract's names for languages that are joined with +, such as de, pt-BR or eng+fra. Its own are kept."""
    return "+".join(map(_tesseract_name, language.split("+")))


def _tesseract_name(tag: str) -> str:
    if not _TWO_LETTER_TAG.fullmatch(tag):
        return tag
    from langcodes import Language  # slow to import

    try:
        name = Language.get(tag[:2]).to_alpha3()
        script = Language.get(tag).maximize().script
    except (LookupError, ValueError):  # whoever looks for that language then names it
        return tag
    return _NAMES_BY_SCRIPT.get((name, script)) or _OTHER_NAMES.get(name, name)


def language_tag(language: str) -> str:
    """The BCP 47 tag of the first language that --language names; "und" if it isn't known."""
    import langcodes  # slow to import

    name = three_letter_names(language).partition("+")[0].removesuffix("_vert")
    tags = {own: f"{code}-{script}" for (code, script), own in _NAMES_BY_SCRIPT.items()}
    tag = tags.get(name, name.partition("_")[0])
    return langcodes.standardize_tag(tag) if langcodes.tag_is_valid(tag) else "und"


class Deadline(StopToken):
    """A token for one piece of work. Its check also fails, with the complaint, once so many seconds have passed."""

    def __init__(self, stop: StopToken, seconds: float, complaint: str) -> None:
        super().__init__()
        self._stop = stop
        self._end = time.perf_counter() + seconds
        self._complaint = complaint

    def check(self) -> None:
        self._stop.check()
        if time.perf_counter() > self._end:
            raise InkstreamError(self._complaint)
