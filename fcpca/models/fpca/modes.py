"""Extracting one mode after another from centred maps, with or without gaps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fcpca.errors import InputError
from fcpca.fem.smoother import Smoother
from fcpca.models.fpca.leading import LeadingMode
from fcpca.models.fpca.residual import Residual
from fcpca.models.resampling import Split
from fcpca.widths import Width

# Variation below this share of the maps' sum of squares is rounding error.
EXHAUSTED = 1e-22

# For the fit with gaps.
TOLERANCE = 1e-7
DIRECTIONS = 40
RESTARTS = 25
INNER_STEPS = 200


@dataclass(frozen=True)
class Mode:
    """One component, and what is left of the maps without it."""

    field: np.ndarray  # (nodes,), of unit L² norm, with its largest absolute value positive
    penalty: float  # λ ∫ (Δf)²
    stability: np.ndarray  # |cosine| between the modes of the two halves of each split
    residual: Residual


def extract_modes(
    smoother: Smoother,
    residual: Residual,
    total: float,
    smoothings: Sequence[float],
    splits: Sequence[Split],
    leading: LeadingMode,
    is_joint: bool = False,
) -> Iterator[Mode]:
    """Minimise equation 10 of Arnone et al. at each λ in turn. `total` is Σ residual².

    What smoothing takes off a mode stays in the maps, and can come back as a later mode. Joint
    modes take it along, so their scores are the leading eigenvectors of one matrix, Z Sλ Zᵀ.
    """
    subsets = [half for split in splits if min(map(len, split)) >= 2 for half in split]
    for number, smoothing in enumerate(smoothings):
        smoother.system.keep(smoothings[number + 1 :])
        unit_scores, fields = leading(residual, smoothing, subsets)
        field, fitted = fields[0], smoother.evaluate(fields)
        (data,) = residual.combine(unit_scores[:1])
        if not data @ fitted[0] > EXHAUSTED * total:
            raise InputError(
                f"The maps vary in only {number} ways, so component {number + 1} does not exist. "
                "Ask for fewer components."
            )
        if residual.has_gaps:
            field, penalty = fit_with_gaps(smoother, smoothing, residual, unit_scores[0])
        else:
            penalty = (data - fitted[0]) @ fitted[0]  # by the normal equations

        scale = np.copysign(np.sqrt(field @ smoother.mass @ field), field[np.abs(field).argmax()])
        field, penalty = field / scale, max(float(penalty / scale**2), 0.0)
        before, values = residual, smoother.evaluate(field)
        residual = deflate(before, values, penalty)
        if is_joint:
            scores = residual.scores[:, -1]
            (rough,) = residual.combine(scores[None] / (scores @ scores))
            residual = before.without(scores, values + rough)
        yield Mode(field, penalty, _agreement(fitted[1::2], fitted[2::2]), residual)


def deflate(residual: Residual, values: np.ndarray, penalty: float) -> Residual:
    """Z − s fᵀ, with s = Z f / (‖f‖² + λ ∫ (Δf)²) over each unit's observed entries."""
    squares = values[None] ** 2
    norms = penalty + (
        residual.project(squares, observed=True)[0] if residual.has_gaps else squares.sum()
    )
    scores = residual.project(values[None])[0] / np.where(norms > 0, norms, np.inf)
    return residual.without(scores, values)


def deflate_all(residual: Residual, values: np.ndarray, penalties: np.ndarray) -> Residual:
    """The residual, with its scores, after the (K, n) components.

    With (K,) `penalties` they are taken out in turn. Joint components have (K, K) of them,
    λ ∫ Δf Δg, and each unit's observed entries are regressed on all at once.
    """
    if penalties.ndim == 1:
        for own, penalty in zip(values, penalties, strict=True):
            residual = deflate(residual, own, penalty)
        return residual
    overlaps = values @ values.T
    if residual.has_gaps:
        overlaps = np.array([residual.project(values * own, observed=True) for own in values]).T
    inverses = np.linalg.pinv(overlaps + penalties, rcond=1e-12, hermitian=True)
    scores = (inverses @ residual.project(values).T[:, :, None])[:, :, 0]
    for own, pattern in zip(scores.T, values, strict=True):
        residual = residual.without(own, pattern)
    return residual


