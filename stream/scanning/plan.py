"""What a scan's flags mean for one take: its recipe, and the key that its pages are cached by."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from stream.compat.scans import was_found_with
from stream.page.config import Config
from stream.page.ocr.options import OcrOptions
from stream.page.recipe import Recipe
from stream.page.work import Work
from stream.scanning.contents import AS_FLAGGED, Entry
from stream.scanning.events import Style, Taken

_MOVING_THE_PAGE = "rotate crop split right_to_left calibration calibration_unit rectify flatten".split()


@dataclass(frozen=True, eq=False)
class Plan:
    """With `redo`, a PDF's pages that have text of their own are made like any other."""

    config: Config
    recipe: Recipe
    redo: bool = False

    @classmethod
    def of(cls, config: Config, redo: bool = False) -> Self:
        return cls(config, Recipe.of(config), redo)

    @cached_property
    def ocr(self) -> OcrOptions | None:
        return OcrOptions.asked_by(self.config)

    def styled(self, style: Style) -> Recipe:
        recipe = self.recipe.replace(tone=style.tone) if style.tone else self.recipe
        return recipe.with_method(style.method, self.config.methods.get(style.method, {})) if style.method else recipe

    def asked(self, taken: Taken) -> dict[str, Any]:
        """The settings that decide where its pages lie."""
        asked = {name: self._work.steps[name] for name in _MOVING_THE_PAGE if name in self._work.steps}
        return asked | {"redo": True} if self.redo and is_pdf_page(taken) else asked

    def moves(self, entries: list[Entry]) -> bool:
        """Whether that take's pages were found with other settings."""
        first = entries[0]
        if first.shape is None:
            return False
        if first.asked is None:
            return not was_found_with(self.recipe, first.shape, len(entries))
        return first.asked != self.asked(first.taken)

    def may_keep(self, entries: list[Entry]) -> bool:
        """Whether it is a PDF's page, which the user hasn't asked to have cut, toned or turned by the recipe."""
        first = entries[0]
        is_whole = len(entries) == 1 and not first.is_reshaped and first.style == AS_FLAGGED
        return is_pdf_page(first.taken) and is_whole and not (self.redo or first.taken.layout or self.recipe.rotate)

    def key(self, entries: list[Entry], style: Style) -> str:
        pictures = entries[0].taken.model_dump(include={"files", "picture", "right_picture", "layout", "shots", "fuse"})
        edits = {"shapes": [entry.shape for entry in entries], "turns": [entry.quarter_turns for entry in entries]}
        work = self._work if style == AS_FLAGGED else Work.of(self.styled(style))
        return work.key(pictures | edits | {"ocr": str(self.ocr), "kept": self.may_keep(entries)})

    @cached_property
    def _work(self) -> Work:
        return Work.of(self.recipe)


def is_pdf_page(taken: Taken) -> bool:
    return len(taken.files) == 1 and taken.files[0].endswith(".pdf")
