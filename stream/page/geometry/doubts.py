"""What a page that was cut from a picture may have lost."""

from collections.abc import Sequence

import numpy as np

from stream.image.pixels import Gray
from stream.page.geometry.dewarp.page_model import PageModel
from stream.page.geometry.outline.ground import Ground
from stream.page.geometry.outline.outline_check import stray_letters
from stream.page.geometry.page_geometry import UNITS, PageGeometry
from stream.page.geometry.points import Points, depths_inside

_TOUCHING = 0.8  # in letter sizes
_FEWEST_LETTERS, _SURELY_TEXT = 4, 0.25


def doubt_about(
    gray: Gray, ground: Ground, geometry: PageGeometry, models: Sequence[PageModel], spine: Points | None = None
) -> str:
    """One sentence and what to do about it; empty if there is no doubt."""
    hands = [geometry.to_picture(np.array(hand) / UNITS) for hand in geometry.hands]
    for model in models:
        centres, frame, reach = model.letters.centres, model.surface.frame, _TOUCHING * model.letters.size
        if len(stray_letters(ground, model, spine)):
            return "There may be writing outside the page's outline. --no-crop keeps the whole picture."
        if _are_text(gray, model, centres[np.minimum(centres - frame[0], frame[2] - centres).min(axis=1) < reach]):
            return "The writing runs out of the picture. Take it again from further away."
        if any(_are_text(gray, model, centres[depths_inside(hand, centres) > -reach]) for hand in hands):
            return "A hand may cover some of the writing."
    return ""


def _are_text(gray: Gray, model: PageModel, centres: Points) -> bool:
    return len(centres) >= _FEWEST_LETTERS and model.share_of_text(gray, centres) > _SURELY_TEXT
