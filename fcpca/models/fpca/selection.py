"""Choosing λ from the data: one for all components, or one for each in turn.

A loss is the lower the better. The maps are centred, and their gaps count as zeros.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Protocol

import numpy as np

from fcpca.fem.smoother import Smoother
from fcpca.models.descent import descend
from fcpca.models.fpca.leading import is_direct
from fcpca.models.fpca.residual import Residual
from fcpca.models.fpca.trials import Fold, LeadingSpaces, Refit, Spectrum, Trials, refit_exactly
from fcpca.models.fpca.verdicts import LEAST_KEPT
from fcpca.models.resampling import MAX_FOLDS, Resampling, Split

# Length scales, in node spacings.
FINEST_SCALE = 0.25
DEFAULT_SCALE = 2.0
# Where each rule's search starts, in half-decades from the default λ: "cv" tends to smooth more,
# and the others less. "shared" pays for every λ that it tries; the others start between anchors.
START = {"shared": (-3, -1), "cv": (0, 4), "gcv": (-4, 0)}
ONE_AT_A_TIME = 250  # units up to which each is held out alone; more get folds of the same cost


@dataclass(frozen=True)
class Choice:
    """One component's λ, and how the search came to it."""

    smoothing: float
    curve: dict[float, float] = field(default_factory=dict)  # the loss at each λ tried
    warning: str | None = None
    errors: dict[float, float] = field(default_factory=dict)  # of each loss less the best, if known
    folds: int = 0


def choose_smoothing(
    smoother: Smoother,
    maps: Residual,
    n_components: int,
    method: str,
    grid: Sequence[float] | None,
    resampling: Resampling,
    random_state: int,
) -> list[Choice]:
    """Each component's λ, by "shared", "cv" or "gcv"."""
    candidates = Candidates(smoother, method, grid)
    if method == "shared":
        held_out = HeldOutSpan(smoother, maps, n_components, resampling)
        return [_choose_one(held_out, candidates)] * n_components

    probes = smoother.trace_probes(random_state) if method == "gcv" else None
    splits = resampling.folds(random_state)
    trials: Trials
    if is_direct(*maps.shape, n_components):
        trials = Spectrum(smoother, maps.dense(), candidates.origin, probes)
    else:
        sets = [train for train, _ in splits] if method == "cv" else [np.arange(maps.shape[0])]
        trials = LeadingSpaces(smoother, maps, sets, n_components, probes)
    criterion: Criterion
    if method == "gcv":
        criterion = GeneralisedCrossValidation(trials, maps.shape[1])
    else:
        criterion = CrossValidation(trials, maps, splits)
    return _choose_each(criterion, candidates, n_components, len(splits))


class Candidates:
    """The λ to try: the user's `grid`, or half-decades from a fraction of a cell to the mesh."""

    def __init__(self, smoother: Smoother, method: str, grid: Sequence[float] | None) -> None:
        default = _half_decade(smoother.smoothing_at(DEFAULT_SCALE * smoother.spacing))
        low, high = (default + steps for steps in START[method])
        self._default, self.is_given = 10 ** (default / 2), grid is not None
        self.origin = 10 ** (high / 2)  # of the anchors
        if grid is None:
            finest = _half_decade(smoother.smoothing_at(FINEST_SCALE * smoother.spacing))
            extent = float(np.linalg.norm(np.ptp(smoother.mesh.points, axis=0)))
            widest = max(_half_decade(smoother.smoothing_at(extent / 2)), default + 1)
            self.values = [10 ** (step / 2) for step in range(finest, widest + 1)]
            self.start = slice(low - finest, high - finest + 1)
        else:
            self.values, self.start = sorted(set(grid)), slice(None)

    def fallback(self, subject: str) -> Choice:
        """What is taken when the data can't judge."""
        nearest = min(self.values, key=lambda value: abs(np.log(value / self._default)))
        warning = (
            f"{subject}: too few independent units to cross-validate, so λ = {nearest:.3g} is "
            "used, the candidate nearest a length scale of two node spacings."
        )
        return Choice(nearest, warning=warning)

    def bound_warning(self, subject: str, best: float) -> str | None:
        """A warning if the search ran into an end of the candidates."""
        if len(self.values) == 1 or best not in (self.values[0], self.values[-1]):
            return None
        is_lowest = best == self.values[0]
        if self.is_given:
            beyond = best / 100 if is_lowest else best * 100
            meaning = f"Widen the grid to {beyond:.3g}, or leave it out."
        elif is_lowest:
            meaning = "That is practically unsmoothed, as suits maps that are smooth already."
        else:
            meaning = "That is about as smooth as the mesh allows, and may be noise."
        end = "lower" if is_lowest else "upper"
        return f"{subject}: the search for λ stopped at its {end} bound, {best:.3g}. {meaning}"


