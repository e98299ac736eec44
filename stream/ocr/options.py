"""What OCR is asked for, and what a machine can offer."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

from stream.errors import BadValue, brief
from stream.ocr.languages import three_letter_names

NICENESS = 10  # of what reads pages, since frames come first

_NAME = r"\w[\w/-]{0,63}"
_MOST_LANGUAGES = 32

OcrName: TypeAlias = Annotated[str, Field(pattern=f"^{_NAME}$")]
Installed: TypeAlias = Mapping[str, Sequence[str]]
"""A machine's OCR engines, each with its languages."""


class OcrOptions(BaseModel):
    """It travels with each page that is to be read."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    engine: OcrName = "tesseract"
    languages: Annotated[tuple[OcrName, ...], Field(min_length=1, max_length=_MOST_LANGUAGES)]

    @classmethod
    def of(cls, language: str) -> Self:
        """From what --language says."""
        names = language.split("+") if isinstance(language, str) else [""]
        if len(names) > _MOST_LANGUAGES or not all(map(is_name, names)):
            raise BadValue(f"language can't be {brief(language)}. Write it like en, deu or eng+fra.")
        return cls(languages=tuple(three_letter_names(language).split("+")))

    def __str__(self) -> str:
        return f"{self.engine} with {'+'.join(self.languages)}"

    def are_met_by(self, installed: Installed) -> bool:
        return set(self.languages) <= set(installed.get(self.engine, ()))


def is_name(word: str) -> bool:
    """Whether it can name a language. Such a word is safe in a command line."""
    return bool(re.fullmatch(_NAME, word))
