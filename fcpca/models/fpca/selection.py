"""Choosing λ from the data, for one component after another.

A criterion's loss is the lower the better. It sees earlier components through their scores, which
are projected out of the maps.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from fcpca.fem.smoother import Smoother
from fcpca.models.descent import descend
from fcpca.models.fpca.leading import is_direct
from fcpca.models.fpca.residual import Residual
from fcpca.models.fpca.trials import Fold, LeadingSpaces, Refit, Spectrum, Trials
from fcpca.models.resampling import Resampling, Split

# Length scales, in node spacings.
FINEST_SCALE = 0.25
DEFAULT_SCALE = 2.0
# The search starts between two anchors. Cross-validation tends to smooth more than the default λ,
# and GCV less: these are the half-decades from it to the middle of each one's start.
START_CENTRE = {"cv": 2, "gcv": -2}
START_WIDTH = 2


@dataclass(frozen=True)
class Choice:
    """One component's λ, and how the search came to it."""

    smoothing: float
    curve: dict[float, float] = field(default_factory=dict)  # the loss at each λ tried
    warning: str | None = None


def choose_smoothing(
    smoother: Smoother,
    maps: Residual,
    n_components: int,
    method: str,
    grid: Sequence[float] | None,
    resampling: Resampling,
    random_state: int,
) -> list[Choice]:
    """A λ per component by "cv" or "gcv", for centred maps. Their gaps count as zeros."""
    default = _half_decade(smoother.smoothing_at(DEFAULT_SCALE * smoother.spacing))
    centre = default + START_CENTRE[method]
    if grid is None:
        finest = _half_decade(smoother.smoothing_at(FINEST_SCALE * smoother.spacing))
        extent = float(np.linalg.norm(np.ptp(smoother.mesh.points, axis=0)))
        widest = max(_half_decade(smoother.smoothing_at(extent / 2)), default + 1)
        candidates = [10 ** (step / 2) for step in range(finest, widest + 1)]
        start = slice(centre - finest - START_WIDTH, centre - finest + START_WIDTH + 1)
    else:
        candidates, start = sorted(set(grid)), slice(None)

    fallback = 10 ** (default / 2)
    probes = smoother.trace_probes(random_state) if method == "gcv" else None
    splits = resampling.folds(random_state)
    trials: Trials
    if is_direct(*maps.shape, n_components):
        trials = Spectrum(smoother, maps.dense(), 10 ** ((centre + START_WIDTH) / 2), probes)
    else:
        sets = [train for train, _ in splits] if method == "cv" else [np.arange(maps.shape[0])]
        trials = LeadingSpaces(smoother, maps, sets, n_components, probes)
    criterion: Criterion
    if method == "gcv":
        criterion = GeneralisedCrossValidation(trials, maps.shape[1])
    else:
        criterion = CrossValidation(trials, maps, splits)

    choices = []
    for number in range(1, n_components + 1):
        if criterion.is_defined():
            curve = descend(criterion.loss, candidates, start)
            best = min(curve, key=curve.__getitem__)
            choices.append(Choice(best, curve, _bound_warning(number, best, candidates, grid)))
            criterion.accept(best)
        else:
            nearest = min(candidates, key=lambda value: abs(np.log(value / fallback)))
            warning = (
                f"Component {number}: too few independent units to cross-validate, so λ = "
                f"{nearest:.3g} is used, the candidate nearest a length scale of two node spacings."
            )
            choices.append(Choice(nearest, warning=warning))
    return choices


def _half_decade(smoothing: float) -> int:
    return round(2 * float(np.log10(smoothing)))


def _bound_warning(
    number: int, best: float, candidates: list[float], grid: Sequence[float] | None
) -> str | None:
    if len(candidates) == 1 or best not in (candidates[0], candidates[-1]):
        return None
    is_lowest = best == candidates[0]
    if grid is not None:
        meaning = "Widen the grid, or leave it out."
    elif is_lowest:
        meaning = "The component is practically unsmoothed."
    else:
        meaning = "The component is about as smooth as the mesh allows, and may be noise."
    end = "lower" if is_lowest else "upper"
    return f"Component {number}: the search for λ stopped at its {end} bound, {best:.3g}. {meaning}"


