"""Algorithm 1: one term s ξ ⊗ ξ after another, by alternating between ξ and the scores."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fcpca.models.continuous.splines import Splines
from fcpca.models.continuous.tensor import Tensor
from fcpca.models.fpca.leading import leading_eigenvectors
from fcpca.models.resampling import Resampling

TOLERANCE, MAX_ITERATIONS = 1e-6, 100  # the paper's, on the objective's relative change
EXHAUSTED = 1e-12  # of the total variance
RELATIVE_ROUGHNESS = (0, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)  # candidates, per unit of the first variance


@dataclass(frozen=True)
class Term:
    coefficients: np.ndarray  # (M,) of the splines; ξ has unit L² norm
    scores: np.ndarray  # (N,)
    iterations: int


def greedy_terms(
    tensor: Tensor, splines: Splines, roughness: float, sparsity: int | str | None
) -> Iterator[Term]:
    """Terms for as long as the data hold any. Each maximises mean(s²) − roughness · ∫ ‖∇ξ‖²."""
    search = _Search(tensor, roughness * splines.roughness if roughness else 0.0)
    floor = EXHAUSTED * np.trace(tensor.gram)
    while len(search.found) < splines.size and np.trace(search.gram) > floor:
        direction, iterations = search.best_direction(np.ones(len(tensor)))
        coefficients = _thresholded(splines.to_coefficients @ direction, sparsity)
        coefficients *= np.sign(coefficients[np.abs(coefficients).argmax()]) / np.linalg.norm(
            coefficients @ splines.root
        )
        scores = search.accept(coefficients @ splines.root)
        if scores @ scores <= floor:
            return
        yield Term(coefficients, scores, iterations)


def choose_roughness(tensor: Tensor, splines: Splines, random_state: int) -> float:
    """The candidate whose first term explains the most of held-out subjects (section 5.3)."""
    unpenalised = tensor.forms(_Search(tensor, 0.0).best_direction(np.ones(len(tensor)))[0])
    candidates = np.mean(unpenalised**2) * np.array(RELATIVE_ROUGHNESS)
    gains = np.zeros(len(candidates))
    for train, test in Resampling(np.arange(len(tensor))).folds(random_state):
        for index, roughness in enumerate(candidates if len(train) > 1 else []):
            search = _Search(tensor, roughness * splines.roughness)
            scores = tensor.forms(
                search.best_direction(np.isin(np.arange(len(tensor)), train).astype(float))[0]
            )
            gains[index] += np.sum((scores[test] - scores[train].mean()) ** 2)
    return float(candidates[gains.argmax()])


def deflated(forms: np.ndarray, overlaps: np.ndarray) -> np.ndarray:
    """Scores from the (N, K) forms ξkᵀ G ξk, taking each term out before scoring the next.

    `overlaps` holds ⟨ξj, ξk⟩, which thresholding leaves only near zero.
    """
    return np.linalg.solve(np.tril(overlaps**2, -1) + np.eye(len(overlaps)), forms.T).T


class _Search:
    """The terms so far, in orthonormal coordinates. The tensor itself is never deflated."""

    def __init__(self, tensor: Tensor, penalty: np.ndarray | float) -> None:
        self._tensor, self._penalty = tensor, penalty
        self.found, self._span = np.empty(
            (2, 0, tensor.size)
        )  # the ξ, and an orthonormal basis of them
        self._scores = np.empty((len(tensor), 0))
        # Products of the matrices once projected off that span: the part that new terms can reach.
        self.gram = tensor.gram.copy()

    def best_direction(self, used: np.ndarray) -> tuple[np.ndarray, int]:
        """The next ξ and the iterations it took, from the subjects for which `used` is 1."""

        def centred(values: np.ndarray) -> np.ndarray:
            return (values - used @ values / used.sum()) * used

        def advance(matrix: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            direction = self._leading(matrix - self._penalty)
            scores = centred(self._tensor.forms(direction))
            cost = direction @ self._penalty @ direction if np.ndim(self._penalty) else 0
            return scores @ scores / used.sum() - cost, direction, scores

        centring = np.diag(used) - np.outer(used, used) / used.sum()
        gram = centring @ self.gram @ centring
        start = leading_eigenvectors(gram)[0]
        matrix = self._tensor.combine(
            2 * start * np.sqrt(max(start @ gram @ start, 0)) / used.sum()
        )
        # The start's sign is arbitrary, and decides which end of the spectrum is reached.
        objective, direction, scores = max(
            advance(matrix), advance(-matrix), key=lambda step: step[0]
        )
        for iteration in range(2, MAX_ITERATIONS + 1):
            previous = objective
            objective, direction, scores = advance(
                self._tensor.combine(2 * scores / used.sum())
            )  # 13, 15
            if objective - previous <= TOLERANCE * abs(objective):
                return direction, iteration
        return direction, MAX_ITERATIONS

    def accept(self, direction: np.ndarray) -> np.ndarray:
        """Add a unit ξ, and return its scores (equation 8)."""
        scores = self._tensor.forms(direction) - self._scores @ (self.found @ direction) ** 2
        self.found, self._scores = (
            np.vstack([self.found, direction]),
            np.column_stack([self._scores, scores]),
        )
        new = self._off_span(self._off_span(direction))
        new /= np.linalg.norm(new)
        products = self._off_span(self._tensor.products(new))
        self.gram -= 2 * products @ products.T - np.outer(products @ new, products @ new)
        self._span = np.vstack([self._span, new])
        return scores

    def _off_span(self, rows: np.ndarray) -> np.ndarray:
        return rows - rows @ self._span.T @ self._span

    def _leading(self, matrix: np.ndarray) -> np.ndarray:
        """The best unit vector orthogonal to the earlier ξ. Those then drop out of the residual."""
        # The shift keeps the removed directions, at eigenvalue zero, from ever leading.
        shifted = matrix + np.linalg.norm(matrix) * np.eye(len(matrix))
        return leading_eigenvectors(self._off_span(self._off_span(shifted).T))[0]


def _thresholded(coefficients: np.ndarray, sparsity: int | str | None) -> np.ndarray:
    """Keep the largest coefficients: a given number, or those outside the cluster around zero."""
    if sparsity is None:
        return coefficients
    order = np.argsort(-np.abs(coefficients), kind="stable")
    if isinstance(sparsity, str):
        # The exact two-means split of their sizes.
        sizes, above = np.abs(coefficients[order]), np.arange(1, len(order))
        gaps = (sizes - sizes.mean()).cumsum()[:-1] ** 2 / (above * (len(order) - above))
        sparsity = int(above[gaps.argmax()])
    return np.where(np.isin(np.arange(len(order)), order[:sparsity]), coefficients, 0)
