"""Laplacian smoothing of values observed at a mesh's nodes or at scattered locations."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from fcpca.fem.assembly import mass_matrix, node_spacing, penalty_operator
from fcpca.fem.compound import AnyMesh
from fcpca.fem.mesh import Mesh
from fcpca.fem.solver import PenalisedSystem
from fcpca.widths import Width

EXACT_TRACE_UP_TO = 1000
TRACE_PROBES = 32


class Smoother:
    """Minimises ‖z − Ψf‖² + λ ∫ (Δf)². The hat matrix Sλ takes z to Ψf.

    `basis` is Ψ, (n, nodes), or None for data at the nodes. Every node must have a mass, and
    every piece of the mesh must have data. Arrays hold one observation or field per row.
    """

    def __init__(
        self, mesh: AnyMesh, basis: sparse.csr_array | None = None, keep_bytes: float = 0
    ) -> None:
        self.mesh, self.basis = mesh, basis
        self.mass, self._operator = mass_matrix(mesh), penalty_operator(mesh)
        self.n_data = len(mesh.points) if basis is None else basis.shape[0]
        self._keep_bytes = keep_bytes

    @cached_property
    def system(self) -> PenalisedSystem:
        """The system in which all data weigh the same."""
        return self.weighted_system(np.ones(self.n_data), self._keep_bytes)

    def weighted_system(self, weights: np.ndarray, keep_bytes: float = 0) -> PenalisedSystem:
        """The system whose data block is Ψᵀ diag(weights) Ψ."""
        data = sparse.diags_array(weights)
        if self.basis is not None:
            data = self.basis.T @ data @ self.basis
            data = (data + data.T) / 2
        return PenalisedSystem(data, self._operator, self.mass, keep_bytes)

    def roughly_fitted(self, smoothing: float, values: np.ndarray) -> np.ndarray:
        """Sλ z to four or five digits, which is enough to compare one λ with another."""
        return self.evaluate(self.system.solve(smoothing, self.load(values), rough=True))

    def evaluate(self, fields: np.ndarray) -> np.ndarray:
        """Ψf: (..., nodes) to (..., n)."""
        return fields if self.basis is None else fields @ self.basis.T

    def load(self, values: np.ndarray) -> np.ndarray:
        """Ψᵀz: (..., n) to (..., nodes)."""
        return values if self.basis is None else values @ self.basis

    def fields(self, smoothing: float, values: np.ndarray) -> np.ndarray:
        """The minimisers f, (k, nodes), for (k, n) values."""
        return self.system.solve(smoothing, self.load(values))

    def fitted(self, smoothing: float, values: np.ndarray) -> np.ndarray:
        """Sλ z, (k, n), for (k, n) values."""
        return self.evaluate(self.fields(smoothing, values))

    def roughness(self, fields: np.ndarray) -> np.ndarray:
        """∫ Δf Δg = fᵀ R1ᵀ R0⁻¹ R1 g between the (k, nodes) fields, (k, k)."""
        loads, jacobi = fields @ self._operator.T, sparse.diags_array(1 / self.mass.diagonal())
        return loads @ np.transpose([cg(self.mass, row, rtol=1e-12, M=jacobi)[0] for row in loads])

    def trace_probes(self, random_state: int) -> np.ndarray:
        """Rows u such that Σ uᵀ A u is the trace of A: exactly for small n, else on average."""
        if self.n_data <= EXACT_TRACE_UP_TO:
            return np.eye(self.n_data)
        signs = np.random.default_rng(random_state).choice([-1, 1], (TRACE_PROBES, self.n_data))
        return signs / np.sqrt(TRACE_PROBES)

    def edf(self, smoothing: float, random_state: int) -> float:
        """Equivalent degrees of freedom: the trace of Sλ."""
        probes = self.trace_probes(random_state)
        return float(np.einsum("ij,ij", probes, self.fitted(smoothing, probes)))

    @cached_property
    def _measure_per_datum(self) -> float:
        return float(self.mass.sum()) / self.n_data

    @cached_property
    def spacing(self) -> float:
        """Typical distance between nodes or between data, whichever is larger."""
        dimension = self.mesh.dimension if isinstance(self.mesh, Mesh) else 3
        nodes_per_datum = max(len(self.mesh.points) / self.n_data, 1)
        return node_spacing(self.mesh) * nodes_per_datum ** (1 / dimension)

    def length_scale(self, smoothing: float) -> float:
        """(λ · measure / n)^¼, in the mesh's unit: waves of length 2π times this are halved."""
        return float((smoothing * self._measure_per_datum) ** 0.25)

    def smoothing_at(self, length_scale: float) -> float:
        """The λ that has this length scale."""
        return length_scale**4 / self._measure_per_datum

    def weight_of(self, amount: float | Width) -> float:
        """The λ of an amount of smoothing, which may be a λ already."""
        return self.smoothing_at(amount.length_scale) if isinstance(amount, Width) else amount
