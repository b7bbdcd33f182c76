"""Trying many λ at the cost of a few.

With few units, `Spectrum` gives their Gram matrices at every λ from factorisations at some. With
many, `LeadingSpaces` keeps a few leading directions of each training set at each λ.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from fcpca.fem.smoother import Smoother
from fcpca.models.fpca.leading import Lanczos, iterate, leading_scores, subset_scores
from fcpca.models.fpca.residual import Residual

Response = Callable[[np.ndarray], np.ndarray]
"""A non-negative function of the roughness p."""

# The worst case over all p, half a decade beyond the last anchor. Between anchors it is a tenth.
RELATIVE_ERROR = 0.013
NEGLIGIBLE_RESPONSE = 1e-4
ANCHOR_RATIO = 100.0
SOLVES_PER_ANCHOR = 3
KNOWN_BYTES = 100e6
POWERS = range(1, 2 * SOLVES_PER_ANCHOR + 1)

SPARE_VECTORS = 2  # in the block, beyond the components
TOLERANCE = 1e-3
FIRST_STEPS, LATER_STEPS = 10, 5


@dataclass(frozen=True)
class Fold:
    """A split of the units, and the scores of the components that its training units gave."""

    number: int
    train: np.ndarray
    test: np.ndarray
    earlier: list[np.ndarray] = field(default_factory=list)  # each (units,), zero outside `train`


class Refit(NamedTuple):
    """A fold's modes f = Sλ Zᵀ s. Where each has its own λ, the last is on trial."""

    scores: np.ndarray  # (units,): the last mode's s. Of joint modes, (units, modes)
    projections: np.ndarray  # (units, modes): Z f
    overlaps: np.ndarray  # (modes, modes): the inner products of the f


class Trials(Protocol):
    """What the criteria need to know of the smoother at any λ."""

    def refit(self, smoothings: Sequence[float], folds: Sequence[Fold]) -> list[Refit]:
        """Each fold's modes at these λ, one λ for each earlier component and one for the next."""

    def misfit(self, smoothing: float, earlier: list[np.ndarray]) -> tuple[np.ndarray, float]:
        """The next scores s of all units, and ‖y − Sλ y‖² for y = Zᵀs."""

    def residual_dof(self, smoothing: float) -> float:
        """The trace of I − Sλ."""


