"""Testing hypotheses against the noise in time: one person, or people as fixed effects."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from fcpca.errors import InputError
from fcpca.fem.topology import on_mesh
from fcpca.models.anova.directions import Residuals
from fcpca.models.anova.fit import NODES_PER_BATCH, FanovaOptions, Fit
from fcpca.models.anova.hypothesis import Hypothesis, random_fields, z_scores
from fcpca.models.anova.noise import GRID, Autoregression, Noise, Whitening, unit_rows
from fcpca.models.anova.result import Method, Outcome
from fcpca.models.p_values import monte_carlo, simes

ROTATIONS, FEWEST_ROTATIONS = 999, 249  # a contrast of r rows costs r times as much, so gets fewer


def fixed_effects_tests(
    fit: Fit,
    hypotheses: Sequence[Hypothesis],
    options: FanovaOptions,
    covariances: np.ndarray | None = None,
) -> list[Outcome]:
    """Each hypothesis on random projections and at every node; an operator in each direction."""
    noise = Noise(fit.residuals.model.span, fit.follows, fit.residuals.by_node)
    is_ar1, n_nodes = noise.is_ar1(), fit.effects.beta.shape[1]
    fields, lengths = random_fields(fit.domain, options.n_projections, options.random_state)
    projected = _Projected(fit, fields, covariances, is_ar1)

    plain = [hypothesis for hypothesis in hypotheses if not hypothesis.is_operator]
    contrasts = [hypothesis.contrast @ fit.to_effects for hypothesis in plain]
    nulls = [hypothesis.null_at(fit.nodes) for hypothesis in plain]
    at_nodes = at_every_node(fit.residuals, noise, contrasts, nulls, options.random_state)
    outcomes = []
    for hypothesis, contrast, null, maps in zip(plain, contrasts, nulls, at_nodes, strict=True):
        statistics, p_values = projected.test(contrast, null)
        outcomes.append(
            Outcome(
                contrast_maps=hypothesis.contrast @ fit.effects.beta,
                p_value=simes(p_values),
                p_values=p_values,
                statistics=statistics,
                length_scales=lengths,
                z=on_mesh(maps.z, fit.nodes, n_nodes),
                p_fwe=on_mesh(maps.p_fwe, fit.nodes, n_nodes),
                method=Method(projected.method.errors, "rotations", maps.draws),
            )
        )
    return [
        _by_direction(fit, hypothesis, options, covariances, is_ar1)
        if hypothesis.is_operator
        else outcomes.pop(0)
        for hypothesis in hypotheses
    ]


def _by_direction(
    fit: Fit,
    operator: Hypothesis,
    options: FanovaOptions,
    covariances: np.ndarray | None,
    is_ar1: bool,
) -> Outcome:
    """Test Kk βk = Ck in each direction k. That says nothing of single nodes."""
    eigenvalues, functions = operator.directions(fit.domain, options.basis)
    if covariances is not None and fit.functions is not None:
        if len(covariances) < len(functions):
            raise InputError("The contrast has more directions than the known covariance.")
        functions = fit.functions[: len(functions)]
    projected = _Projected(fit, functions, covariances, is_ar1)
    null, tested = operator.null_at(fit.nodes), operator.weighed
    statistics, p_values = np.transpose(
        [projected.test(operator.contrast[k] @ fit.to_effects, null)[:, k] for k in tested]
    )
    maps = operator.apply(fit.effects.beta[:, fit.nodes], fit.domain, functions)
    n_nodes, extent = fit.effects.beta.shape[1], np.ptp(fit.domain.points, axis=0).max()
    return Outcome(
        contrast_maps=on_mesh(maps, fit.nodes, n_nodes),
        p_value=simes(p_values),
        p_values=p_values,
        statistics=statistics,
        length_scales=np.maximum(eigenvalues[tested], extent**-2.0) ** -0.5,
        z=np.full(n_nodes, np.nan),
        p_fwe=np.full(n_nodes, np.nan),
        method=projected.method,
    )


class _Projected:
    """The frames' L² products with some (k, nodes) fields, and a model of their errors."""

    def __init__(
        self, fit: Fit, fields: np.ndarray, covariances: np.ndarray | None, is_ar1: bool
    ) -> None:
        self._model, self._weights = fit.residuals.model, fields @ fit.residuals.mass
        self._covariances, self._noise = covariances, None
        if covariances is not None and fit.functions is not None:
            # Λh is known only for fields within the directions' span.
            self._shares = self._weights @ fit.functions.T
            self._weights = self._shares @ (fit.functions @ fit.residuals.mass)
        self._residuals = self._weights @ fit.residuals.by_node
        self._effects = fit.residuals.effects @ self._weights.T
        if covariances is not None:
            self.method = Method("known", None)
            return
        noise = Noise(self._model.span, fit.follows, self._residuals)
        self._noise = None if is_ar1 and noise.is_ar1() else noise
        self.method = Method("spectrum" if self._noise else "ar1", None)

    def test(self, contrast: np.ndarray, null: np.ndarray) -> np.ndarray:
        """(2, k) statistics and p-values for a contrast on the design's span, and its null maps."""
        effects = self._effects - np.linalg.pinv(contrast) @ (null @ self._weights.T)
        if self._noise:
            whitened = self._noise.whiten(self._residuals)
            return np.array(self._noise.test(whitened, contrast, (contrast @ effects).T)[:2])
        series = self._model.span @ effects + self._residuals.T
        if self._covariances is None:
            return np.array(with_ar1_errors(self._model, series, contrast))
        return np.transpose(
            [
                with_known_errors(
                    self._model, own, np.tensordot(share**2, self._covariances, axes=1), contrast
                )
                for own, share in zip(series.T, self._shares, strict=True)
            ]
        )


