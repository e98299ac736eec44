"""The model of `region-svm`: four one-against-rest RBF machines, stored as plain JSON."""

import json
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream.errors import BadFile
from stream.page.methods.method import Auto
from stream.settings.files import read_text

FORMAT_VERSION = 1
MAX_BYTES = 4 << 20
MAX_GRID = 64
FEATURES, ACTIONS = 3, 4

_REGIONS_AT_ONCE = 64  # bounds the memory for a fine grid and a large model
_LEAST_EXPONENT = -50  # below it, exp is slow and adds nothing


@dataclass(frozen=True, eq=False)
class SvmModel:
    """Four machines, one for each action, that share their support vectors and their γ."""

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
