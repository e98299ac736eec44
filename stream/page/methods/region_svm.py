"""One of four thresholds for each region, chosen by four RBF SVMs (Chou, Lin and Chang, 2010)."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Self

import cv2
import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from stream.errors import BadFile
from stream.image.pixels import Binary, Gray
from stream.page import kernels
from stream.page.methods.method import Auto, Method, resolved
from stream.page.methods.survey import Survey
from stream.settings.files import read_text

FORMAT_VERSION = 1
MAX_BYTES = 4 << 20
MAX_GRID = 64
FEATURES = 3
ACTIONS = 4

_REGIONS_AT_ONCE = 64  # bounds the memory for a fine grid and a large model
_LEAST_EXPONENT = -50  # below it, exp is slow and adds nothing


@dataclass(frozen=True, eq=False)
class SvmModel:
    """The model of `region-svm`: a one-against-rest RBF machine for each action, which share their vectors and γ."""

    gamma: float
    vectors: NDArray[Any]
    """The support vectors of all four machines: count × 3."""
    weights: NDArray[Any]
    """Each vector's signed weight in each machine: count × 4."""
    intercepts: NDArray[Any]
    grid: int | Auto
    """The grid that it was trained on."""

    @np.errstate(all="ignore")  # the numbers in a damaged model may overflow
    def decide(self, features: NDArray[Any]) -> NDArray[Any]:
        """Each machine's score for each row of features."""
        distances = (features**2).sum(axis=1)[:, None] - 2 * features @ self.vectors.T + (self.vectors**2).sum(axis=1)
        return np.asarray(np.exp(np.maximum(-self.gamma * distances, _LEAST_EXPONENT)) @ self.weights + self.intercepts)

    def choose(self, features: NDArray[Any]) -> NDArray[np.intp]:
        """The action with the highest score, for each row of features."""
        parts = np.split(features, range(_REGIONS_AT_ONCE, len(features), _REGIONS_AT_ONCE))
        return np.concatenate([self.decide(part).argmax(axis=1) for part in parts])

    def as_json(self, **notes: Any) -> str:
        """The text of a model file. `notes` are stored for the reader, and never read back."""
        arrays = {name: getattr(self, name).round(6).tolist() for name in ("intercepts", "vectors", "weights")}
        stored = {"version": FORMAT_VERSION, "grid": self.grid, **notes, "gamma": self.gamma, **arrays}
        return json.dumps(stored, separators=(",", ":")) + "\n"


def load_model(file: Path) -> SvmModel:
    """The model in a file, read again only when the file changes. Raises `BadFile` for anything else."""
    if not file.is_file():
        raise BadFile(f"There is no model file {file}.")
    status = file.stat()
    if status.st_size > MAX_BYTES:
        raise BadFile(f"{file} is past the limit of {MAX_BYTES >> 20} MB for a model.")
    return _load(file.absolute(), status.st_mtime_ns)


@lru_cache(maxsize=8)
def _load(file: Path, _changed_at: int) -> SvmModel:
    try:
        return _from_plain(json.loads(read_text(file)))
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise BadFile(f"{file} is not a region-svm model of format version {FORMAT_VERSION}.") from None


def _from_plain(stored: Any) -> SvmModel:
    model = SvmModel(
        float(stored["gamma"]),
        np.array(stored["vectors"], float).reshape(-1, FEATURES),
        np.array(stored["weights"], float).reshape(-1, ACTIONS),
        np.array(stored["intercepts"], float).reshape(ACTIONS),
        stored.get("grid", "auto"),
    )
    has_grid = model.grid == "auto" or (type(model.grid) is int and 1 <= model.grid <= MAX_GRID)
    is_known = stored["version"] <= FORMAT_VERSION and has_grid and model.gamma >= 0
    if not (is_known and np.isfinite(model.decide(np.zeros((1, FEATURES)))).all()):
        raise ValueError
    return model


SHIPPED_MODEL = Path(__file__).with_suffix(".json")
_EVEN_GRID = 2
_SHADED_GRID = 8
_LEAST_SHADE = 0.25
_OTSU = 2  # the number of the action that takes the region's own threshold
_NEIGHBOURS_LEAST = 3  # and of the one that takes the least among its neighbours
_UNIMODAL_GAP = 1.8  # deviations between Otsu's classes: noise gives 1.6, a ramp 1.73, and two levels 2 or more
_CLEAR_OF_NOISE = 5  # deviations


class RegionSvm(Method):
    """A threshold for each region of a grid, chosen by SVMs. Fast, but blocky under hard shadows."""

    name = "region-svm"
    paper = {"grid": 3, "keep_blank": False}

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
            implied["grid"] = load_model(self._file).grid
        return implied

    def resolve(self, views: Sequence[Gray]) -> Self:
        # A capture node need not have the model. Then the workers, which do, resolve its grid.
        if self.model and not self._file.is_file():
            return self
        return super().resolve(views)

    def automatic(self, page: Survey) -> dict[str, Any]:
        # Each region is a chance to take grain for ink, so there are no more than the light calls for.
        return {"grid": _SHADED_GRID if page.shade > _LEAST_SHADE else _EVEN_GRID}

    def separate(self, gray: Gray) -> Binary:
        model = load_model(self._file)
        regions = RegionGrid.of(gray, resolved(self.grid))
        if self.keep_blank:
            regions = regions.clear_of_grain()
        return regions.apply(gray, model.choose(regions.features))

    @property
    def _file(self) -> Path:
        return Path(os.path.expanduser(self.model)) if self.model else SHIPPED_MODEL  # noqa: PTH111


@dataclass(frozen=True, eq=False)
class RegionGrid:
    """A picture cut into a grid: where the rows and columns start, and what the SVMs need of each region."""

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    thresholds: NDArray[Any]
    """Each region's last level of ink under each action: white, black, Otsu's, and the neighbours' least."""
    features: NDArray[Any]
    """Each region's Otsu threshold less the least among its neighbours, its mean, and its standard deviation."""
    gaps: NDArray[Any]
    """The distance between the means of Otsu's two classes in each region."""

    @classmethod
    def of(cls, gray: Gray, grid: int) -> Self:
        rows, columns = (np.unique(np.arange(grid + 1) * side // grid) for side in gray.shape)
        counts = kernels.levels.block_histograms(gray, rows, columns)
        otsu, gaps = kernels.levels.otsu_splits(counts)
        levels = np.arange(256)
        shares = counts / counts.sum(axis=2, keepdims=True)
        mean = (shares * levels).sum(axis=2)
        deviation = np.sqrt((shares * (levels - mean[..., None]) ** 2).sum(axis=2))
        otsu = np.where(otsu < 0, np.rint(mean) - 1, otsu).astype(np.int16)  # a region of one level has no split
        least = cv2.erode(otsu, np.ones((3, 3), np.uint8))
        thresholds = np.stack([np.full_like(otsu, -1), np.full_like(otsu, 255), otsu, least], axis=2)
        features = np.stack([otsu - least, mean, deviation], axis=2)
        return cls(rows, columns, thresholds.reshape(-1, ACTIONS), features.reshape(-1, FEATURES), gaps.ravel())

    def clear_of_grain(self) -> Self:
        """The grid with the thresholds of bare regions moved below the grain, which Otsu's method would split."""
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