class Criterion(Protocol):
    """Judges the candidates for one component's λ, and then those for the next."""

    def is_defined(self) -> bool:
        """Whether there are enough units to judge the next component."""

    def loss(self, smoothing: float) -> float:
        """How poor the next component is at this λ."""

    def accept(self, smoothing: float) -> None:
        """Settle the next component's λ and move on."""


class CrossValidation:
    """Minus the share of held-out variation that the component explains: Σ ‖Z_test f‖² / ‖f‖².

    The mean and the earlier components are first taken out of Z_test. They, like f, come from the
    training units alone.
    """

    def __init__(self, trials: Trials, maps: Residual, splits: list[Split]) -> None:
        self._trials, self._totals = trials, _held_out_squares(maps, splits)
        self._folds = [Fold(number, *split) for number, split in enumerate(splits)]
        self._smoothings: list[float] = []

    def is_defined(self) -> bool:
        return bool(self._usable_folds())

    def loss(self, smoothing: float) -> float:
        gained = total = 0.0
        for fold, (_, projections, overlaps) in self._refits(smoothing):
            held_out = projections[fold.test] - projections[fold.train].mean(axis=0)
            gained += _gain_of_last(held_out, overlaps)
            total += self._totals[fold.number]
        return -gained / total

    def accept(self, smoothing: float) -> None:
        for fold, refit in self._refits(smoothing):
            fold.earlier.append(refit.scores)
        self._smoothings.append(smoothing)

    def _refits(self, smoothing: float) -> list[tuple[Fold, Refit]]:
        folds = self._usable_folds()
        refits = self._trials.refit([*self._smoothings, smoothing], folds)
        return list(zip(folds, refits, strict=True))

    def _usable_folds(self) -> list[Fold]:
        """Centring and each earlier component use up one training unit."""
        return [fold for fold in self._folds if len(fold.train) >= len(self._smoothings) + 2]


def _gain_of_last(projections: np.ndarray, overlaps: np.ndarray) -> float:
    """‖Z⊥ f‖² / ‖f‖² for the last mode f, where Z⊥ is Z less its projection on the other modes.

    `projections` is Z f, (units, modes), and `overlaps` holds the modes' inner products.
    """
    if not overlaps[-1, -1] > 1e-13 * overlaps.max():
        return 0.0  # the training units vary in no further way
    on_others = np.linalg.lstsq(overlaps[:-1, :-1], overlaps[:-1, -1], rcond=1e-10)[0]
    return float(np.sum((projections @ np.r_[-on_others, 1]) ** 2) / overlaps[-1, -1])


def _held_out_squares(maps: Residual, splits: list[Split]) -> list[float]:
    """‖Z_test − mean of Z_train‖² of each split."""
    units, norms = np.arange(maps.shape[0]), maps.squared_norms()
    averages = [np.isin(units, part) / max(len(part), 1) for split in splits for part in split]
    means = maps.combine(np.array(averages))
    return [
        float(norms[test].sum() + len(test) * centre @ (centre - 2 * own))
        for (_, test), centre, own in zip(splits, means[::2], means[1::2], strict=True)
    ]


class GeneralisedCrossValidation:
    """n ‖y − Sλ y‖² / (n − edf)² of the smoothing step, whose data are y = Zᵀs."""

    def __init__(self, trials: Trials, n_data: int) -> None:
        self._trials, self._n_data = trials, n_data
        self._scores: list[np.ndarray] = []

    def is_defined(self) -> bool:
        return True

    def loss(self, smoothing: float) -> float:
        _, misfit = self._trials.misfit(smoothing, self._scores)
        return self._n_data * misfit / self._trials.residual_dof(smoothing) ** 2

    def accept(self, smoothing: float) -> None:
        self._scores.append(self._trials.misfit(smoothing, self._scores)[0])
