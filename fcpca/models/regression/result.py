"""A fitted regression and its uncertainty (Sangalli, section 5)."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fcpca.arguments import checked, finite_matrix, numbers
from fcpca.errors import InputError
from fcpca.models.regression.fitting import Estimate, Fitter
from fcpca.models.regression.inputs import checked_covariates
from fcpca.models.regression.linear import Targets
from fcpca.models.regression.time_models import Static
from fcpca.models.regression.uncertainty import Inference, Uncertainty
from fcpca.models.regression.wald import Covariance, quantile


class SmoothFit:
    """What `smooth` and `smooth_time` return. In time, fields have a first axis of times.

    Standard errors describe the noise in the estimates. They leave out the bias of smoothing, and
    the uncertainty of λ. One that the data cannot support is NaN, with a warning that says why.
    The costlier attributes are computed when first read.

    Attributes
    ----------
    field : (N,) or (times, N)
        At the mesh's points, on the link's scale. NaN on a piece of the mesh without data.
    times : (times,) or None
        Those of `field`. For intervals, their midpoints.
    beta : (q,)
    fitted : shaped as the values
        The mean response at the data; NaN where a value is missing.
    smoothing, time_smoothing
        The λ that were used. `time_smoothing` is None without time.
    criteria : dict
        The loss at each (λ, λ in time) that the search tried.
    """

    def __init__(
        self,
        fitter: Fitter,
        estimate: Estimate,
        criteria: dict[tuple[float, ...], float],
        noise: str,
    ) -> None:
        self._fitter, self._estimate, self.criteria = fitter, estimate, criteria
        problem = self._problem = fitter.problem
        self._uncertainty = Uncertainty(problem, estimate.linear, noise, fitter.random_state)
        self._is_static = isinstance(problem.time, Static)
        self._at_nodes = sparse.eye_array(
            len(problem.space.mesh.points), problem.space.size, format="csr"
        )
        self._at_times = problem.time.basis_at(problem.time.times)

        self.smoothing = estimate.smoothing
        self.time_smoothing = None if self._is_static else estimate.time_smoothing
        self.times = None if self._is_static else problem.time.times
        self.beta = estimate.beta
        self.field = self._shaped(self._field_at(self._at_times, self._at_nodes))
        means = problem.family.link.mean(estimate.predictor) * problem.data.exposure
        self.fitted = self._shaped(np.where(problem.data.weights > 0, means, np.nan))

    @property
    def edf(self) -> float:
        """Equivalent degrees of freedom, the covariates' included."""
        return self._estimate.linear.edf

    @property
    def gcv(self) -> float:
        """The generalised cross-validation criterion, n · deviance / (n − edf)²."""
        return self._fitter.gcv(self._estimate)

    @property
    def sigma2(self) -> float:
        """The noise variance, per unit measure for regions; or a generalised model's dispersion.

        For counts and shares it is 1, unless they clearly vary more than their family allows.
        """
        return self._uncertainty.sigma2

    @property
    def beta_se(self) -> np.ndarray:
        """(q,) standard errors."""
        return np.sqrt([each.matrix[0, 0] for each in self._by_coefficient])

    @property
    def beta_dof(self) -> np.ndarray:
        """(q,) degrees of freedom of each coefficient's t test; infinite for a z test."""
        return np.array([each.dof for each in self._by_coefficient])

    @property
    def inference(self) -> Inference:
        """Which kinds of standard error the fit has."""
        whites = tuple(covariance.is_whites for covariance in self._by_coefficient)
        return self._uncertainty.inference(whites)

    @property
    def beta_p_values(self) -> np.ndarray:
        """(q,) two-sided Wald tests that each coefficient is zero."""
        pairs = zip(self.beta[:, None], self._by_coefficient, strict=True)
        return np.array([covariance.test(beta)[1] for beta, covariance in pairs])

    def beta_interval(self, level: float = 0.95) -> np.ndarray:
        """(q, 2) confidence limits."""
        reach = self.beta_se * quantile(level, self.beta_dof)
        return self.beta[:, None] + np.outer(reach, [-1, 1])

    def wald_test(self, contrast: ArrayLike, null: ArrayLike = 0) -> tuple[float, float]:
        """The Wald statistic and p-value for (r, q) `contrast` · β = `null`."""
        rows = finite_matrix(
            "contrast", np.atleast_2d(numbers("contrast", contrast)), len(self.beta)
        )
        if np.linalg.matrix_rank(rows) < len(rows):
            raise InputError("The contrast's rows must be linearly independent.")
        gap = rows @ self.beta - checked("null", null, (), (1,), (len(rows),))
        return self._uncertainty.covariance(rows).test(gap)

    @cached_property
    def field_se(self) -> np.ndarray:
        """Shaped as `field`. Exact in small problems, and else simulated to about 4%."""
        none = np.zeros((len(self.beta), len(self._at_times), self._at_nodes.shape[0]))
        variances = self._variances(Targets(self._at_times, self._at_nodes, none))
        return np.where(np.isnan(self.field), np.nan, self._shaped(np.sqrt(variances)))

    def predict(
        self,
        points: ArrayLike,
        covariates: ArrayLike | None = None,
        *,
        times: ArrayLike | None = None,
        response: bool = False,
        snap: float | None = None,
    ) -> np.ndarray:
        """The field at (p, d) points, plus the effect of `covariates` if they are given.

        It is on the link's scale unless `response` asks for the mean. In time the result is
        (times, p), by default at the observed times.
        """
        predictor = self._predictor(self._targets(points, covariates, times, snap))
        return self._shaped(self._problem.family.link.mean(predictor) if response else predictor)

    def predict_covariance(
        self,
        points: ArrayLike,
        covariates: ArrayLike | None = None,
        *,
        times: ArrayLike | None = None,
        snap: float | None = None,
    ) -> np.ndarray:
        """The (p, p) covariance of `predict` at (p, d) points, on the link's scale (equation 12).

        In time it is (times · p, times · p), in the order of `predict(...).ravel()`.
        """
        targets = self._targets(points, covariates, times, snap)
        noise = self._uncertainty.field_noise
        covariance = self._estimate.linear.covariance(self._on_free(targets), noise)
        unknown = np.isnan(self._predictor(targets)).ravel()
        return np.where(unknown | unknown[:, None], np.nan, covariance)

    def predict_interval(
        self,
        points: ArrayLike,
        covariates: ArrayLike | None = None,
        *,
        level: float = 0.95,
        new_observation: bool = False,
        times: ArrayLike | None = None,
        response: bool = False,
        snap: float | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Lower and upper limits for `predict`; or for a new Gaussian observation, of weight 1."""
        if new_observation and not self._problem.family.is_gaussian:
            raise InputError("Intervals for a new observation exist for the gaussian family only.")
        targets = self._targets(points, covariates, times, snap)
        variances = self._variances(targets)
        if new_observation:
            variances += self._uncertainty.field_noise.variance
        reach = quantile(level, self._uncertainty.dof) * np.sqrt(variances)
        limits = self._predictor(targets) + np.array([-reach, reach])
        if response:
            is_falling = self._problem.family.link_name == "inverse"
            limits = self._problem.family.link.mean(
                np.maximum(limits[::-1], 1e-300) if is_falling else limits
            )
        return self._shaped(limits[0]), self._shaped(limits[1])

    def _targets(
        self,
        points: ArrayLike,
        covariates: ArrayLike | None,
        times: ArrayLike | None,
        snap: float | None,
    ) -> Targets:
        space, time = self._problem.space, self._problem.time
        at = time.times if times is None else np.atleast_1d(numbers("times", times))
        if times is not None and (
            self._is_static
            or at.ndim > 1
            or not ((at >= time.span[0]) & (at <= time.span[1])).all()
        ):
            raise InputError("times must lie within the observed times of a fit by smooth_time.")
        places = finite_matrix("points", points, space.mesh.points.shape[1])
        shape = len(self.beta), len(at), len(places)
        given = (
            np.zeros(shape)
            if covariates is None
            else checked_covariates(covariates, np.ones(shape[1:], dtype=bool))
        )
        if given.shape != shape:
            raise InputError(
                f"The fit has {len(self.beta)} covariates, and {len(given)} are given."
            )
        return Targets(time.basis_at(at), space.basis_at(places, snap), given)

    def _predictor(self, targets: Targets) -> np.ndarray:
        field = self._field_at(targets.in_time, targets.in_space)
        return field + np.tensordot(self.beta, targets.covariates, axes=1)

    def _field_at(self, in_time: np.ndarray, in_space: sparse.csr_array) -> np.ndarray:
        return in_time @ self._problem.whole(self._estimate.coefficients) @ in_space.T

    def _on_free(self, targets: Targets) -> Targets:
        return targets._replace(in_space=targets.in_space[:, self._problem.free])

    def _variances(self, targets: Targets) -> np.ndarray:
        noise = self._uncertainty.field_noise
        return self._estimate.linear.variances(self._on_free(targets), noise)

    @cached_property
    def _by_coefficient(self) -> list[Covariance]:
        return [self._uncertainty.covariance(row[None]) for row in np.eye(len(self.beta))]

    def _shaped(self, by_time: np.ndarray) -> np.ndarray:
        return by_time[0] if self._is_static else by_time
