"""Criteria for the λ of one component after another. Lower is better.

They see earlier components through their scores, which are projected out of the maps. That keeps
all the work in units × units matrices.
"""

from typing import Protocol

import numpy as np

from fcpca.models.fpca.gram import subset_scores
from fcpca.models.fpca.spectrum import Spectrum
from fcpca.models.resampling import Split


class Criterion(Protocol):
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

    def __init__(self, spectrum: Spectrum, folds: list[Split]) -> None:
        self._spectrum, self._folds = spectrum, folds
        self._smoothings: list[float] = []
        self._scores: list[list[np.ndarray]] = [[] for _ in folds]

    def is_defined(self) -> bool:
        return bool(self._usable_folds())

    def loss(self, smoothing: float) -> float:
        chosen = [*self._smoothings, smoothing]
        grams = [self._spectrum.gram(a) for a in chosen]
        distinct = sorted(set(chosen))
        products = {(a, b): self._spectrum.gram(a, b) for a in distinct for b in distinct if a <= b}
        plain = self._spectrum.gram()
        gained = total = 0.0
        for train, test, earlier in self._usable_folds():
            modes = list(
                zip(chosen, [*earlier, subset_scores(grams[-1], train, earlier)], strict=True)
            )
            projections = np.column_stack([g @ s for g, (_, s) in zip(grams, modes, strict=True)])
            held_out = projections[test] - projections[train].mean(axis=0)
            overlaps = np.array(
                [[s @ products[min(a, b), max(a, b)] @ t for b, t in modes] for a, s in modes]
            )
            gained += _gain_of_last(held_out, overlaps)
            total += _sum_of_squares(plain, train, test)
        return -gained / total

    def accept(self, smoothing: float) -> None:
        gram = self._spectrum.gram(smoothing)
        for train, _, earlier in self._usable_folds():
            earlier.append(subset_scores(gram, train, earlier))
        self._smoothings.append(smoothing)

    def _usable_folds(self) -> list[tuple[np.ndarray, np.ndarray, list[np.ndarray]]]:
        """Centring and each earlier component use up one training unit."""
        return [
            (train, test, scores)
            for (train, test), scores in zip(self._folds, self._scores, strict=True)
            if len(train) >= len(self._smoothings) + 2
        ]


def _gain_of_last(projections: np.ndarray, overlaps: np.ndarray) -> float:
    """‖Z⊥ f‖² / ‖f‖² for the last mode f, where Z⊥ is Z less its projection on the other modes.

    `projections` is Z f, (units, modes), and `overlaps` holds the modes' inner products.
    """
    if not overlaps[-1, -1] > 1e-13 * overlaps.max():
        return 0.0  # the training units vary in no further way
    on_others = np.linalg.lstsq(overlaps[:-1, :-1], overlaps[:-1, -1], rcond=1e-10)[0]
    return float(np.sum((projections @ np.r_[-on_others, 1]) ** 2) / overlaps[-1, -1])


def _sum_of_squares(gram: np.ndarray, train: np.ndarray, test: np.ndarray) -> float:
    """‖Z_test − mean of Z_train‖², from Z Zᵀ."""
    cross, within = gram[np.ix_(test, train)].mean(), gram[np.ix_(train, train)].mean()
    return float(gram[test, test].sum() + len(test) * (within - 2 * cross))


class GeneralisedCrossValidation:
    """n ‖y − Sλ y‖² / (n − edf)² of the smoothing step, whose data are y = Zᵀs."""

    def __init__(self, spectrum: Spectrum, n_units: int, n_data: int) -> None:
        self._spectrum, self._units, self._n_data = spectrum, np.arange(n_units), n_data
        self._scores: list[np.ndarray] = []

    def is_defined(self) -> bool:
        return True

    def loss(self, smoothing: float) -> float:
        scores = self._next_scores(smoothing)
        residual = scores @ self._spectrum.residual_gram(smoothing) @ scores
        return float(self._n_data * residual / self._spectrum.residual_dof(smoothing) ** 2)

    def accept(self, smoothing: float) -> None:
        self._scores.append(self._next_scores(smoothing))

    def _next_scores(self, smoothing: float) -> np.ndarray:
        return subset_scores(self._spectrum.gram(smoothing), self._units, self._scores)
