"""Which way up a page is. A small network judges patches of its text, and they vote."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np
from scipy.special import log_softmax

from stream.image.pixels import Gray
from stream.page import networks
from stream.page.geometry import network_inputs
from stream.page.geometry.cylinder import Cylinder
from stream.page.geometry.letters import Letters
from stream.page.geometry.network_inputs import PATCH_SIDE
from stream.page.geometry.points import UNIT_SQUARE, Excerpt, Flags, Numbers, Points, homography_to

LETTERS_A_PATCH = 4.8  # each way

_PATCHES = 40
_STRONGEST_VOTE = 4  # in log odds; a stamp or a label on its side mustn't outvote the text
_LEAST_LEAD = 6  # of the best turn over the next, in log odds
_FAINT_LEAD = 0.2  # this and the three leads below are for each patch
_CLEAR_LEAD = 0.5
_PLAIN_LEAD = 1.3
_SURE_LEAD = 1.8
_WIDEST_STROKE = 13  # in a patch's pixels
_WIDER_PATCH = 1.6  # times as much of the page in a patch
_SURE = 0.9
_FAIRLY_SURE = 0.75
_LEAST_SURE_PATCHES = 0.25


@dataclass(frozen=True)
class Votes:
    """What the network makes of patches of a flat page."""

    each: Numbers
    """Each patch's log probabilities of lying anticlockwise by 0, 1, 2 and 3 quarter turns."""

    @classmethod
    def of_page(cls, gray: Gray, letters: Letters, surface: Cylinder) -> Self:
        """The votes of patches from all over the print."""
        if not letters.size:
            return cls(np.zeros((0, 4)))

        centres = surface.to_flat(letters.centres)
        side = LETTERS_A_PATCH * letters.size
        first = cls.of_squares(gray, surface, _spread_out(centres, side), side)
        if first._lead > _PLAIN_LEAD:
            return first
        # Where letters fall apart into strokes, they are larger than they were measured.
        second = cls.of_squares(gray, surface, _spread_out(centres, _WIDER_PATCH * side), _WIDER_PATCH * side)
        return max(first, second, key=lambda votes: votes._lead)

    @classmethod
    def of_squares(cls, gray: Gray, surface: Cylinder, middles: Points, side: float) -> Self:
        """The votes of the squares around those middles on the flat page."""
        corners = surface.to_picture(middles[:, None] + side * (UNIT_SQUARE - 0.5))
        patches = np.stack([_evened(_patch(gray, each)) for each in corners])
        # Each patch is judged both ways up, so that any liking of the network's for one of them cancels.
        planes = network_inputs.patch_planes(np.concatenate([patches, patches[:, ::-1, ::-1]]))
        straight, turned = networks.run(network_inputs.UPRIGHT_WEIGHTS, planes).reshape(2, -1, 4)
        return cls(log_softmax((straight + np.roll(turned, 2, axis=1)) / 2, axis=1))

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        return cls(np.concatenate([part.each for part in parts]))

    @property
    def likeliest_turns(self) -> int:
        """How many quarter turns, clockwise, are likeliest to make the page upright."""
        return int(self._totals.argmax())

    @property
    def quarter_turns(self) -> int:
        """The likeliest turns if the votes leave no doubt, and otherwise 0."""
        is_clear = self._lead > _CLEAR_LEAD and self._lead * len(self.each) > _LEAST_LEAD
        # A few labels on a drawing can all mislead alike. Print leads by much more.
        is_clear &= len(self.each) >= _PATCHES // 2 or self._lead > _SURE_LEAD
        return self.likeliest_turns if is_clear else 0

    @property
    def show_text(self) -> bool:
        """Whether many patches are sure of the way that their lines run."""
        sideways = np.exp(self.each[:, 1::2]).sum(axis=1)
        return bool(max((sideways > _SURE).sum(), (sideways < 1 - _SURE).sum()) > _LEAST_SURE_PATCHES * len(self.each))

    @property
    def show_which_way_is_up(self) -> bool:
        """Whether the patches show text, and not a pattern that is alike both ways up."""
        return self.show_text and self._lead > _FAINT_LEAD

    def are_sure_of(self, turns: int) -> Flags:
        """Whether each patch is fairly sure that so many quarter turns make it upright."""
        return np.asarray(np.exp(self.each[:, turns]) > _FAIRLY_SURE)

    @property
    def _totals(self) -> Numbers:
        return np.asarray(self.each.clip(-_STRONGEST_VOTE).sum(axis=0))

    @property
    def _lead(self) -> float:
        """The lead of the best turn over the next, in log odds for each patch."""
        runner_up, best = np.sort(self._totals)[-2:]
        return float(best - runner_up) / max(1, len(self.each))


def _spread_out(centres: Points, side: float) -> Points:
    """The middles of the letters in some cells of that side. Cells with few letters are taken last."""
    cell_numbers = centres // side @ (1, 1 << 16)
    _, cells, counts = np.unique(cell_numbers, return_inverse=True, return_counts=True)
    middles = np.stack([np.bincount(cells, each) / counts for each in centres.T], axis=1)
    tie_breaks = np.random.default_rng(0).random(len(counts))
    return np.asarray(middles[np.argsort(-np.minimum(counts, 4) - tie_breaks)[:_PATCHES]])


def _patch(gray: Gray, corners: Points) -> Gray:
    """The patch between four corners. Large print is shrunk first, so that its thin strokes aren't missed."""
    excerpt = Excerpt.of(gray, corners, 0.05, 2.5 * PATCH_SIDE**2)
    to_excerpt = homography_to(excerpt.from_picture(corners)) @ np.diag([1, 1, PATCH_SIDE - 1])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(excerpt.pixels, to_excerpt, (PATCH_SIDE, PATCH_SIDE), None, flags, cv2.BORDER_REPLICATE)


def _evened(patch: Gray) -> Gray:
    """The patch as the network knows text best: dark, on a ground with no shadow's edge across it."""
    is_light_ink = cv2.mean(patch)[0] > cv2.mean(cv2.medianBlur(patch[::2, ::2], _WIDEST_STROKE))[0]
    patch = ~patch if is_light_ink else patch
    ink = cv2.morphologyEx(patch, cv2.MORPH_BLACKHAT, np.ones((_WIDEST_STROKE, _WIDEST_STROKE), np.uint8))
    return cv2.bitwise_not(ink)
