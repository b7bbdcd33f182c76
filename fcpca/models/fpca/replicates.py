"""Two measurements of the same things, whose noise is independent: half-runs, or repeats."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fcpca.fem.smoother import Smoother
from fcpca.models.fpca.leading import new_directions
from fcpca.models.fpca.residual import BAND_ROWS, Residual, observed_mean, row_slices

# Slow noise leaves the errors of a run's halves slightly correlated, by about 0.01. A large study
# would detect that, so the test allows for more.
TIE_OF_HALVES = 0.03
SPARE_VECTORS, STEPS = 13, 3


class Repeat(NamedTuple):
    """What a unit measures, and when. Occasions sort in the order of time."""

    unit: int
    person: str
    condition: Hashable
    occasion: tuple


@dataclass(frozen=True)
class Pairs:
    """Which units make the first and the second measurement of each pair."""

    first: sparse.csr_array  # (pairs, units): each row averages some units
    second: sparse.csr_array
    people: np.ndarray  # (pairs,) labels: a person's pairs are held out together
    blocks: np.ndarray  # (pairs,) labels: only pairs of different blocks have independent noise
    length: float  # of one measurement, in units: ½ for half a run, 2 for the mean of two repeats
    tie: float = 0.0  # the correlation between the measurements that noise may have
    repeats: tuple[Repeat, ...] = ()  # all that they were picked from, unless they are halves

    @classmethod
    def of_halves(cls, usable: np.ndarray, people: np.ndarray) -> "Pairs":
        """The halves of the units in the (units,) mask `usable`, given each unit's person."""
        units = np.flatnonzero(usable)
        own = sparse.eye_array(len(usable), format="csr")[units]
        return cls(own, own, people[units], units, 0.5, TIE_OF_HALVES)

    @classmethod
    def of_repeats(cls, repeats: Iterable[Repeat], n_units: int) -> "Pairs":
        """A pair for each person and condition with several occasions: earlier against later."""
        cells: dict[tuple, dict[tuple, list[int]]] = defaultdict(lambda: defaultdict(list))
        repeats = tuple(sorted(repeats, key=attrgetter("occasion")))
        for unit, person, condition, occasion in repeats:
            cells[person, condition][occasion].append(unit)
        repeated = {cell: list(units.values()) for cell, units in cells.items() if len(units) > 1}
        first, second = (sparse.lil_array((len(repeated), n_units)) for _ in range(2))
        errors = []
        for pair, occasions in enumerate(repeated.values()):
            middle = len(occasions) // 2
            for side, own in ((first, occasions[:middle]), (second, occasions[middle:])):
                errors.append(1 / len(own))
                for units in own:
                    side[pair, units] = 1 / (len(own) * len(units))
        people = np.array([person for person, _ in repeated])
        length = 1 / float(np.mean(errors or [1]))
        return cls(first.tocsr(), second.tocsr(), people, people, length, repeats=repeats)

    @property
    def n_blocks(self) -> int:
        return len(np.unique(self.blocks))

    @property
    def used(self) -> np.ndarray:
        """(units,) mask of the units that are in some pair."""
        return (self.first + self.second).sum(axis=0) > 0

    def share_between_occasions(self, scores: np.ndarray) -> float:
        """The share of the (units,) scores' variance that averaging each occasion's units keeps."""
        occasions: dict[tuple, list[float]] = defaultdict(list)
        for repeat in self.repeats:
            occasions[repeat[1:]].append(scores[repeat.unit])
        within = sum(len(own) * np.var(own) for own in occasions.values())
        total = len(self.repeats) * np.var(np.concatenate(list(occasions.values())))
        return float(1 - within / total) if total else 1.0


@dataclass(frozen=True)
class Replicates:
    """What the components are tested on.

    With `halves`, (2, units, n), a pair's first measurement is of the first halves and its second
    of the second. Without, both are of the maps. `retests` pairs a person's sessions or runs.
    """

    pairs: Pairs
    halves: np.ndarray | None = None
    retests: Pairs | None = None
    flips: int = 999

    def centred(self, maps: Residual) -> list[Residual]:
        """The halves, each less its own mean, or else the centred `maps` alone."""
        if self.halves is None:
            return [maps]
        return [Residual.about(half, observed_mean(half), maps.columns) for half in self.halves]

    def coordinates(
        self, sides: Sequence[Residual], smoother: Smoother, smoothing: float, n_components: int
    ) -> np.ndarray:
        """X, (sides, units, r), such that X Xᵀ is the leading part of H Sλ Hᵀ for the rows H.

        This is Nyström's approximation on a random Krylov space. It treats a row and its negative
        alike, so it cannot tell whether two measurements agree, and keeps the test exact.
        """
        used = self.pairs.used if self.retests is None else self.pairs.used | self.retests.used
        mask, block = np.tile(used, len(sides)), n_components + SPARE_VECTORS
        basis = images = np.empty((0, len(mask)))
        pending = np.random.default_rng(0).normal(size=(block, len(mask))) * mask
        for _ in range(STEPS):
            pending = new_directions(pending, basis)
            parts = np.split(pending.astype(np.float32), len(sides), axis=1)
            combined = np.sum([s.combine(part) for s, part in zip(sides, parts, strict=True)], 0)
            fitted = smoother.fitted(smoothing, combined).astype(np.float32)
            basis = np.vstack([basis, pending])
            image = np.hstack([side.project(fitted) for side in sides])
            images, pending = np.vstack([images, image]), image * mask
        values, vectors = np.linalg.eigh((basis @ images.T + images @ basis.T) / 2)
        kept = values > 1e-6 * values[-1]
        whitened = images.T @ (vectors[:, kept] / np.sqrt(values[kept]))
        return whitened.reshape(len(sides), len(used), -1)


def has_both_halves(halves: np.ndarray) -> np.ndarray:
    """(units,) mask of the units with some data in each of their (2, units, n) halves."""
    bands = (halves[:, rows] for rows in row_slices(halves[0], BAND_ROWS))
    return np.concatenate([~np.isnan(band).all(axis=2).any(axis=0) for band in bands])
