"""One of four thresholds for each region, chosen by four RBF SVMs (Chou, Lin and Chang, 2010)."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Self

import cv2
import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from stream.image.pixels import Binary, Gray
from stream.page import kernels
from stream.page.methods.method import Auto, Method, resolved
from stream.page.methods.papers.svm_model import ACTIONS, FEATURES, MAX_GRID, SvmModel, load_model
from stream.page.methods.survey import Survey

SHIPPED_MODEL = Path(__file__).with_suffix(".json")
_EVEN_GRID, _SHADED_GRID, _LEAST_SHADE = 2, 8, 0.25
_OTSU, _NEIGHBOURS_LEAST = 2, 3  # of the actions
_UNIMODAL_GAP = 1.8  # deviations between Otsu's classes: noise gives 1.6, a ramp 1.73, and two levels 2 or more
_CLEAR_OF_NOISE = 5  # deviations


class RegionSvm(Method):
    """A threshold for each region of a grid, chosen by SVMs. Fast, but blocky under hard shadows."""

    name = "region-svm"
    paper = {"grid": 3, "keep_blank": False}
    additions = ("keep_blank",)

    grid: Auto | Annotated[int, Field(ge=1, le=MAX_GRID)] = "auto"
    """How many regions there are each way; auto is the model's, or else 2 in even light, and 8 under shade."""
    model: str = ""
    """A file from `inkstream train`, which every worker must have; empty is the shipped one."""
    keep_blank: Auto | bool = "auto"
    """Never put a threshold within the grain of bare paper; auto does so unless grid is given."""

    @field_validator("model", mode="before")
    @classmethod
    def _as_text(cls, model: object) -> object:
        return str(model) if isinstance(model, Path) else model

    def implied(self) -> dict[str, Any]:
        implied: dict[str, Any] = {"keep_blank": self.grid == "auto"}
        if self.grid == "auto" and self.model:
            implied["grid"] = self._model().grid
        return implied

    def resolve(self, views: Sequence[Gray]) -> Self:
        # A capture node need not have the model. Then the workers, which do, resolve its grid.
        return self if self.model and not self._file.is_file() else super().resolve(views)

    def automatic(self, page: Survey) -> dict[str, Any]:
        # Each region is a chance to take grain for ink, so there are no more than the light calls for.
        return {"grid": _SHADED_GRID if page.shade > _LEAST_SHADE else _EVEN_GRID}

    def separate(self, gray: Gray) -> Binary:
        model = self._model()
        regions = RegionGrid.of(gray, resolved(self.grid))
        return (regions.clear_of_grain() if self.keep_blank else regions).apply(gray, model.choose(regions.features))

    def _model(self) -> SvmModel:
        return load_model(self._file)

    @property
    def _file(self) -> Path:
        return Path(os.path.expanduser(self.model)) if self.model else SHIPPED_MODEL  # noqa: PTH111


@dataclass(frozen=True, eq=False)
class RegionGrid:
    """A picture cut into a grid: where the rows and columns start, and what the SVMs need of each region."""

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    thresholds: NDArray[Any]
    """For each region, the last level of ink under each action: white, black, Otsu's, the neighbours' least."""
    features: NDArray[Any]
    """For each region: Otsu's threshold less that least one, the mean, and the standard deviation."""
    gaps: NDArray[Any]
    """For each region, how far apart the means of Otsu's two classes are."""

    @classmethod
    def of(cls, gray: Gray, grid: int) -> Self:
        rows, columns = (np.unique(np.arange(grid + 1) * side // grid) for side in gray.shape)
        counts = kernels.levels.block_histograms(gray, rows, columns)
        otsu, gaps = kernels.levels.otsu_splits(counts)
        levels, shares = np.arange(256), counts / counts.sum(axis=2, keepdims=True)
        mean = (shares * levels).sum(axis=2)
        deviation = np.sqrt((shares * (levels - mean[..., None]) ** 2).sum(axis=2))
        otsu = np.where(otsu < 0, np.rint(mean) - 1, otsu).astype(np.int16)  # a region of one level has no split
        least = cv2.erode(otsu, np.ones((3, 3), np.uint8))
        thresholds = np.stack([np.full_like(otsu, -1), np.full_like(otsu, 255), otsu, least], axis=2)
        features = np.stack([otsu - least, mean, deviation], axis=2)
        return cls(rows, columns, thresholds.reshape(-1, ACTIONS), features.reshape(-1, FEATURES), gaps.ravel())

    def clear_of_grain(self) -> Self:
        """Otsu's method splits any histogram, also one of bare paper. There, the thresholds move below the grain."""
        _, mean, deviation = self.features.T
        highest = np.where(self.gaps < _UNIMODAL_GAP * deviation, np.floor(mean - _CLEAR_OF_NOISE * deviation), 255)
        thresholds = self.thresholds.copy()
        for action in (_OTSU, _NEIGHBOURS_LEAST):
            thresholds[:, action] = np.minimum(thresholds[:, action], highest)
        return replace(self, thresholds=thresholds)

    def apply(self, gray: Gray, actions: NDArray[np.intp]) -> Binary:
        """Binarize each region by its action."""
        chosen = self.thresholds[np.arange(len(actions)), actions].reshape(len(self.rows) - 1, -1)
        return kernels.levels.threshold_blocks(gray, self.rows, self.columns, chosen)
