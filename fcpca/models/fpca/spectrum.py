"""Gram matrices Z φ(S) Zᵀ at every λ, from factorisations at a few.

All hat matrices share their eigenvectors: Sλ has eigenvalues 1 / (1 + λp), for roughnesses p ≥ 0.
So a function of the p, such as Sλ or Sa Sb, is a linear combination of the powers of a few anchor
matrices as closely as the scalar functions are. That scalar fit has a known worst error, which
bounds the matrix's; where it is too large, another anchor is factorised.
"""

from collections.abc import Callable, Iterator

import numpy as np

from fcpca.fem.smoother import Smoother

Response = Callable[[np.ndarray], np.ndarray]
"""A non-negative function of the roughness p."""

# The worst case over all p, half a decade beyond the last anchor. Between anchors it is a tenth.
RELATIVE_ERROR = 0.013
NEGLIGIBLE_RESPONSE = 1e-4
ANCHOR_RATIO = 100.0
SOLVES_PER_ANCHOR = 3
POWERS = range(1, 2 * SOLVES_PER_ANCHOR + 1)


class Spectrum:
    """Quadratic forms of the (units, n) `maps`, and traces if `probes` are given.

    Anchors lie at `origin` times whole powers of 100.
    """

    def __init__(
        self, smoother: Smoother, maps: np.ndarray, origin: float, probes: np.ndarray | None = None
    ) -> None:
        self._smoother, self._maps, self._origin, self._probes = smoother, maps, origin, probes
        self._anchors: list[float] = []
        self._grams = [maps @ maps.T]
        self._traces = [float(smoother.n_data)]

    def gram(self, *smoothings: float) -> np.ndarray:
        """Z Sa Sb … Zᵀ, (units, units)."""

        def response(p: np.ndarray) -> np.ndarray:
            return 1 / np.prod(1 + np.outer(smoothings, p), axis=0)

        return self._combine(self._weights(response, smoothings))

    def residual_gram(self, smoothing: float) -> np.ndarray:
        """Z (I − Sλ)² Zᵀ, (units, units)."""
        weights = self._weights(lambda p: (1 - 1 / (1 + smoothing * p)) ** 2, (smoothing,))
        return self._combine(weights)

    def residual_dof(self, smoothing: float) -> float:
        """The trace of I − Sλ."""
        weights = self._weights(lambda p: 1 - 1 / (1 + smoothing * p), (smoothing,))
        return float(weights @ self._traces)

    def _combine(self, weights: np.ndarray) -> np.ndarray:
        total = np.zeros_like(self._grams[0])
        for weight, gram in zip(weights, self._grams, strict=True):
            total += weight * gram
        return total

    def _weights(self, response: Response, smoothings: tuple[float, ...]) -> np.ndarray:
        """Coefficients of I and of each anchor's powers, adding anchors until they suffice."""
        while True:
            reach = np.log10([*smoothings, *self._anchors])
            p = 10 ** np.arange(-reach.max() - 5, -reach.min() + 6, 0.1)
            powers = [(1 + anchor * p) ** -power for anchor in self._anchors for power in POWERS]
            target = response(p)
            scale = np.maximum(target, NEGLIGIBLE_RESPONSE)
            design = np.column_stack([np.ones_like(p), *powers]) / scale[:, None]
            weights = np.linalg.lstsq(design, target / scale, rcond=1e-11)[0]
            if np.abs(design @ weights - target / scale).max() <= RELATIVE_ERROR:
                return weights
            self._add_anchor(self._nearest_unused_anchor(smoothings))

    def _nearest_unused_anchor(self, smoothings: tuple[float, ...]) -> float:
        places = np.log(np.array(smoothings) / self._origin) / np.log(ANCHOR_RATIO)
        steps = np.arange(np.floor(places.min()) - 1, np.ceil(places.max()) + 2)
        nearest_first = steps[np.argsort(np.abs(steps[:, None] - places).min(axis=1).round(6))]
        anchors = [float(self._origin * ANCHOR_RATIO**step) for step in nearest_first]
        return next(anchor for anchor in anchors if anchor not in self._anchors)

    def _add_anchor(self, smoothing: float) -> None:
        self._anchors.append(smoothing)
        self._grams += [a @ b.T for a, b in self._power_pairs(smoothing, self._maps)]
        if self._probes is not None:
            pairs = self._power_pairs(smoothing, self._probes)
            self._traces += [float(np.einsum("ij,ij", a, b)) for a, b in pairs]

    def _power_pairs(
        self, smoothing: float, rows: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Pairs whose products are Z S Zᵀ, Z S² Zᵀ, …: S is symmetric, so a solve gives two."""
        for _ in range(SOLVES_PER_ANCHOR):
            smoothed = self._smoother.fitted(smoothing, rows)
            yield rows, smoothed
            yield smoothed, smoothed
            rows = smoothed
