"""The leading eigenvectors of the units × units matrix G = Z Sλ Zᵀ, which are the scores.

With few units G is formed, by smoothing every map. With many, block Lanczos iteration finds them
without it. Both ways give the same result.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike
from scipy import linalg
from scipy.linalg import blas
from scipy.sparse.linalg import eigsh

from fcpca.fem.assembly import mass_matrix
from fcpca.fem.compound import AnyMesh
from fcpca.fem.smoother import Smoother
from fcpca.fem.topology import observed_part, on_mesh
from fcpca.models.fpca.residual import Residual, observed_mean

DENSE_UP_TO = 250  # units, beyond which iterating beats a full eigendecomposition

DEPENDENT = 1e-6  # a unit vector with less than this outside the basis adds nothing to it

# Smoothing every map is the quicker way up to about these sizes.
DIRECT_UNITS, DIRECT_UNITS_PER_COMPONENT = 128, 16
SMALL_UNITS, SMALL_ENTRIES = 1000, 1e7

BLOCK, START_NOISE = 4, 1e-3
TOLERANCE, STEPS = 1e-9, 300
SUBSET_TOLERANCE, SUBSET_STEPS = 1e-5, 30

PLAIN_SPARE, PLAIN_TOLERANCE, PLAIN_STEPS = 13, 1e-4, 12  # enough for a picture


def leading_eigenvectors(matrix: np.ndarray, count: int = 1) -> np.ndarray:
    """(count, n) unit eigenvectors of a symmetric matrix's largest eigenvalues, largest first."""
    n = len(matrix)
    if n <= max(DENSE_UP_TO, 2 * count) or not matrix.any():
        return linalg.eigh(matrix, subset_by_index=[n - count, n - 1])[1].T[::-1]
    start = np.random.default_rng(0).normal(size=n)
    return eigsh(matrix, k=count, which="LA", v0=start, tol=1e-13)[1].T[::-1]


def leading_scores(
    gram: np.ndarray, units: np.ndarray, count: int, earlier: Sequence[np.ndarray] = ()
) -> np.ndarray:
    """Scores s of `count` modes f = Sλ Zᵀ s that are fitted to `units` alone; zero for the others.

    The subset is centred on its own mean, and the `earlier` scores of the subset are taken out.
    """
    centre = np.full(len(units), len(units) ** -0.5)
    removed = np.column_stack([centre, *(scores[units] for scores in earlier)])
    block = gram[np.ix_(units, units)]
    block -= removed @ (removed.T @ block)
    block -= (block @ removed) @ removed.T
    scores = np.zeros((count, len(gram)))
    scores[:, units] = leading_eigenvectors(block, count)
    return scores


def subset_scores(
    gram: np.ndarray, units: np.ndarray, earlier: Sequence[np.ndarray] = ()
) -> np.ndarray:
    """The (all units,) scores of the subset's next mode."""
    return leading_scores(gram, units, 1, earlier)[0]


