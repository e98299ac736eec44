"""What OCR is asked for, and what a machine can offer."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

from stream.errors import BadValue, brief
from stream.page.ocr.languages import three_letter_names
from stream.settings.groups import OcrSettings

_NAME = r"\w[\w/-]{0,63}"
_MOST_LANGUAGES = 32

OcrName: TypeAlias = Annotated[str, Field(pattern=f"^{_NAME}$")]
Installed: TypeAlias = Mapping[str, Sequence[str]]
"""A machine's OCR engines, each with its languages."""


class OcrOptions(BaseModel):
    """It travels with each page that is to be read."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    engine: OcrName = "auto"
    languages: Annotated[tuple[OcrName, ...], Field(min_length=1, max_length=_MOST_LANGUAGES)]
    models: Annotated[str, Field(exclude=True)] = ""
    """A folder with the engine's models. It doesn't travel: each worker has its own."""

    @classmethod
    def asked_by(cls, settings: OcrSettings) -> Self | None:
        """None without --ocr."""
        return cls.of(settings.language, settings.ocr_engine, settings.ocr_models) if settings.ocr else None

    @classmethod
    def of(cls, language: str, engine: str = "auto", models: str = "") -> Self:
        """From what --language says."""
        names = language.split("+") if isinstance(language, str) else [""]
        if len(names) > _MOST_LANGUAGES or not all(map(is_name, names)):
            raise BadValue(f"language can't be {brief(language)}. Write it like en, deu or eng+fra.")
        return cls(engine=engine, languages=tuple(three_letter_names(language).split("+")), models=models)

    def __str__(self) -> str:
        return f"{'OCR' if self.engine == 'auto' else self.engine} with {'+'.join(self.languages)}"

    def are_met_by(self, installed: Installed) -> bool:
        return self.engine_among(installed) is not None

    def engine_among(self, installed: Installed) -> str | None:
        """The first that can read so."""
        able = (name for name, languages in installed.items() if set(self.languages) <= set(languages))
        return next((name for name in able if self.engine in ("auto", name)), None)


def is_name(word: str) -> bool:
    """Whether it can name a language. Such a word is safe in a command line."""
    return bool(re.fullmatch(_NAME, word))
