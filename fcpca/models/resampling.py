"""Splitting units into sets that share no person and no frame."""

from dataclasses import dataclass

import numpy as np

Split = tuple[np.ndarray, np.ndarray]
"""Two disjoint arrays of unit numbers."""

MAX_FOLDS = 5


@dataclass(frozen=True)
class Resampling:
    """How the units depend on each other.

    groups : (units,)
        Units with the same label always fall on the same side of a split.
    spans : (units, 2) or None
        For overlapping windows, in order: the first and one past the last frame, on a clock that
        runs on from run to run. Splits are then contiguous, and no frame is on both sides.
    """

    groups: np.ndarray
    spans: np.ndarray | None = None

    def folds(self, random_state: int) -> list[Split]:
        """(training, test) units for min(5, groups) folds."""
        group, count = self._numbered_groups()
        shuffled = np.random.default_rng(random_state).permutation(count)
        order = shuffled if self.spans is None else np.arange(count)
        parts = np.array_split(order, min(MAX_FOLDS, count))
        return [self._split(np.isin(group, part)) for part in parts]

    def fixed_folds(self, most: int) -> list[Split]:
        """(training, test) units for min(most, groups) folds, with nothing left to chance.

        The groups are dealt out in turn, so that no fold holds just the first site or diagnosis.
        """
        group, count = self._numbered_groups()
        n_folds = min(most, count)
        fold = group % n_folds if self.spans is None else group * n_folds // count
        return [self._split(fold == number) for number in range(n_folds)]

    def cases(self, folds: list[Split]) -> np.ndarray:
        """(units,) numbers of independent cases: the groups, or overlapping windows' `folds`."""
        cases = self._numbered_groups()[0]
        if self.spans is not None:
            for number, (_, test) in enumerate(folds):
                cases[test] = number
        return cases

    def halves(self, repeats: int, random_state: int) -> list[Split]:
        """Random divisions of the groups into two halves."""
        group, count = self._numbered_groups()
        rng = np.random.default_rng(random_state)
        if self.spans is None:
            orders = [rng.permutation(count) for _ in range(repeats)]
        else:
            orders = [np.roll(np.arange(count), rng.integers(count)) for _ in range(repeats)]
        return [self._split(np.isin(group, order[: count // 2])) for order in orders]

    def _numbered_groups(self) -> tuple[np.ndarray, int]:
        labels, group = np.unique(self.groups, return_inverse=True)
        return group, len(labels)

    def _split(self, held_out: np.ndarray) -> Split:
        rest = ~held_out
        if self.spans is not None:
            start, stop = self.spans.T
            rest &= ~((start[:, None] < stop[held_out]) & (stop[:, None] > start[held_out])).any(1)
        return np.flatnonzero(rest), np.flatnonzero(held_out)


def without_overlaps(spans: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The (units,) mask `usable`, less each window that shares frames with an earlier one kept."""
    kept, free_from = np.zeros(len(spans), dtype=bool), 0
    for unit in np.flatnonzero(usable):
        if spans[unit, 0] >= free_from:
            kept[unit], free_from = True, spans[unit, 1]
    return kept