def _agreement(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """|cosine| between each row of `first` and that of `second`."""
    norms = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    return np.abs(np.einsum("ij,ij->i", first, second)) / np.maximum(norms, np.finfo(float).tiny)


def fit_with_gaps(
    smoother: Smoother, smoothing: float, maps: Residual, start: np.ndarray
) -> tuple[np.ndarray, float]:
    """The field f, (nodes,), for unit-norm scores, and its penalty λ ∫ (Δf)².

    It minimises Σ_observed (z_ji − s_j f(p_i))² + λ ‖s‖² ∫ (Δf)² (Sangalli, section 8), from
    `start`, a guess at the (units,) scores. Refilling the gaps from s fᵀ and smoothing again needs
    only the factorisation for complete data, but converges slowly. Here each such step adds a
    direction to a subspace, in which the problem is small enough to solve outright.
    """
    system, system_weights = smoother.system, np.ones(smoother.n_data)
    field, pull = np.zeros((2, len(smoother.mesh.points)))  # pull is λ P f
    scores = start
    for _ in range(RESTARTS):
        subspace = _Subspace(smoother, maps)
        if field.any():
            subspace.add(field, pull)
        for _ in range(DIRECTIONS):
            (weights,) = maps.combine(scores[None] ** 2, observed=True)
            (data,) = maps.combine(scores[None])
            gradient = smoother.load(data - weights * smoother.evaluate(field)) - pull
            step = system.solve(smoothing, gradient[None])[0]
            if np.linalg.norm(step) <= TOLERANCE * np.linalg.norm(field):
                return field, float(field @ pull)
            subspace.add(step, gradient - smoother.load(system_weights * smoother.evaluate(step)))
            scores, field, pull = subspace.best_fit(scores)
        # Slow progress means that the data's weights are far from uniform: factorise with them.
        system.release()
        system_weights = np.maximum(maps.combine(scores[None] ** 2, observed=True)[0], 1e-8)
        system = smoother.weighted_system(system_weights)
    wider = Width.of(2 * smoother.length_scale(smoothing)).rounded()
    raise InputError(
        f"The fit with missing data did not converge at λ = {smoothing:.3g}. Mask out the places "
        f"that only a few units observe, or ask for fewer components or a smoothing of {wider}."
    )


class _Subspace:
    """Fields V, orthonormal in ΨᵀΨ + λP, and the problem's coefficients for f = Vᵀc.

    With each unit's score at its optimum, c maximises Σ_j (a_j · c)² / (cᵀ B_j c), where
    a_j = V Ψᵀ z_j and B_j = V (Ψᵀ O_j Ψ + λP) Vᵀ.
    """

    def __init__(self, smoother: Smoother, maps: Residual) -> None:
        self._smoother, self._maps = smoother, maps
        room, n_units = DIRECTIONS + 1, maps.shape[0]
        self._fields, self._pulls = np.empty((2, room, len(smoother.mesh.points)))
        self._values = np.empty((room, smoother.n_data))
        self._a, self._b = np.empty((n_units, room)), np.empty((n_units, room, room))
        self._size = 0

    def add(self, field: np.ndarray, pull: np.ndarray) -> None:
        k = self._size
        for _ in range(2):  # twice, as Gram–Schmidt needs in floating point
            overlap = self._values[:k] @ self._smoother.evaluate(field) + self._pulls[:k] @ field
            field, pull = field - overlap @ self._fields[:k], pull - overlap @ self._pulls[:k]
        values = self._smoother.evaluate(field)
        squared_norm = values @ values + field @ pull
        if k == self._fields.shape[1] or not squared_norm > 0:
            return  # the subspace already holds every field
        norm = np.sqrt(squared_norm)
        self._fields[k], self._pulls[k], self._values[k] = field / norm, pull / norm, values / norm
        self._size = size = k + 1
        self._a[:, k] = self._maps.project(self._values[k : k + 1])[0]
        self._b[:, k, :size] = self._b[:, :size, k] = (
            self._maps.project(self._values[:size] * self._values[k], observed=True).T
            + self._pulls[:size] @ self._fields[k]
        )

    def best_fit(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Unit-norm scores, f and λPf at the optimum that is reached from `scores`."""
        k = self._size
        a, b = self._a[:, :k], np.ascontiguousarray(self._b[:, :k, :k])

        def curvature(s: np.ndarray) -> np.ndarray:
            return np.tensordot(s**2, b, axes=1) + 1e-14 * np.eye(k)

        def coefficients(s: np.ndarray) -> np.ndarray:
            return np.linalg.solve(curvature(s), s @ a)

        def norms(c: np.ndarray) -> np.ndarray:
            return np.maximum(b @ c @ c, 1e-14 * (c @ c))

        def explained(c: np.ndarray) -> float:
            return float(np.sum((a @ c) ** 2 / norms(c)))

        for _ in range(INNER_STEPS):
            c = coefficients(scores)
            # Alternation crawls between modes of nearly equal variance; an eigenvector jumps.
            pencil = (a.T / norms(c)) @ a, curvature(scores)
            jump = linalg.eigh(*pencil, subset_by_index=[k - 1, k - 1])[1][:, 0]
            if explained(jump) >= explained(c) * (1 - 1e-14):
                c = jump
            previous, scores = scores, a @ c / norms(c)
            scores *= np.copysign(1 / np.linalg.norm(scores), scores @ previous)
            if np.linalg.norm(scores - previous) < TOLERANCE / 100:
                break
        c = coefficients(scores)
        return scores, c @ self._fields[:k], c @ self._pulls[:k]
