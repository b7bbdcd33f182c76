"""Which standard errors a fit's residuals allow: the paper's, or ones for correlated noise."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from fcpca.errors import warn
from fcpca.models.regression.linear import LinearFit
from fcpca.models.regression.noise import IndependentNoise, Noise, Scales, SmoothNoise
from fcpca.models.regression.problem import Problem
from fcpca.models.regression.robust import Axis
from fcpca.models.regression.wald import Covariance, quantile

NOISES = ("auto", "independent", "correlated")
LEAST_RESIDUAL_SHARE = 0.05  # of the observations, as degrees of freedom left to estimate σ²
OVERDISPERSED_Z = 1.645
# The paper's errors stand while a model of the noise gives at most this many times their variance.
# With rough covariates that excess is only the paper's known low bias of σ² in a flexible fit.
TOLERATED, TOLERATED_IF_ROUGH = 1.2, 1.4
FLEXIBLE = 0.1  # edf per observation, past which the field can hide smooth noise
COMMON_SHARE = 0.2  # of a covariate's influence: if all places share more, time is tested too
FEWEST_PLACES = 100  # to tell smooth noise from a smooth field
NOISE_TERMS = 4  # of `Scales`: up to about eight places wide. Anything wider counts as field
SMOOTH_EXCESS = 0.5  # of white noise's energy, in the second finest band
WITHHELD = (
    "too few independent parts of the data carry the estimate, as when the covariate and the noise "
    "are both correlated over much of the mesh"
)


@dataclass(frozen=True)
class Inference:
    """How a fit's standard errors were made. The tests follow it, and so does the methods text."""

    is_robust: bool  # β has errors for correlated noise and unequal variances
    is_checked: bool  # the residuals decided that, not the caller
    is_overdispersed: bool  # counts or shares vary more than their family allows
    has_smooth_noise: bool  # the field's errors rest on a model of correlated noise
    is_whites: tuple[bool, ...]  # by coefficient: its robust errors are White's, not the cosines'