def _half_decade(smoothing: float) -> int:
    return round(2 * float(np.log10(smoothing)))


class HeldOutSpan:
    """The share of the held-out maps' variation that lies in the span of the others' components.

    It does not depend on how the span is divided among the components, which is what chance decides
    when their variances are close.
    """

    def __init__(
        self, smoother: Smoother, maps: Residual, count: int, resampling: Resampling
    ) -> None:
        is_few, most = is_direct(*maps.shape, count), MAX_FOLDS
        if is_few and resampling.spans is None:  # then a fold costs only a units × units matrix
            most = max(most, ONE_AT_A_TIME**3 // maps.shape[0] ** 2)
        splits = resampling.fixed_folds(most)
        self._cases = resampling.cases(splits)
        splits = [(train, test) for train, test in splits if len(train) > 1]
        self.folds = [Fold(number, *split) for number, split in enumerate(splits)]
        self._total = sum(_held_out_squares(maps, splits)) if splits else 0.0
        self._refit: Callable[[float, Sequence[Fold]], Iterator[Refit]]
        if is_few:
            self._refit = partial(refit_exactly, smoother, maps.dense(), count)
        else:
            sets = [train for train, _ in splits]
            self._refit = LeadingSpaces(smoother, maps, sets, count).refit_jointly

    def trial(self, smoothing: float) -> tuple[np.ndarray, float]:
        """What each independent case adds to that share; and the share of the smoothed modes."""
        caught, kept = np.zeros(len(self._cases)), 0.0
        refits = self._refit(smoothing, self.folds)
        for fold, (_, projections, overlaps) in zip(self.folds, refits, strict=True):
            held_out = projections[fold.test] - projections[fold.train].mean(axis=0)
            inverse = np.linalg.pinv(overlaps, rcond=1e-12, hermitian=True)
            caught[fold.test] = np.sum(held_out @ inverse * held_out, axis=1)
            kept += np.trace(overlaps) / len(fold.train) * len(fold.test)
        return np.bincount(self._cases, caught) / self._total, kept / self._total


def _choose_one(held_out: HeldOutSpan, candidates: Candidates) -> Choice:
    """The least λ whose shortfall from the best is within a standard error, paired by case.

    On real maps the curve is nearly flat, so its peak alone would move with every person.
    """
    subject, values = "All components", candidates.values
    if len(held_out.folds) < 2:
        return candidates.fallback(subject)
    trial = cache(held_out.trial)

    def loss(value: float) -> float:
        # A span can stay good while smoothing shrinks its modes, and their variance, to nothing.
        shares, kept = trial(value)
        is_shrunk = kept < LEAST_KEPT * shares.sum() and value > values[0]
        return np.inf if is_shrunk and not candidates.is_given else -shares.sum()

    def error(value: float) -> float:
        shortfalls = trial(best)[0] - trial(value)[0]
        return float(shortfalls.std(ddof=1) * np.sqrt(len(shortfalls)))

    def is_close(value: float) -> bool:
        return loss(value) - loss(best) <= error(value)

    tried = list(descend(loss, values, candidates.start))
    best = min(tried, key=loss)
    while tried[0] > values[0] and (loss(best) == np.inf or is_close(tried[0])):
        tried.insert(0, values[values.index(tried[0]) - 1])
        best = min(tried, key=loss)
    curve = {value: loss(value) for value in tried if loss(value) < np.inf}
    chosen = next(filter(is_close, curve))
    # To end at the least smoothing is what the rule is meant to do when the data can't tell.
    warning = candidates.bound_warning(subject, best) if chosen == best else None
    return Choice(chosen, curve, warning, {v: error(v) for v in curve}, len(held_out.folds))


class Criterion(Protocol):
    """Judges the candidates for one component's λ, and then those for the next.

    It sees earlier components through their scores, which are projected out of the maps.
    """

    def is_defined(self) -> bool:
        """Whether there are enough units to judge the next component."""

    def loss(self, smoothing: float) -> float:
        """How poor the next component is at this λ."""

    def accept(self, smoothing: float) -> None:
        """Settle the next component's λ and move on."""


def _choose_each(
    criterion: Criterion, candidates: Candidates, n_components: int, folds: int
) -> list[Choice]:
    choices = []
    for number in range(1, n_components + 1):
        subject = f"Component {number}"
        if criterion.is_defined():
            curve = descend(criterion.loss, candidates.values, candidates.start)
            best = min(curve, key=curve.__getitem__)
            warning = candidates.bound_warning(subject, best)
            choices.append(Choice(best, curve, warning, folds=folds))
            criterion.accept(best)
        else:
            choices.append(candidates.fallback(subject))
    return choices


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
