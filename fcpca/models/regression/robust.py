"""Standard errors of β that allow for correlated noise and for unequal variances.

With R = I − S, the estimate of β is ordinary least squares of R^½ z on R^½ X, so its error is aᵀe
for a known vector a and the whitened noise e. Multiply a by a slow cosine across the domain: the
result is another contrast with much the same variance, but with a mean of zero. The mean square
of several such contrasts estimates the variance of β, with a t distribution (Müller, 2007).
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from fcpca.models.regression.noise import Scales, SmoothNoise
from fcpca.models.regression.wald import Covariance

# Of cosines: the most are used whose shortfall is small, and that the places allow.
COUNTS = (48, 24, 12, 6)
SMALL_SHORTFALL, LARGEST_SHORTFALL = 1.05, 2.0
LEAST_DOF = 1.5
UNEQUAL_Z, SMOOTH_COVARIATE_Z, SMOOTH_NOISE_Z = 2.33, 3.0, 1.0
NEIGHBOURS = 4

Gram = Callable[[np.ndarray], np.ndarray]
"""The (k, k) covariance of (k, m, n) contrasts of the whitened data, under some model."""


class Axis:
    """The whitened regression along space or along time: the last axis of its arrays.

    `places` is (n, d), and `residuals` (m, n). The `covariates` are (q, m, n), and so are the
    same ones as `given`: centred, but not whitened.
    """

    def __init__(
        self,
        scales: Scales,
        places: np.ndarray,
        residuals: np.ndarray,
        covariates: np.ndarray,
        given: np.ndarray,
    ) -> None:
        self._given = given
        self._places, self._residuals, self._covariates = places, residuals, covariates
        self._scales, self._columns = scales, covariates.reshape(len(covariates), -1)
        self._used = np.abs(covariates).sum(axis=(0, 1)) > 0
        sizes = np.linalg.norm(self._columns, axis=1, keepdims=True)
        self._influence = np.linalg.pinv((self._columns / sizes).T) / sizes

    @cached_property
    def noise(self) -> SmoothNoise:
        return self._scales.fit(self._residuals)

    def influence(self, rows: np.ndarray) -> np.ndarray:
        """a, (r, m, n), for (r, q) contrasts."""
        return (rows @ self._influence).reshape(-1, *self._residuals.shape)

    def modelled_variances(self) -> np.ndarray:
        """(q,) variances of β if the noise is stationary. They vary little, but are not robust."""
        influence = self.influence(np.eye(len(self._columns)))
        return np.sum(influence * self.noise.covariance_times(influence), axis=(1, 2))

    def unequal_variances(self, observed: np.ndarray) -> np.ndarray:
        """(q,) White's variances of β, or 0 where the residuals' size does not clearly follow a."""
        weights, squares = self._influence[:, observed.ravel()] ** 2, self._residuals[observed] ** 2
        excess = weights @ (squares - squares.mean())
        by_chance = weights.std(axis=1) * squares.std() * np.sqrt(len(squares))
        return np.where(excess > UNEQUAL_Z * by_chance, weights @ squares, 0)

    @cached_property
    def has_smooth_covariate(self) -> bool:
        """Whether neighbours are clearly alike in some covariate. Only then can noise mimic it."""
        # Whitening by a nearly exact fit hides it, although the estimates still feel it.
        return max(map(self._likeness, [*self._given, *self._covariates])) > SMOOTH_COVARIATE_Z

    @property
    def has_smooth_residuals(self) -> bool:
        """Whether neighbours seem alike. A hint is enough: a miss costs more than a false alarm."""
        return self._likeness(self._residuals) > SMOOTH_NOISE_Z

    def covariance(self, rows: np.ndarray, through_fit: Gram | None = None) -> Covariance:
        """Of the (r, q) contrasts `rows` of β.

        A flexible field absorbs noise that the residuals then cannot show. `through_fit` tells how
        much of it the cosines' contrasts miss.
        """
        enough = [count for count in COUNTS if count >= len(rows) + 3] or [COUNTS[0]]
        places = self._used.sum()
        most = np.sqrt(places) / 2 if self.has_smooth_covariate else places / 2
        counts = np.array([count for count in enough if count <= most] or enough[-1:])
        cosines = self._cosines[: counts[0]]
        counts = np.minimum(counts, len(cosines))
        withheld = Covariance(np.full((len(rows), len(rows)), np.nan), np.nan, is_robust=True)
        if not len(cosines):
            return withheld
        scores, gains, shortfalls, dofs = map(
            np.array, zip(*(self._contrasts(a, cosines) for a in self.influence(rows)), strict=True)
        )
        is_close = shortfalls[:, counts - 1].max(axis=0) <= SMALL_SHORTFALL
        count = counts[is_close.argmax() if is_close.any() else -1]
        shortfall, dof = shortfalls[:, count - 1], dofs[:, count - 1].min()
        if not (shortfall.max() <= LARGEST_SHORTFALL and dof - len(rows) + 1 >= LEAST_DOF):
            return withheld
        # Residuals understate the widest noise, and so the shortfall. Counting it twice holds the
        # level in simulations (benchmarks/levels).
        factors = np.maximum(shortfall, 1) ** 2
        if through_fit and count <= COUNTS[-2]:  # more are used only where little is missed
            for row, influence in enumerate(self.influence(rows)):
                vectors = self._with_shifted(influence, cosines[:count])
                gram = through_fit(vectors.reshape(-1, *influence.shape))
                trace = np.trace(gram[1:, 1:])
                missed = gram[0, 0] / trace / gains[row, count - 1]
                factors[row] = max(factors[row], missed**1.5)  # the margin is from simulations too
                dof = min(dof, max(trace**2 / np.sum(gram[1:, 1:] ** 2), len(rows) - 1 + LEAST_DOF))
        scaled = scores[:, :count] * np.sqrt(gains[:, count - 1] * factors)[:, None]
        return Covariance(scaled @ scaled.T, float(dof), is_robust=True)

    def covariance_if_rough(self, rows: np.ndarray) -> Covariance:
        """White's (HC3), for covariates that no correlated noise can mimic.

        It serves where a few observations carry the estimate, which leaves the cosines too little.
        """
        influence = rows @ self._influence
        leverage = np.einsum("ij,ij->j", self._influence, self._columns)
        terms = influence * self._residuals.ravel() / np.maximum(1 - leverage, 1e-12)
        dof = np.min(np.sum(influence**2, axis=1) ** 2 / np.sum(influence**4, axis=1))
        has_few_places = len(self._cosines) < COUNTS[-1]  # too few to show that it is rough
        if has_few_places or dof - len(rows) + 1 < LEAST_DOF:
            return Covariance(np.full((len(rows), len(rows)), np.nan), np.nan, is_robust=True)
        return Covariance(terms @ terms.T, float(dof), is_robust=True, is_whites=True)

    def _with_shifted(self, influence: np.ndarray, cosines: np.ndarray) -> np.ndarray:
        """(1 + cosines, m · n): a, then a times each cosine, less what the covariates explain."""
        shifted = (influence * cosines[:, None]).reshape(len(cosines), -1)
        shifted -= shifted @ self._influence.T @ self._columns
        return np.vstack([influence.ravel(), shifted])

    def _contrasts(self, influence: np.ndarray, cosines: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each cosine's contrast of the residuals; and for the first 1, 2, ... of them together:

        the factor that takes their summed squares to the variance under white noise; how many
        times too small that is under the fitted noise; and Satterthwaite's degrees of freedom.
        """
        shape = self._residuals.shape
        vectors = self._with_shifted(influence, cosines)
        shifted = vectors[1:]
        gram = (
            vectors
            @ self.noise.covariance_times(vectors.reshape(-1, *shape)).reshape(len(vectors), -1).T
        )
        trace = np.cumsum(gram.diagonal()[1:])
        squares = (gram[1:, 1:] ** 2).cumsum(axis=0).cumsum(axis=1).diagonal()
        with np.errstate(divide="ignore", invalid="ignore"):
            gains = np.sum(influence**2) / np.cumsum(np.sum(shifted**2, axis=1))
            shortfalls, dofs = gram[0, 0] / trace / gains, trace**2 / squares
        return shifted @ self._residuals.ravel(), gains, shortfalls, dofs

    def _likeness(self, array: np.ndarray) -> float:
        """The z score of the summed products of neighbours in an (m, n) array."""
        products = array[:, self._neighbours[0]] * array[:, self._neighbours[1]]
        return float(products.sum() / (np.linalg.norm(products) or 1))

    @cached_property
    def _neighbours(self) -> np.ndarray:
        """(2, pairs): each place with its nearest few."""
        used = np.flatnonzero(self._used)
        count = min(NEIGHBOURS, 2 * self._places.shape[1], len(used) - 1) + 1
        near = KDTree(self._places[used]).query(self._places[used], np.arange(count) + 1)[1]
        pairs = np.sort([np.repeat(used, count), used[near].ravel()], axis=0)
        return np.unique(pairs[:, pairs[0] < pairs[1]], axis=1)

    @cached_property
    def _cosines(self) -> np.ndarray:
        """(count, n): the slowest cosines on the places' bounding box, made orthogonal on them."""
        used = self._used
        places = self._places[used]
        sides = np.ptp(places, axis=0)
        wide = sides > 1e-6 * sides.max()
        if not wide.any():
            return np.empty((0, len(used)))
        margin = sides[wide] / len(places) ** (1 / wide.sum()) / 2
        position = ((places - places.min(axis=0))[:, wide] + margin) / (sides[wide] + 2 * margin)
        waves = np.argwhere(np.ones([COUNTS[0] + 1] * wide.sum()))
        waves = waves[np.prod(waves + 1, axis=1) <= COUNTS[0] + 1]  # no other can be among them
        speeds = np.sum((waves * sides.max() / sides[wide]) ** 2, axis=1).round(6)
        waves = waves[np.argsort(speeds, kind="stable")[: COUNTS[0] + 1]]
        basis, triangle = np.linalg.qr(np.cos(np.pi * position[:, None] * waves).prod(axis=2))
        is_new = np.abs(triangle.diagonal()) > 1e-8 * abs(triangle[0, 0])
        cosines = np.zeros((is_new.sum() - 1, len(used)))
        cosines[:, used] = basis[:, is_new].T[1:]
        return cosines