class Spectrum:
    """Quadratic forms of the (units, n) `maps`, and traces if `probes` are given.

    All hat matrices share their eigenvectors: Sλ has eigenvalues 1 / (1 + λp), for roughnesses
    p ≥ 0. So a function of the p, such as Sλ or Sa Sb, is a linear combination of the powers of a
    few anchor matrices as closely as the scalar functions are. That scalar fit has a known worst
    error, which bounds the matrix's; where it is too large, another anchor is factorised. Anchors
    lie at `origin` times whole powers of 100.
    """

    def __init__(
        self, smoother: Smoother, maps: np.ndarray, origin: float, probes: np.ndarray | None = None
    ) -> None:
        self._smoother, self._maps, self._origin, self._probes = smoother, maps, origin, probes
        self._anchors: list[float] = []
        self._grams = [maps @ maps.T]
        self._traces = [float(smoother.n_data)]
        self._known: dict[tuple[float, ...], np.ndarray] = {}  # by the present anchors

    def refit(self, smoothings: Sequence[float], folds: Sequence[Fold]) -> list[Refit]:
        """Each fold's modes at these λ, from submatrices."""
        grams, distinct = [self.gram(a) for a in smoothings], sorted(set(smoothings))
        products = {(a, b): self.gram(a, b) for a in distinct for b in distinct if a <= b}
        with_smoothing = {a: np.flatnonzero(np.equal(smoothings, a)) for a in distinct}
        refits = []
        for fold in folds:
            scores = np.array([*fold.earlier, subset_scores(grams[-1], fold.train, fold.earlier)])
            overlaps = np.empty((len(scores), len(scores)))
            for (a, b), product in products.items():
                rows, columns = with_smoothing[a], with_smoothing[b]
                block = scores[rows] @ product @ scores[columns].T
                overlaps[rows[:, None], columns] = overlaps[columns, rows[:, None]] = block
            projections = np.column_stack([g @ s for g, s in zip(grams, scores, strict=True)])
            refits.append(Refit(scores[-1], projections, overlaps))
        return refits

    def misfit(self, smoothing: float, earlier: list[np.ndarray]) -> tuple[np.ndarray, float]:
        """The next scores s, and sᵀ Z (I − Sλ)² Zᵀ s."""
        scores = subset_scores(self.gram(smoothing), np.arange(len(self._maps)), earlier)
        weights = self._weights(lambda p: (1 - 1 / (1 + smoothing * p)) ** 2, (smoothing,))
        return scores, float(scores @ self._combine(weights) @ scores)

    def gram(self, *smoothings: float) -> np.ndarray:
        """Z Sa Sb … Zᵀ, (units, units)."""

        def response(p: np.ndarray) -> np.ndarray:
            return 1 / np.prod(1 + np.outer(smoothings, p), axis=0)

        if smoothings not in self._known:
            if len(self._known) * self._grams[0].nbytes > KNOWN_BYTES:
                self._known.clear()
            self._known[smoothings] = self._combine(self._weights(response, smoothings))
        return self._known[smoothings]

    def residual_dof(self, smoothing: float) -> float:
        """The trace of I − Sλ."""
        weights = self._weights(lambda p: 1 - 1 / (1 + smoothing * p), (smoothing,))
        return float(weights @ self._traces)

    def _combine(self, weights: np.ndarray) -> np.ndarray:
        total = np.zeros_like(self._grams[0])
        for weight, gram in zip(weights, self._grams, strict=True):
            total += weight * gram
        return total

    def _weights(self, response: Response, smoothings: tuple[float, ...]) -> np.ndarray:
        """Coefficients of I and of each anchor's powers, adding anchors until they suffice."""
        while True:
            reach = np.log10([*smoothings, *self._anchors])
            p = 10 ** np.arange(-reach.max() - 5, -reach.min() + 6, 0.1)
            powers = [(1 + anchor * p) ** -power for anchor in self._anchors for power in POWERS]
            target = response(p)
            scale = np.maximum(target, NEGLIGIBLE_RESPONSE)
            design = np.column_stack([np.ones_like(p), *powers]) / scale[:, None]
            weights = np.linalg.lstsq(design, target / scale, rcond=1e-11)[0]
            if np.abs(design @ weights - target / scale).max() <= RELATIVE_ERROR:
                return weights
            self._add_anchor(self._nearest_unused_anchor(smoothings))

    def _nearest_unused_anchor(self, smoothings: tuple[float, ...]) -> float:
        places = np.log(np.array(smoothings) / self._origin) / np.log(ANCHOR_RATIO)
        steps = np.arange(np.floor(places.min()) - 1, np.ceil(places.max()) + 2)
        nearest_first = steps[np.argsort(np.abs(steps[:, None] - places).min(axis=1).round(6))]
        # Rounded as the candidates are, so that one which is chosen finds its factorisation.
        exponents = np.log10(self._origin * ANCHOR_RATIO**nearest_first).round(9)
        anchors = [10**exponent for exponent in exponents.tolist()]
        return next(anchor for anchor in anchors if anchor not in self._anchors)

    def _add_anchor(self, smoothing: float) -> None:
        self._anchors.append(smoothing)
        self._known.clear()
        self._grams += [a @ b.T for a, b in self._power_pairs(smoothing, self._maps)]
        if self._probes is not None:
            pairs = self._power_pairs(smoothing, self._probes)
            self._traces += [float(np.einsum("ij,ij", a, b)) for a, b in pairs]

    def _power_pairs(
        self, smoothing: float, rows: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Pairs whose products are Z S Zᵀ, Z S² Zᵀ, …: S is symmetric, so a solve gives two."""
        for _ in range(SOLVES_PER_ANCHOR):
            smoothed = self._smoother.fitted(smoothing, rows)
            yield rows, smoothed
            yield smoothed, smoothed
            rows = smoothed


def refit_exactly(
    smoother: Smoother, maps: np.ndarray, count: int, smoothing: float, folds: Sequence[Fold]
) -> Iterator[Refit]:
    """Each fold's joint modes at one λ, `count` or as many as it has, from all (units, n) maps.

    `Spectrum` won't do: on real maps, its errors exceed the gain from one λ to the next.
    """
    fitted = smoother.roughly_fitted(smoothing, maps)
    gram, product = maps @ fitted.T, fitted @ fitted.T
    for fold in folds:
        scores = leading_scores(gram, fold.train, min(count, len(fold.train) - 1)).T
        yield Refit(scores, gram @ scores, scores.T @ product @ scores)


@dataclass(frozen=True)
class _Space:
    """Z Sλ Zᵀ ≈ Xᵀ X and Sλ Zᵀ ≈ Vᵀ X, on a training set's q leading eigenvectors."""

    vectors: np.ndarray  # (q, units)
    coordinates: np.ndarray  # X, (q, units)
    fields: np.ndarray  # V, (q, n) float32
    misfits: np.ndarray | None  # (q, q): Z (I − Sλ)² Zᵀ between the vectors

    def next_scores(self, units: np.ndarray, earlier: Sequence[np.ndarray]) -> np.ndarray:
        block = self.coordinates[:, units].T
        removed = np.column_stack(
            [np.full(len(units), len(units) ** -0.5), *(s[units] for s in earlier)]
        )
        block -= removed @ (removed.T @ block)
        scores = np.zeros(self.coordinates.shape[1])
        scores[units] = np.linalg.svd(block, full_matrices=False)[0][:, :1].sum(axis=1)
        return scores


class LeadingSpaces:
    """Trials of λ for `n_components` modes of each of the training `sets`.

    A set's leading directions come from its own units alone, starting from those at the nearest λ
    so far. GCV needs the `probes` of the trace, and one set that holds all units.
    """

    def __init__(
        self,
        smoother: Smoother,
        maps: Residual,
        sets: Sequence[np.ndarray],
        n_components: int,
        probes: np.ndarray | None = None,
    ) -> None:
        self._smoother, self._maps, self._probes = smoother, maps, probes
        self._sets = {number: units for number, units in enumerate(sets) if len(units) > 1}
        self._count, self._block = n_components, n_components + SPARE_VECTORS
        self._spaces: dict[float, dict[int, _Space]] = {}
        self._edf: dict[float, float] = {}

    def refit(self, smoothings: Sequence[float], folds: Sequence[Fold]) -> list[Refit]:
        """Each fold's modes at these λ."""
        refits = []
        for fold in folds:
            spaces = [self._at(smoothing)[fold.number] for smoothing in smoothings]
            scores = spaces[-1].next_scores(fold.train, fold.earlier)
            projections, fields = [], []
            for space, own in zip(spaces, [*fold.earlier, scores], strict=True):
                weights = space.coordinates @ own
                projections.append(weights @ space.coordinates)
                fields.append(weights.astype(np.float32) @ space.fields)
            stacked = np.array(fields, dtype=np.float64)
            refits.append(Refit(scores, np.column_stack(projections), stacked @ stacked.T))
        return refits

    def refit_jointly(self, smoothing: float, folds: Sequence[Fold]) -> Iterator[Refit]:
        """Each fold's joint modes at one λ, which are the first of its space."""
        for fold in folds:
            space, first = self._at(smoothing)[fold.number], slice(self._count)
            scores = space.vectors[first]
            weights = scores @ space.coordinates[first].T
            fields = weights @ space.fields[first]
            yield Refit(scores.T, (weights @ space.coordinates[first]).T, fields @ fields.T)

    def misfit(self, smoothing: float, earlier: list[np.ndarray]) -> tuple[np.ndarray, float]:
        """The next scores s, and sᵀ Z (I − Sλ)² Zᵀ s."""
        space = self._at(smoothing)[0]
        assert space.misfits is not None
        scores = space.next_scores(self._sets[0], earlier)
        weights = space.vectors @ scores
        return scores, float(weights @ space.misfits @ weights / (weights @ weights))

    def residual_dof(self, smoothing: float) -> float:
        """The trace of I − Sλ."""
        self._at(smoothing)
        return self._smoother.n_data - self._edf[smoothing]

    def _at(self, smoothing: float) -> dict[int, _Space]:
        if smoothing not in self._spaces:
            searches = {number: self._search(number, smoothing) for number in self._sets}
            smooth = partial(self._smoother.roughly_fitted, smoothing)
            iterate(list(searches.values()), self._maps, smooth, np.float32)
            self._spaces[smoothing] = {n: self._space(search) for n, search in searches.items()}
            if self._probes is not None:
                self._edf[smoothing] = float(np.einsum("ij,ij", self._probes, smooth(self._probes)))
        return self._spaces[smoothing]

    def _search(self, number: int, smoothing: float) -> Lanczos:
        start = np.random.default_rng(0).normal(size=(self._block, self._maps.shape[0]))
        if self._spaces:
            nearest = min(self._spaces, key=lambda other: abs(np.log(other / smoothing)))
            known = self._spaces[nearest][number].vectors[: self._block]
            start[: len(known)] = known
        return Lanczos(
            start,
            self._sets[number],
            count=self._count,
            tolerance=TOLERANCE,
            steps=LATER_STEPS if self._spaces else FIRST_STEPS,
            keep_fitted=True,
        )

    def _space(self, search: Lanczos) -> _Space:
        values = search.eigenvalues[: 2 * self._block]
        roots = np.sqrt(values[values > 1e-10 * abs(values[0])])[:, None]
        vectors, fitted, misfits = search.vectors(len(roots)), search.fitted(len(roots)), None
        if self._probes is not None:
            errors = self._maps.combine(vectors) - fitted
            misfits = errors @ errors.T
        fields = fitted / roots.astype(np.float32)
        return _Space(vectors, search.images(len(roots)) / roots, fields, misfits)
