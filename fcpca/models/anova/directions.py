"""The directions φk in which the errors have an autocorrelation of their own (section 2)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fcpca.errors import InputError, warn
from fcpca.fem.compound import AnyMesh
from fcpca.fem.eigen import free_nodes, laplacian_eigenpairs
from fcpca.models.anova.noise import Autoregression

FEWEST_DOF_A_HALF = 4
FIRST_EIGENFUNCTIONS, MOST_EIGENFUNCTIONS = 32, 256


@dataclass(frozen=True)
class Residuals:
    """Data as their ordinary least-squares fit and what that leaves."""

    model: Autoregression
    effects: np.ndarray  # (p, nodes), on the model's orthonormal span
    by_node: np.ndarray  # (nodes, frames)
    mass: sparse.csr_array

    @cached_property
    def products(self) -> tuple[np.ndarray, np.ndarray]:
        """L² products of the residual frames with each other, and of the effects with them."""
        weighted = self.mass @ self.by_node
        return self.by_node.T @ weighted, self.effects @ weighted


@dataclass(frozen=True)
class Directions:
    """K orthonormal functions."""

    series: np.ndarray  # (frames, K): the residuals' projections
    effects: np.ndarray  # (p, K): the effects' projections
    expand: Callable[[np.ndarray], np.ndarray]  # (p, K) coefficients to (p, nodes)
    frames: slice  # those that had no part in choosing the directions
    judge: Autoregression  # the model of those frames
    explained: float  # their share of the residual variance where they were chosen


def covariance_directions(
    residuals: Residuals, design: np.ndarray, follows: np.ndarray, truncation: float
) -> list[Directions]:
    """Eigenfunctions of the residual covariance of each half of the frames.

    Those of all frames would sort themselves by temporal frequency when nodes outnumber frames.
    So each half gives directions, and the other half judges their autocorrelation.
    """
    gram, effects = residuals.products
    middle = _middle(follows)
    halves = slice(0, middle), slice(middle, None)
    models = [Autoregression(design[half], follows[half]) for half in halves]
    carry_over = _carry_over(residuals, middle) if follows[middle] else np.empty((len(design), 0))
    judges = [
        Autoregression(np.hstack([design, carry_over])[half], follows[half]) for half in halves
    ]
    if min(judge.dof for judge in judges) < FEWEST_DOF_A_HALF:
        raise InputError(
            f"{len(design)} frames are too few for {design.shape[1]} regressors: each half needs "
            f"{FEWEST_DOF_A_HALF} to spare. Use fewer regressors or a Laplacian basis."
        )
    spectra = [
        np.linalg.eigh(model.residuals(model.residuals(gram[half, half]).T))
        for half, model in zip(halves, models, strict=True)
    ]
    variances = [values[::-1][values[::-1] > 1e-10 * values[-1]] for values, _ in spectra]
    available = min(map(len, variances))
    count = min(
        available, max(_count_for(values, values.sum(), truncation) for values in variances)
    )
    if count < truncation or not count:
        raise InputError(
            f"The residuals of half the frames span only {available} directions. Use a smaller "
            "truncation."
        )

    found = []
    for half, other, judge, values, (_, vectors) in zip(
        halves, halves[::-1], judges[::-1], variances, spectra, strict=True
    ):
        mix = np.zeros((len(design), count))  # φk is this mix of the residual frames
        mix[half] = vectors[:, ::-1][:, :count] / np.sqrt(values[:count])

        def expand(coefficients: np.ndarray, mix: np.ndarray = mix) -> np.ndarray:
            return (residuals.by_node @ (mix @ coefficients.T)).T

        found.append(
            Directions(
                gram @ mix, effects @ mix, expand, other, judge, values[:count].sum() / values.sum()
            )
        )
    return found


def laplacian_directions(
    residuals: Residuals, mesh: AnyMesh, dirichlet: bool, truncation: float
) -> tuple[Directions, np.ndarray]:
    """The first eigenfunctions of the Laplacian, and those functions as (K, nodes)."""
    total = np.trace(residuals.products[0])
    most = max(1, min(MOST_EIGENFUNCTIONS, len(free_nodes(mesh, dirichlet))))
    count = int(truncation) if truncation >= 1 else min(FIRST_EIGENFUNCTIONS, most)
    while True:
        functions = laplacian_eigenpairs(mesh, count, dirichlet)[1]
        series = (functions @ residuals.mass @ residuals.by_node).T
        variances = np.sum(series**2, axis=0)
        if truncation >= 1 or variances.sum() >= truncation * total:
            break
        if count == most:
            warn(
                f"The first {count} Laplacian eigenfunctions hold only "
                f"{variances.sum() / total:.0%} of the residual variance."
            )
            break
        count = min(8 * count, most)
    count = min(count, _count_for(variances, total, truncation))
    functions = functions[:count]
    effects = residuals.effects @ residuals.mass @ functions.T
    directions = Directions(
        series[:, :count],
        effects,
        lambda c: c @ functions,
        slice(None),
        residuals.model,
        variances[:count].sum() / total,
    )
    return directions, functions


def _middle(follows: np.ndarray) -> int:
    """Where to halve the frames: at the border of two runs, if one is near."""
    middle, borders = len(follows) // 2, np.flatnonzero(~follows)
    nearest = int(borders[np.abs(borders - middle).argmin()])
    return nearest if abs(nearest - middle) < middle / 3 else middle


def _carry_over(residuals: Residuals, middle: int) -> np.ndarray:
    """(frames, 2) regressors for what one half's frames foretell of the other's.

    That echo decays as ρᵏ from the border. Summed over many nodes it would swamp a direction's own
    noise, and pass for a ρ near 1. The second column allows for ρ varying about its pooled value.
    """
    rho = residuals.model.pooled_rho(residuals.products[0])
    steps = np.abs(np.arange(residuals.by_node.shape[1]) - middle + 0.5).astype(int)
    return np.column_stack([rho**steps, steps * rho ** np.maximum(steps - 1, 0)])


def _count_for(variances: np.ndarray, total: float, truncation: float) -> int:
    """A truncation below 1 is a share of the variance."""
    return int(
        truncation
        if truncation >= 1
        else np.searchsorted(variances.cumsum(), truncation * total) + 1
    )