def with_ar1_errors(
    model: Autoregression, series: np.ndarray, contrast: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Equation 20's statistic and its p-value, for each (frames, k) series with AR(1) errors.

    χ² would treat the estimated Λh as known, and reject too often in short runs. Given ρ the
    statistic is exactly F, so its p-value is averaged over the restricted likelihood of ρ.
    """
    estimates, squares = model.profile(series)
    gaps = contrast @ estimates
    spread = contrast @ np.linalg.solve(model.information(GRID), contrast.T[None])
    statistics = np.sum(gaps * np.linalg.solve(spread, gaps), axis=1) / (squares / model.dof)
    likelihood = model.log_likelihood(squares)
    weights = np.exp(likelihood - likelihood.max(axis=0))  # the grid's density is Jeffreys's prior
    weights /= weights.sum(axis=0)
    p_values = special.fdtrc(len(contrast), model.dof, statistics / len(contrast))
    best = weights.argmax(axis=0)
    return statistics[best, np.arange(len(best))], np.sum(weights * p_values, axis=0)


def with_known_errors(
    model: Autoregression, series: np.ndarray, covariance: np.ndarray, contrast: np.ndarray
) -> tuple[float, float]:
    """Equation 20's χ² statistic and its p-value, for one series with the covariance Λh."""
    weighted = linalg.cho_solve(linalg.cho_factor(covariance), model.span)
    inverse = np.linalg.inv(model.span.T @ weighted)
    gap = contrast @ inverse @ weighted.T @ series
    statistic = float(gap @ np.linalg.solve(contrast @ inverse @ contrast.T, gap))
    return statistic, float(special.chdtrc(len(contrast), statistic))


@dataclass(frozen=True)
class _NodeMaps:
    """One contrast's (nodes,) maps. They are NaN where the series has no noise."""

    z: np.ndarray
    p_fwe: np.ndarray
    draws: int


def at_every_node(
    residuals: Residuals,
    noise: Noise,
    contrasts: Sequence[np.ndarray],
    nulls: Sequence[np.ndarray],
    random_state: int,
) -> list[_NodeMaps]:
    """Test (r, columns) contrasts on the design's orthonormal span against (r, nodes) nulls."""
    rotations = {r: _Rotations(noise.whitening, r, random_state) for r in set(map(len, contrasts))}
    p_values, z = np.empty((2, len(contrasts), len(residuals.by_node)))
    for start in range(0, len(residuals.by_node), NODES_PER_BATCH):
        batch = slice(start, start + NODES_PER_BATCH)
        series = noise.whiten(residuals.by_node[batch])
        for index, (contrast, null) in enumerate(zip(contrasts, nulls, strict=True)):
            gaps = contrast @ residuals.effects[:, batch] - null[:, batch]
            _, p, gaps = noise.test(series, contrast, gaps.T)
            p_values[index, batch], z[index, batch] = p, z_scores(p, gaps.T)
        for own in rotations.values():
            own.add(series.residuals)
    is_flat = ~residuals.by_node.any(axis=1)
    p_values[:, is_flat] = z[:, is_flat] = np.nan
    return [
        _NodeMaps(scores, rotations[len(contrast)].corrected(p), rotations[len(contrast)].draws)
        for contrast, p, scores in zip(contrasts, p_values, z, strict=True)
    ]


class _Rotations:
    """The largest statistic over the nodes, for random contrasts of r rows among the residuals.

    A node's statistic is the share of its noise's sum of squares that lies along the contrast.
    Turning the contrast at random, in the same way at all nodes, keeps the maps' smoothness and
    gives the null distribution of the largest share (Nichols and Holmes 2002; Langsrud 2005).
    """

    def __init__(self, whitening: Whitening, r: int, random_state: int) -> None:
        self._r, self._dof = r, whitening.dof
        self.draws = max(ROTATIONS // r, FEWEST_ROTATIONS) if r < whitening.dof else 0
        shape = (self.draws, r, len(whitening.weights))
        normal = np.random.default_rng(random_state).normal(size=shape) * (whitening.weights > 0)
        normal = whitening.residuals(normal.reshape(-1, shape[2])).reshape(shape)
        self._rows = np.linalg.qr(normal.mT)[0].mT.reshape(-1, shape[2]).astype(np.float32)
        self._largest = np.zeros(self.draws)

    def add(self, residuals: np.ndarray) -> None:
        """Take in more nodes' (k, frames) whitened residuals."""
        along = self._rows @ unit_rows(residuals).astype(np.float32).T
        along = along.reshape(self.draws, self._r, len(residuals))
        self._largest = np.maximum(
            self._largest, np.einsum("drk,drk->dk", along, along).max(axis=1)
        )

    def corrected(self, p_values: np.ndarray) -> np.ndarray:
        """Family-wise p-values. Bonferroni's bound resolves those that are beyond the draws."""
        least = special.betaincc(self._r / 2, (self._dof - self._r) / 2, self._largest.clip(max=1))
        bound = p_values * np.count_nonzero(~np.isnan(p_values))
        return np.minimum(monte_carlo(-p_values, -least), bound)
