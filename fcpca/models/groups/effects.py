"""How large an effect is: estimates, standardised effects, and their 95% intervals."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from fcpca.models.groups.labels import mean_matrix, sum_matrix
from fcpca.models.groups.linear import LinearModel, Sandwich

UPPER_TAIL = 0.975


@dataclass(frozen=True)
class Effect:
    """A group against the first, or a trait's slope. Each array is (3, K): estimate, low, high."""

    raw: np.ndarray  # in the values' units; for a trait, for each of its units
    standardised: np.ndarray  # Hedges's g for a group, the partial correlation for a trait


def contrasts(model: LinearModel) -> np.ndarray:
    """(r, n): weights of the residuals that give each effect. NaN where covariates confound it."""
    weights = np.linalg.pinv(model.basis @ model.adjusted) @ model.basis
    is_estimable = np.isclose(np.diag(weights @ model.adjusted), 1)
    return np.where(is_estimable[:, None], weights, np.nan)


def effects(model: LinearModel, values: np.ndarray) -> list[Effect]:
    """For (n, K) values, adjusted for the covariates: of each column that is tested."""
    residuals, found = model.residuals(values), []
    errors = residuals - model.basis.T @ (model.basis @ residuals)
    for weights in contrasts(model):
        sandwich = Sandwich(model, weights[None])
        terms, estimate = sandwich.by_cluster(errors), weights @ residuals
        error = np.sqrt(terms.sum(axis=0))
        with np.errstate(divide="ignore", invalid="ignore"):  # a column may be constant
            reach = stats.t.ppf(UPPER_TAIL, _dof(model, sandwich, terms))
            steps = np.array([[0], [-1], [1]]) * reach
            if model.design.withheld:
                steps[1:] = np.nan
            steps[0] = 0
            if model.design.labels:
                standardised = _hedges(model, values, estimate, error, steps)
            else:
                scale = 1 / np.linalg.norm(weights) / np.linalg.norm(residuals, axis=0)
                standardised = _correlation(estimate * scale, error * scale, steps)
        found.append(Effect(estimate + steps * error, standardised))
    return found


def _dof(model: LinearModel, sandwich: Sandwich, terms: np.ndarray) -> np.ndarray:
    """Welch's for independent groups. Else the number of clusters that carry the estimate."""
    design = model.design
    if design.kind == "between" and design.labels:
        by_group, sizes = sum_matrix(design.variable) @ terms, np.bincount(design.variable)
        dof = by_group.sum(axis=0) ** 2 / np.sum(by_group**2 / (sizes[:, None] - 1), axis=0)
    else:
        dof = np.full(terms.shape[1], max(sandwich.carrying - 1, 1))
    return np.minimum(dof, model.dof)


def _hedges(
    model: LinearModel,
    values: np.ndarray,
    estimate: np.ndarray,
    error: np.ndarray,
    steps: np.ndarray,
) -> np.ndarray:
    """In units of the pooled standard deviation within the groups, before any adjustment.

    The interval is on the scale that makes its variance constant (Hedges and Olkin). It leaves out
    0 exactly when the raw effect's does.
    """
    design = model.design
    deviations = values - (mean_matrix(design.variable) @ values)[design.variable]
    spread = np.sqrt(np.sum(deviations**2, axis=0) / (len(design) - len(design.labels)))
    dof = max(model.dof if design.kind in ("between", "serial") else design.n_clusters - 1, 2)
    size, unbiased = estimate / spread, 1 - 3 / (4 * dof - 1)
    unit = np.maximum(error / spread, 1e-12) * np.sqrt(2 * dof)
    return unbiased * unit * np.sinh(np.arcsinh(size / unit) + np.arcsinh(steps / np.sqrt(2 * dof)))


def _correlation(size: np.ndarray, error: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """With the interval on Fisher's scale. It leaves out 0 exactly when the slope's does."""
    size = np.clip(size, -1 + 1e-15, 1 - 1e-15)
    return np.tanh(np.arctanh(size) + np.arcsinh(steps * error / np.sqrt(1 - size**2)))
