"""Training region-svm's four machines on pages with ground truth. Needs scikit-learn."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.model_selection import GroupKFold
from sklearn.svm import SVC

from stream.image.pixels import Binary, Gray
from stream.page import kernels
from stream.page.methods.method import Auto, resolved
from stream.page.methods.region_svm import ACTIONS, RegionGrid, RegionSvm, SvmModel
from stream.page.quality.metrics import ink_of

FOLDS = 5

_SLACK_OF_BEST = 0.25
_SLACK_OF_REGION = 0.005
_MOST_ITERATIONS = 50_000  # the search's far corner never converges, and never wins


class Setting(NamedTuple):
    """The machines' C and γ."""

    penalty: float
    gamma: float


PAPERS_SETTINGS = tuple(Setting(10.0**c, 10.0**g) for c, g in product(range(-1, 6), range(-8, 1)))


@dataclass(frozen=True, eq=False)
class Trained:
    """A model, and how well its setting did on pages that it hadn't seen."""

    model: SvmModel
    penalty: float
    accuracy: NDArray[Any]
    """The share of each page's regions that got an acceptable action."""

    def __str__(self) -> str:
        size = f"C {self.penalty:g}, γ {self.model.gamma:g}, {len(self.model.vectors)} vectors"
        return f"{size}; validation accuracy {100 * self.accuracy.mean():.1f}%"


def train(
    pages: Iterable[tuple[Gray, Binary]], grid: int | Auto, settings: Iterable[Setting] = PAPERS_SETTINGS
) -> Trained:
    """Choose among `settings` by cross-validation, and fit the best on all pages. There must be five or more."""
    each = [_labelled(gray, truth, grid) for gray, truth in pages]
    features, acceptable = (np.concatenate(part) for part in zip(*each, strict=True))
    page = np.repeat(np.arange(len(each)), [len(own) for own, _ in each])
    accuracies = {}
    for setting in settings:
        right = np.zeros(len(page))
        for known, unseen in GroupKFold(FOLDS).split(features, groups=page):  # no page is on both sides
            model = _fit(features[known], acceptable[known], setting, grid)
            right[unseen] = acceptable[unseen, model.choose(features[unseen])]
        accuracies[setting] = np.bincount(page, right) / np.bincount(page)
    best = max(accuracies, key=lambda setting: accuracies[setting].mean())
    return Trained(_fit(features, acceptable, best, grid), best.penalty, accuracies[best])


def _labelled(gray: Gray, truth: Binary, grid: int | Auto) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Each region's features, and which actions err about as little as the best one."""
    regions = RegionGrid.of(gray, resolved(RegionSvm(grid=grid).resolve([gray]).grid))
    true = ink_of(truth)

    def share_wrong(action: int) -> NDArray[Any]:
        wrong = (regions.apply(gray, np.full(len(regions.features), action)) == 0) != true
        counts = kernels.levels.block_histograms(wrong.view(np.uint8), regions.rows, regions.columns)
        return np.ravel(counts[..., 1] / counts.sum(axis=2))

    errors = np.stack([share_wrong(action) for action in range(ACTIONS)], axis=1)
    return regions.features, errors <= errors.min(axis=1, keepdims=True) * (1 + _SLACK_OF_BEST) + _SLACK_OF_REGION


def _fit(features: NDArray[Any], acceptable: NDArray[np.bool_], setting: Setting, grid: int | Auto) -> SvmModel:
    weights = np.zeros(acceptable.shape)
    intercepts = np.where(acceptable[0], 1.0, -1.0)
    for action, labels in enumerate(acceptable.T):
        if labels.any() and not labels.all():
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solver terminated early")
                machine = SVC(C=setting.penalty, gamma=setting.gamma, max_iter=_MOST_ITERATIONS).fit(features, labels)
            weights[machine.support_, action] = machine.dual_coef_[0]
            intercepts[action] = machine.intercept_[0]
    used = weights.any(axis=1)
    return SvmModel(setting.gamma, features[used], weights[used], intercepts, grid)
