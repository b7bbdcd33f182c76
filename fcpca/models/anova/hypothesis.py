"""The null hypothesis K β = C (section 3)."""

from dataclasses import dataclass

import numpy as np

from fcpca.errors import InputError
from fcpca.fem.assembly import mass_matrix
from fcpca.fem.compound import AnyMesh
from fcpca.fem.eigen import laplacian_eigenpairs


@dataclass(frozen=True)
class Hypothesis:
    """That the contrast of the p effects equals the null maps."""

    contrast: np.ndarray  # (r, p); or (K, r, p), with a matrix for each of the first K directions
    null: np.ndarray | None = None  # (r, nodes); None stands for zero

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