class Lanczos:
    """The search for the `count` leading eigenvectors of G, from a (block, all units) `start`.

    Given `units`, G is that of those units alone, centred on their own mean. The search ends when
    the residuals are below `tolerance` times their eigenvalues, or after `steps`.

    A step costs one solve for each vector of the block, however many the units are.
    """

    def __init__(
        self,
        start: np.ndarray,
        units: np.ndarray | None = None,
        *,
        count: int = 1,
        tolerance: float,
        steps: int,
        keep_fitted: bool = False,
    ) -> None:
        self._units, self._block, self._count = units, len(start), count
        self._tolerance, self._steps_left = tolerance, steps
        self._basis = self._images = np.empty((0, start.shape[1]))
        self._fitted: list[np.ndarray] | None = [] if keep_fitted else None
        self._rotation = np.empty((0, 0))
        self.eigenvalues = np.empty(0)
        self.pending = self._new_directions(self._restricted(start))

    def absorb(self, fitted: np.ndarray, images: np.ndarray) -> None:
        """Take Sλ Zᵀ q and G q for the pending vectors q, and find the next ones."""
        self._basis = np.vstack([self._basis, self.pending])
        self._images = np.vstack([self._images, images])
        if self._fitted is not None:
            self._fitted.append(fitted.astype(np.float32))
        projected = self._basis @ self._images.T
        values, vectors = np.linalg.eigh((projected + projected.T) / 2)
        self.eigenvalues, self._rotation = values[::-1], vectors.T[::-1]

        residuals = self._restricted(self.images(self._block))
        residuals = residuals - residuals @ self._basis.T @ self._basis
        limits = self._tolerance * np.abs(self.eigenvalues[: self._block])
        is_open = np.linalg.norm(residuals, axis=1) > limits
        self._steps_left -= 1
        goes_on = self._steps_left > 0 and is_open[: self._count].any()
        self.pending = self._new_directions(residuals[is_open & goes_on])

    def vectors(self, count: int) -> np.ndarray:
        """The leading eigenvectors u so far, (count, all units), or as many as there are."""
        return self._rotation[:count] @ self._basis

    def images(self, count: int) -> np.ndarray:
        """Z Sλ Zᵀ u, (count, all units): also for the units that are left out."""
        return self._rotation[:count] @ self._images

    def fitted(self, count: int) -> np.ndarray:
        """Sλ Zᵀ u, (count, n) float32. It needs `keep_fitted`."""
        assert self._fitted is not None
        return self._rotation[:count].astype(np.float32) @ np.vstack(self._fitted)

    def _restricted(self, rows: np.ndarray) -> np.ndarray:
        if self._units is None:
            return rows
        result, own = np.zeros_like(rows), rows[:, self._units]
        result[:, self._units] = own - own.mean(axis=1, keepdims=True)
        return result

    def _new_directions(self, rows: np.ndarray) -> np.ndarray:
        return new_directions(rows, self._basis, self._restricted)


def new_directions(
    rows: np.ndarray, basis: np.ndarray, within: Callable[[np.ndarray], np.ndarray] = np.asarray
) -> np.ndarray:
    """Orthonormal rows that span what `rows` add to the orthonormal rows of `basis`.

    `within` projects rows on the space that they must stay in.
    """
    for _ in range(2):  # twice, as Gram–Schmidt needs in floating point
        rows = within(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300))
        _, strengths, directions = np.linalg.svd(rows - rows @ basis.T @ basis, full_matrices=False)
        rows = directions[strengths > DEPENDENT]
    return rows


def iterate(
    searches: Sequence[Lanczos],
    residual: Residual,
    smooth: Callable[[np.ndarray], np.ndarray],
    dtype: DTypeLike = np.float64,
) -> None:
    """Run the searches to their ends, sharing each pass through the maps. `smooth` applies Sλ."""
    while active := [search for search in searches if len(search.pending)]:
        weights = np.vstack([search.pending for search in active], dtype=dtype)
        fitted = smooth(residual.combine(weights)).astype(dtype, copy=False)
        images = residual.project(fitted)
        ends = np.cumsum([len(search.pending) for search in active])[:-1]
        for search, *own in zip(
            active, np.split(fitted, ends), np.split(images, ends), strict=True
        ):
            search.absorb(*own)


def is_direct(n_units: int, n_data: int, n_components: int) -> bool:
    """Whether a fit smooths every unit's map, or iterates with a few combinations of them."""
    is_small = n_units <= SMALL_UNITS and n_units * n_data <= SMALL_ENTRIES
    return is_small or n_units <= max(DIRECT_UNITS, DIRECT_UNITS_PER_COMPONENT * n_components)