class Uncertainty:
    """Of one fit. `noise` is one of NOISES. Everything is computed when first read."""

    def __init__(self, problem: Problem, linear: LinearFit, noise: str, random_state: int) -> None:
        self._problem, self._linear, self._noise = problem, linear, noise
        self._random_state, self._observed = random_state, problem.data.weights > 0
        self._has_scale = problem.family.distribution.has_scale
        # A count or a yes/no has the variance of its family, whatever its weight in the fit.
        data = problem.data
        self._spread = self._observed * 1.0 if self._has_scale else data.weights / data.exposure

    def inference(self, is_whites: tuple[bool, ...]) -> Inference:
        """What the errors are, given which coefficients have White's."""
        is_smooth = isinstance(self.field_noise, SmoothNoise)
        return Inference(
            self.is_robust, self._noise == "auto", self._is_overdispersed, is_smooth, is_whites
        )

    @cached_property
    def is_robust(self) -> bool:
        """Whether β gets the errors of `robust`, and not the paper's."""
        if not len(self._linear.beta):
            return False
        return self._paper_is_too_sure() if self._noise == "auto" else self._noise == "correlated"

    @cached_property
    def sigma2(self) -> float:
        """Pearson's estimate, or 1 for counts and shares that are not over-dispersed."""
        if not (self._has_scale or self._is_overdispersed):
            return 1.0
        if self._interpolates:
            warn(
                f"The fit nearly passes through its {self._problem.data.count:,} observations (edf "
                f"{self._linear.edf:,.1f}), so σ² may be far too small. Give a larger smoothing, "
                f"such as {100 * self._linear.system.smoothing:.3g}."
            )
        return self._dispersion

    @property
    def dof(self) -> float:
        """Of `sigma2`."""
        return self._residual_dof if self._has_scale or self._is_overdispersed else np.inf

    def covariance(self, rows: np.ndarray) -> Covariance:
        """Of the (r, q) contrasts `rows` of β."""
        if not self.is_robust:
            paper = self._linear.beta_covariance(IndependentNoise(self.sigma2, self._spread))
            return Covariance(rows @ paper @ rows.T, self.dof, is_robust=False)
        in_space, *in_time = self._axes
        through_fit = None
        if self._is_flexible:
            through_fit = partial(self._linear.whitened_covariance, noise=self._field_and_noise)
        found = [in_space.covariance(rows, through_fit)]
        if in_time:
            # Cosines in space cannot see the noise that all places share at one time.
            influence = in_space.influence(rows)
            common = influence.sum(axis=2) ** 2 / np.maximum(self._observed.sum(axis=1), 1)
            shares = common.sum(axis=1) / np.sum(influence**2, axis=(1, 2))
            if shares.max() > COMMON_SHARE or np.isnan(found[0].dof):
                found.append(in_time[0].covariance(rows))
        is_rough = not (self._is_flexible or any(axis.has_smooth_covariate for axis in self._axes))
        if is_rough and all(np.isnan(each.dof) for each in found):
            found.append(in_space.covariance_if_rough(rows))
        valid = [each for each in found if not np.isnan(each.dof)]
        if not valid:
            warn(f"A standard error and its p-value are withheld: {WITHHELD}.")
            return found[0]
        return max(valid, key=lambda each: np.trace(each.matrix) * quantile(0.95, each.dof) ** 2)

    @cached_property
    def field_noise(self) -> Noise:
        """The paper's independent noise, unless neighbouring residuals are clearly alike."""
        if self._noise == "independent" or self._observed.any(axis=0).sum() < FEWEST_PLACES:
            return IndependentNoise(self.sigma2, self._spread)
        scales = self._scales
        if self._noise == "auto" and not self._interpolates:
            energies = scales.second_band(scales.fit(self._whitened[0]))
            if energies[1:3].sum() <= SMOOTH_EXCESS * energies[0]:
                return IndependentNoise(self.sigma2, self._spread)
        return SmoothNoise(self._field_and_noise.terms[:NOISE_TERMS])

    def _paper_is_too_sure(self) -> bool:
        if not self._dispersion > 0:
            return bool(self._interpolates)
        smooth = [axis for axis in self._axes if axis.has_smooth_covariate]
        if any(self._is_flexible or axis.has_smooth_residuals for axis in smooth):
            return True
        independent = IndependentNoise(self._dispersion, self._spread)
        paper = self._linear.beta_covariance(independent).diagonal()
        modelled = np.array([axis.modelled_variances() for axis in self._axes])
        return bool(
            (modelled > (TOLERATED if smooth else TOLERATED_IF_ROUGH) * paper).any()
            or (self._axes[0].unequal_variances(self._observed) > TOLERATED * paper).any()
        )

    @cached_property
    def _is_overdispersed(self) -> bool:
        data, family = self._problem.data, self._problem.family
        is_yes_no = family.name == "binomial" and np.isin(data.values[self._observed], (0, 1)).all()
        if self._has_scale or is_yes_no or self._noise == "independent":
            return False
        # The square of a Poisson count's Pearson residual has the variance 2 + 1 / μ.
        means = (self._linear.system.weights / np.where(self._observed, self._spread, 1))[
            self._observed
        ]
        spread = np.sqrt(np.mean(2 + np.minimum(1 / means, 100)) / self._residual_dof)
        return bool(self._dispersion > 1 + OVERDISPERSED_Z * spread)

    @cached_property
    def _dispersion(self) -> float:
        squares = self._linear.residuals[self._observed] ** 2 / self._spread[self._observed]
        return float(squares.sum() / self._residual_dof)

    @property
    def _residual_dof(self) -> float:
        left = self._problem.data.count - self._linear.edf
        return left if left > 0 else np.nan

    @property
    def _interpolates(self) -> bool:
        return not self._residual_dof >= max(1, LEAST_RESIDUAL_SHARE * self._problem.data.count)

    @property
    def _is_flexible(self) -> bool:
        return self._linear.edf > FLEXIBLE * self._problem.data.count

    @cached_property
    def _field_and_noise(self) -> SmoothNoise:
        return self._scales.fit(self._linear.beyond_covariates())

    @cached_property
    def _whitened(self) -> np.ndarray:
        return self._linear.whitened()

    @cached_property
    def _places(self) -> np.ndarray:
        return self._problem.data.basis @ self._problem.space.points

    @cached_property
    def _scales(self) -> Scales:
        return Scales(self._places, self._observed, self._random_state)

    @cached_property
    def _axes(self) -> list[Axis]:
        """Space, and time if there are several."""
        whitened, times = self._whitened, self._problem.time.times[:, None]
        covariates = self._problem.data.covariates
        means = covariates[:, self._observed].mean(axis=1)
        given = (covariates - means[:, None, None]) * self._observed
        axes = [Axis(self._scales, self._places, whitened[0], whitened[1:], given)]
        if len(times) > 1:
            scales = Scales(times, self._observed.T, self._random_state)
            axes.append(Axis(scales, times, whitened[0].T, whitened[1:].mT, given.mT))
        return axes
