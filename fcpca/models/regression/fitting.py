"""Fitting a problem at given λ: one solve, or penalised iteratively reweighted least squares."""

from dataclasses import dataclass

import numpy as np

from fcpca.arguments import whole_number
from fcpca.errors import InputError
from fcpca.fem.spacetime import SpaceTimeSystem
from fcpca.models.regression.linear import LinearFit
from fcpca.models.regression.problem import Problem

MAX_STEPS, MAX_HALVINGS = 100, 30
TOLERANCE = 1e-8
# At a very large λ, rounding keeps the steps above the tolerance. Below this they need only stop
# shrinking.
STALLED = 1e-4


class NotConverged(InputError):
    """At this λ. A search may go on at others."""


@dataclass(frozen=True)
class Estimate:
    smoothing: float
    time_smoothing: float
    linear: LinearFit  # the last step's
    coefficients: np.ndarray  # (k, free unknowns)
    beta: np.ndarray
    predictor: np.ndarray  # (m, n), on the link's scale


class Fitter:
    """Successive fits share their symbolic analysis, and start from each other's answers."""

    def __init__(self, problem: Problem, random_state: int) -> None:
        self.problem, self.random_state = problem, whole_number("random_state", random_state)
        self._system: SpaceTimeSystem | None = None
        self._start: tuple[np.ndarray, np.ndarray] | None = None

    def fit(
        self, smoothing: float, time_smoothing: float, weights: np.ndarray | None = None
    ) -> Estimate:
        """`weights`, if given, replace the data's own, as for a fold."""
        problem, data, family = self.problem, self.problem.data, self.problem.family
        prior = data.weights if weights is None else weights
        terms = problem.time.terms(smoothing, time_smoothing)
        forcing = problem.forcing(terms, time_smoothing)

        def solve(values: np.ndarray, weights: np.ndarray) -> LinearFit:
            self._system = SpaceTimeSystem(problem.terms, terms, weights, smoothing, self._system)
            return LinearFit(
                self._system, values - problem.offset, data.covariates, forcing, self.random_state
            )

        def predictor_of(coefficients: np.ndarray, beta: np.ndarray) -> np.ndarray:
            field = terms.basis @ coefficients @ problem.terms.basis.T + problem.offset
            return field + np.tensordot(beta, data.covariates, axes=1)

        if family.is_gaussian:
            fit = solve(data.values, prior)
            return Estimate(
                smoothing,
                time_smoothing,
                fit,
                fit.coefficients,
                fit.beta,
                predictor_of(fit.coefficients, fit.beta),
            )

        level = float(family.link.of_mean(np.average(data.values, weights=prior)))
        coefficients, beta = self._start or (
            np.full(forcing.shape, level),
            np.zeros(len(data.covariates)),
        )
        predictor = predictor_of(coefficients, beta)
        change = np.inf
        for _ in range(MAX_STEPS):
            usable = (prior > 0) & np.isfinite(family.link.mean(predictor))
            working, factor = family.working(data.values, np.where(usable, predictor, level))
            fit = solve(working, prior * factor)
            previous = change
            change = np.abs(predictor_of(fit.coefficients, fit.beta) - predictor)[prior > 0].max()
            scale = np.abs(predictor[prior > 0]).max() if family.link_name == "inverse" else 1
            if change <= TOLERANCE * scale or previous <= change <= STALLED * scale:
                self._start = fit.coefficients, fit.beta
                return Estimate(
                    smoothing, time_smoothing, fit, *self._start, predictor_of(*self._start)
                )

            current = self.deviance(predictor, prior) + fit.system.penalty(coefficients, forcing)
            current += 1e-9 * current + _rounding(fit)
            for share in 0.5 ** np.arange(MAX_HALVINGS):
                trial = (
                    coefficients + share * (fit.coefficients - coefficients),
                    beta + share * (fit.beta - beta),
                )
                predictor = predictor_of(*trial)
                objective = self.deviance(predictor, prior) + fit.system.penalty(trial[0], forcing)
                if objective <= current and np.isfinite(objective):
                    break
            coefficients, beta = trial
        effect = np.tensordot(beta, data.covariates, axes=1)[prior > 0]
        raise NotConverged(
            f"The {family.name} fit did not converge at λ = {smoothing:.3g}. "
            + (
                "The covariates may separate the responses: drop the one that does."
                if np.ptp(effect) > np.ptp(predictor[prior > 0] - effect)
                else "A part of the mesh may separate the responses: use more smoothing, such as "
                f"{100 * smoothing:.3g}."
            )
        )

    def deviance(self, predictor: np.ndarray, weights: np.ndarray) -> float:
        """Infinite if the link gives some observation no mean."""
        family, used = self.problem.family, weights > 0
        each = family.distribution.deviance(
            self.problem.data.values[used], family.link.mean(predictor[used])
        )
        return float(np.nan_to_num(weights[used] @ each, nan=np.inf, posinf=np.inf))

    def gcv(self, estimate: Estimate) -> float:
        """n · deviance / (n − edf)²."""
        n = self.problem.data.count
        left = n - estimate.linear.edf
        return (
            n * self.deviance(estimate.predictor, self.problem.data.weights) / left**2
            if left > 1e-6 * n
            else np.inf
        )


def _rounding(fit: LinearFit) -> float:
    """The penalty that rounding errors alone can cause, which a huge λ magnifies."""
    errors = np.random.default_rng(0).normal(size=fit.coefficients.shape)
    return fit.system.penalty(1e-14 * np.abs(fit.coefficients).max() * errors, 0 * errors)
