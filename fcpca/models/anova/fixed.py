"""Testing hypotheses against the noise in time: one person, or people as fixed effects."""

from collections.abc import Sequence

import numpy as np

from fcpca.errors import InputError
from fcpca.models.anova import projections
from fcpca.models.anova.familywise import on_mesh
from fcpca.models.anova.fit import FanovaOptions, Fit
from fcpca.models.anova.hypothesis import Hypothesis
from fcpca.models.anova.nodewise import at_every_node
from fcpca.models.anova.noise import Noise
from fcpca.models.anova.result import Method, Outcome


def fixed_effects_tests(
    fit: Fit,
    hypotheses: Sequence[Hypothesis],
    options: FanovaOptions,
    covariances: np.ndarray | None = None,
) -> list[Outcome]:
    """Each hypothesis on random projections and at every node; an operator in each direction."""
    noise = Noise(fit.residuals.model.span, fit.follows, fit.residuals.by_node)
    is_ar1, n_nodes = noise.is_ar1(), fit.effects.beta.shape[1]
    fields, lengths = projections.random_fields(
        fit.domain, options.n_projections, options.random_state
    )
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
                p_value=projections.combined_p_value(p_values),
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
        p_value=projections.combined_p_value(p_values),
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
            return np.array(projections.with_ar1_errors(self._model, series, contrast))
        return np.transpose(
            [
                projections.with_known_errors(
                    self._model, own, np.tensordot(share**2, self._covariances, axes=1), contrast
                )
                for own, share in zip(series.T, self._shares, strict=True)
            ]
        )
