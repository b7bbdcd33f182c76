"""Generalised least squares in each direction (equation 11), and the sums of squares (27–29)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fcpca.models.anova.ar1 import Autoregression
from fcpca.models.anova.directions import Directions, Residuals


@dataclass(frozen=True)
class Errors:
    """The covariance Λk of one direction's errors."""

    estimator: np.ndarray  # (p, frames): (XᵀΛ⁻¹X)⁻¹ XᵀΛ⁻¹
    apply: Callable[[np.ndarray], np.ndarray]  # Λ y
    solve: Callable[[np.ndarray], np.ndarray]  # Λ⁻¹ y
    rho: float

    @classmethod
    def autoregressive(cls, model: Autoregression, rho: float, variance: float) -> "Errors":
        """The full AR(1) covariance: the paper's tridiagonal one is indefinite once |ρ| > ½."""
        bands = model.precision(rho) / (variance * (1 - rho**2))
        return cls(
            model.estimator(rho),
            lambda y: linalg.solveh_banded(bands, y),
            lambda y: linalg.blas.dsbmv(1, 1.0, bands, y),
            rho,
        )

    @classmethod
    def known(cls, model: Autoregression, covariance: np.ndarray) -> "Errors":
        """From a (frames, frames) covariance."""
        factor = linalg.cho_factor(covariance)
        weighted = linalg.cho_solve(factor, model.span)
        estimator = np.linalg.solve(model.span.T @ weighted, weighted.T)
        rho = covariance.diagonal(1).mean() / covariance.diagonal().mean()
        return cls(
            estimator, lambda y: covariance @ y, lambda y: linalg.cho_solve(factor, y), float(rho)
        )


@dataclass(frozen=True)
class Estimate:
    """The effects, each direction's autocorrelation, and the sums of squares."""

    effects: np.ndarray  # (p, nodes), on the model's orthonormal span
    in_directions: np.ndarray  # (p, K): their projections, which are all that the paper keeps
    rho: np.ndarray  # (K,)
    remainder_rho: float
    sst: float
    sse: float


def estimate(
    residuals: Residuals, directions: Directions, covariances: np.ndarray | None = None
) -> Estimate:
    """Each ρk comes from the frames that had no part in choosing the directions.

    What the directions leave is fitted with one pooled ρ.
    """
    model, frames, judge = residuals.model, directions.frames, directions.judge
    held_out = judge.residuals(directions.series[frames])
    if covariances is None:
        variances = np.maximum(np.sum(held_out**2, axis=0) / judge.dof, 1e-30 * np.sum(held_out**2))
        pairs = zip(judge.shrunken_rhos(held_out), variances, strict=True)
        errors = (Errors.autoregressive(model, *pair) for pair in pairs)
    else:
        errors = (Errors.known(model, covariance) for covariance in covariances)

    # GLS is OLS plus a correction that is linear in the OLS residuals.
    corrections, rhos, sums = [], [], []
    for k, error in enumerate(errors):
        corrections.append(error.estimator @ directions.series[:, k])
        rhos.append(error.rho)
        sums.append(
            _sums_of_squares(
                model, error, model.span @ directions.effects[:, k] + directions.series[:, k], k + 1
            )
        )
    correction = np.transpose(corrections)

    gram = residuals.products[0][frames, frames]
    left = gram - directions.series[frames] @ directions.series[frames].T
    pooled = judge.pooled_rho(left if np.trace(left) > 1e-8 * np.trace(gram) else gram)
    shared = model.estimator(pooled)
    effects = residuals.effects + (residuals.by_node @ shared.T).T
    effects += directions.expand(correction - shared @ directions.series)
    sst, sse = np.sum(sums, axis=0)
    return Estimate(effects, directions.effects + correction, np.array(rhos), pooled, sst, sse)


def _sums_of_squares(
    model: Autoregression, errors: Errors, series: np.ndarray, k: int
) -> tuple[float, float]:
    """The kth terms of SST and SSE, after the paper's transform Wk = Λk + I / k²."""
    transformed = errors.apply(series) + series / k**2
    residual = transformed - model.span @ (errors.estimator @ transformed)
    return transformed @ errors.solve(transformed), residual @ errors.solve(residual)
