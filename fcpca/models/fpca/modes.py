"""Extracting one mode after another from centred maps, and scoring maps on them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dger

from fcpca.errors import InputError
from fcpca.fem.smoother import Smoother
from fcpca.models.fpca.gaps import fit_with_gaps
from fcpca.models.fpca.gram import leading_eigenvector, subset_scores
from fcpca.models.resampling import Split

# Variation below this share of the maps' sum of squares is rounding error.
EXHAUSTED = 1e-22


@dataclass(frozen=True)
class Mode:
    field: np.ndarray  # (nodes,), of unit L² norm, with its largest absolute value positive
    penalty: float  # λ ∫ (Δf)²
    scores: np.ndarray  # (units,)
    stability: np.ndarray  # |cosine| between the modes of the two halves of each split


def extract_modes(
    smoother: Smoother,
    residual: np.ndarray,
    observed: np.ndarray | None,
    smoothings: Sequence[float],
    halves: Sequence[Split],
) -> Iterator[Mode]:
    """Minimise equation 10 of Arnone et al. at each λ in turn, deflating `residual` in place.

    `residual` is (units, n), centred, with zeros in its gaps. `observed` is 0.0 in the gaps and
    1.0 elsewhere, or None if there are none.
    """
    total = np.vdot(residual, residual)
    fields = None  # the smooth of each unit's residual
    for number, smoothing in enumerate(smoothings):
        if fields is None:
            fields = smoother.fields(smoothing, residual)
        fitted = smoother.evaluate(fields)
        gram = residual @ fitted.T
        if not np.trace(gram) > EXHAUSTED * total:
            raise InputError(
                f"The maps vary in only {number} ways, so component {number + 1} does not exist. "
                "Ask for fewer components."
            )
        unit_scores = leading_eigenvector(gram)
        if observed is None:
            field = unit_scores @ fields
            values = smoother.evaluate(field)
            penalty = (unit_scores @ residual - values) @ values  # by the normal equations
        else:
            field, penalty = fit_with_gaps(smoother, smoothing, residual, observed, unit_scores)
        stability = _agreement(gram, fitted, halves)

        scale = np.copysign(np.sqrt(field @ smoother.mass @ field), field[np.abs(field).argmax()])
        field, penalty = field / scale, max(float(penalty / scale**2), 0.0)
        values = smoother.evaluate(field)
        scores = score_and_deflate(residual, observed, values, penalty)
        yield Mode(field, penalty, scores, stability)

        if observed is None and list(smoothings[number + 1 : number + 2]) == [smoothing]:
            _subtract_outer(fields, scores, smoother.fields(smoothing, values[None])[0])
        else:
            fields = None
        del fitted


def score_and_deflate(
    residual: np.ndarray, observed: np.ndarray | None, values: np.ndarray, penalty: float
) -> np.ndarray:
    """s = Z f / (‖f‖² + λ ∫ (Δf)²) over each unit's observed entries; then Z ← Z − s fᵀ."""
    norms = (values @ values if observed is None else observed @ values**2) + penalty
    scores = residual @ values / np.where(norms > 0, norms, np.inf)
    _subtract_outer(residual, scores, values)
    if observed is not None:
        residual *= observed
    return scores


def _subtract_outer(matrix: np.ndarray, column: np.ndarray, row: np.ndarray) -> None:
    if not matrix.flags.f_contiguous:
        matrix, column, row = matrix.T, row, column
    # BLAS updates a matrix of its own order in place, which makes the assignment free.
    matrix[:] = dger(-1.0, column, row, a=matrix, overwrite_a=True)


def _agreement(gram: np.ndarray, fitted: np.ndarray, halves: Sequence[Split]) -> np.ndarray:
    """|cosine| between the leading modes that the two halves of each split give on their own."""
    usable = [split for split in halves if min(map(len, split)) >= 2]
    if not usable:
        return np.empty(0)
    modes = np.array([subset_scores(gram, half) for split in usable for half in split]) @ fitted
    modes /= np.maximum(np.linalg.norm(modes, axis=1, keepdims=True), np.finfo(float).tiny)
    return np.abs(np.einsum("ij,ij->i", modes[::2], modes[1::2]))
