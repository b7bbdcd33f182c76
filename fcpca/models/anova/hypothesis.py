"""The null hypothesis K β = C, and what all of its tests share (section 3)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fcpca.errors import InputError
from fcpca.fem.assembly import mass_matrix, node_spacing
from fcpca.fem.compound import AnyMesh
from fcpca.fem.eigen import laplacian_eigenpairs

SCALES = 4  # correlation lengths among the random fields
WAVES = 32  # in a random field

SMALLEST_P = 1e-300


@dataclass(frozen=True)
class Hypothesis:
    """That the contrast of the p effects equals the null maps."""

    contrast: np.ndarray  # (r, p); or (K, r, p), with a matrix for each of the first K directions
    null: np.ndarray | None = None  # (r, nodes); None stands for zero
    name: str = "the contrast"  # for messages

    @property
    def is_operator(self) -> bool:
        """Whether the contrast differs between the directions."""
        return self.contrast.ndim == 3

    @property
    def involves(self) -> np.ndarray:
        """(p,): which effects have a weight."""
        return np.abs(self.contrast).reshape(-1, self.contrast.shape[-1]).sum(axis=0) > 0

    @property
    def weighed(self) -> np.ndarray:
        """The numbers of the directions in which an operator is not zero."""
        return np.flatnonzero(self.contrast.any(axis=(1, 2)))

    def null_at(self, nodes: np.ndarray) -> np.ndarray:
        """(r, nodes) null values at the fitted nodes."""
        if self.null is None:
            return np.zeros((self.contrast.shape[-2], len(nodes)))
        if lacking := np.isnan(self.null[:, nodes]).any(axis=0).sum():
            raise InputError(f"The null has no value at {lacking:,} of the nodes that have data.")
        return self.null[:, nodes]

    def directions(self, domain: AnyMesh, basis: str) -> tuple[np.ndarray, np.ndarray]:
        """The Laplacian's K eigenvalues and (K, nodes) eigenfunctions, for an operator."""
        if basis == "covariance":
            raise InputError(
                "A contrast for each direction needs directions that are fixed beforehand. Set "
                "basis to dirichlet or neumann."
            )
        return laplacian_eigenpairs(domain, len(self.contrast), basis == "dirichlet")

    def apply(self, beta: np.ndarray, domain: AnyMesh, functions: np.ndarray | None) -> np.ndarray:
        """K β, from (…, p, nodes) to (…, r, nodes). An operator is zero beyond its `functions`."""
        beta, contrast = beta[..., self.involves, :], self.contrast[..., self.involves]
        if functions is None:
            return contrast @ beta
        coefficients = beta @ (mass_matrix(domain) @ functions.T)
        return np.einsum("krp,...pk->...rk", contrast, coefficients) @ functions


def random_fields(mesh: AnyMesh, count: int, random_state: int) -> tuple[np.ndarray, np.ndarray]:
    """(count, nodes) Gaussian fields h, and each one's correlation length.

    Which effects a projection shows depends on that length, so the lengths run from the mesh's
    extent down to a few node spacings. A field is a sum of random plane waves.
    """
    rng = np.random.default_rng(random_state)
    points, spacing = mesh.points, node_spacing(mesh)
    extent = np.ptp(points, axis=0).max()
    lengths = np.geomspace(extent, max(min(2 * spacing, extent), extent / 30), SCALES)
    centred = points - (points.min(axis=0) + points.max(axis=0)) / 2
    fields = np.empty((count, len(points)))
    for scale, length in enumerate(lengths):
        phases = (centred @ rng.normal(0, 1 / length, (points.shape[1], WAVES))).astype(np.float32)
        amplitudes = rng.normal(size=(len(fields[scale::SCALES]), 2 * WAVES))
        fields[scale::SCALES] = amplitudes @ np.hstack([np.cos(phases), np.sin(phases)]).T
    return fields, lengths[np.arange(count) % SCALES]


def z_scores(p_values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Normal scores of the F tests of (r, nodes) gaps: signed for one row, else the upper tail."""
    clipped = np.clip(p_values, SMALLEST_P, 1 - 1e-16)
    if len(gaps) == 1:
        return -special.ndtri(clipped / 2) * np.sign(gaps[0])
    return -special.ndtri(clipped)