class LeadingMode(Protocol):
    """It is called once for each component in turn, with that component's residual."""

    def __call__(
        self, residual: Residual, smoothing: float, subsets: Sequence[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """(1 + subsets, units) scores and (1 + subsets, nodes) fields: of all, then each subset."""


class _Smoothed(NamedTuple):
    fields: np.ndarray  # (units, nodes): the smooth of each unit's residual
    gram: np.ndarray  # G of those residuals
    done: int  # how many patterns had been taken out


class DirectMode:
    """Smooths every map, once for each λ among the components' `smoothings`."""

    def __init__(self, smoother: Smoother, smoothings: Sequence[float]) -> None:
        self._smoother, self._to_come = smoother, list(smoothings)
        self._kept: dict[float, _Smoothed] = {}

    def __call__(
        self, residual: Residual, smoothing: float, subsets: Sequence[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        smoother = self._smoother
        if smoothing in self._kept:
            fields, gram, done = self._kept.pop(smoothing)
            # The residual has lost s pᵀ since, which changes both by a low rank.
            lost, patterns = residual.scores[:, done:], residual.patterns[done:, residual.columns]
            since = smoother.fields(smoothing, patterns)
            gram -= fields @ smoother.load(patterns).T @ lost.T
            gram -= lost @ residual.project(smoother.evaluate(since))
            fields = blas.dgemm(-1, lost, since, 1, fields, overwrite_c=True)
        else:
            fields = smoother.fields(smoothing, residual.dense())
            gram = residual.project(smoother.evaluate(fields))
        self._to_come.remove(smoothing)
        if smoothing in self._to_come and not residual.has_gaps:
            self._kept[smoothing] = _Smoothed(fields, gram, len(residual.patterns))
        scores = np.vstack(
            [leading_eigenvectors(gram), *(subset_scores(gram, units) for units in subsets)]
        )
        return scores, scores @ fields


class IterativeMode:
    """Block Lanczos iteration, each component starting from what the last one's search found."""

    def __init__(self, smoother: Smoother, n_units: int) -> None:
        self._smoother, self._rng = smoother, np.random.default_rng(0)
        self._found = np.empty((0, n_units))

    def __call__(
        self, residual: Residual, smoothing: float, subsets: Sequence[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        smooth = partial(self._smoother.fitted, smoothing)
        # Without some noise, a start that is an eigenvector would end the search, leading or not.
        n_units = residual.shape[0]
        start = self._rng.normal(0, START_NOISE / np.sqrt(n_units), (BLOCK, n_units))
        start[: len(self._found)] += self._found
        whole = Lanczos(start, tolerance=TOLERANCE, steps=STEPS)
        iterate([whole], residual, smooth)
        leading, self._found = np.split(whole.vectors(BLOCK), [1])
        parts = [
            Lanczos(leading, units, tolerance=SUBSET_TOLERANCE, steps=SUBSET_STEPS)
            for units in subsets
        ]
        iterate(parts, residual, smooth, np.float32)
        # A subset whose scores are all alike has no mode, and keeps a row of zeros.
        scores = np.array([search.vectors(1).sum(axis=0) for search in [whole, *parts]])
        return scores, self._smoother.fields(smoothing, residual.combine(scores))


def plain_components(mesh: AnyMesh, maps: np.ndarray, smooth: np.ndarray) -> np.ndarray:
    """Leading components of (units, nodes) maps with the mean in their gaps.

    They have the shape, domain, unit L² norm and signs of the (K, nodes) `smooth` components.
    """
    part, nodes = observed_part(mesh, np.isfinite(smooth[0]))
    centred, count = Residual.about(maps, observed_mean(maps), nodes), len(smooth)
    start = np.random.default_rng(0).normal(size=(count + PLAIN_SPARE, len(maps)))
    search = Lanczos(start, count=count, tolerance=PLAIN_TOLERANCE, steps=PLAIN_STEPS)
    iterate([search], centred, lambda rows: rows, np.float32)
    fields = np.zeros((count, len(nodes)))
    fields[: len(maps)] = centred.combine(search.vectors(count))
    norms = np.sqrt(np.einsum("ij,ij->i", fields @ mass_matrix(part), fields))
    signs = np.sum(fields * smooth[:, nodes], axis=1)
    fields /= np.copysign(np.where(norms, norms, 1), signs)[:, None]
    return on_mesh(fields, nodes, maps.shape[1])
