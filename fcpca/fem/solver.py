"""The penalised solve that every model uses (Arnone et al., Proposition 2)."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from hashlib import sha1

import numpy as np
from scipy import sparse

from fcpca import machine
from fcpca.errors import InputError
from fcpca.fem.backends import Backend, Solve, available_backends

BACKWARD_ERROR = 1e-12
REFINEMENTS = 3
ROUGH_ERROR, ROUGH_FROM = 2e-5, 5000  # of a solution; and the nodes from which it saves time
SPARE = 8  # free memory, in factorisations, below which none is kept for later
BATCH, ROUGH_BATCH = 32, 128  # right-hand sides: wider batches gain little, and take fresh memory


class PenalisedSystem:
    """Solves (D + λ R1ᵀ R0⁻¹ R1) f = b + λ R1ᵀ R0⁻¹ u without forming the dense penalty, as

        [ D       √λ R1ᵀ ] [f]   [ b  ]
        [ √λ R1   −R0    ] [g] = [√λ u]

    `data` is D, such as ΨᵀΨ; `operator` is R1; `mass` is R0. All are (nodes, nodes).
    Factorisations are kept for reuse within `keep_bytes`; the latest always is. A system that
    is `like` an earlier one in its pattern shares that one's symbolic analysis.
    """

    def __init__(
        self,
        data: sparse.sparray,
        operator: sparse.sparray,
        mass: sparse.sparray,
        keep_bytes: float = 0,
        like: "PenalisedSystem | None" = None,
    ) -> None:
        # Scaling g by R0's diagonal frees the matrix of the mesh's length unit.
        self._scale = mass.diagonal() ** -0.5
        scale = sparse.diags_array(self._scale)
        self._data, self._operator, self._mass = data, scale @ operator, scale @ mass @ scale
        self._mass = (self._mass + self._mass.T) / 2
        pattern = self._matrix(1.0)
        self._pattern: bytes = sha1(np.r_[pattern.indptr, pattern.indices].data).digest()
        if like is not None and like._pattern == self._pattern:
            self._backends: list[Backend] = like._backends
        else:
            links = abs(data) + abs(operator) + abs(operator.T) + abs(mass)
            self._backends = available_backends(pattern, sparse.csr_array(links))
        self._keep_bytes = keep_bytes
        self._factors: dict[tuple[float, bool], _CheckedFactor] = {}  # by λ, and whether rough
        self._wanted: set[float] = set()

    def solve(
        self,
        smoothing: float,
        loads: np.ndarray,
        forcing: np.ndarray | None = None,
        rough: bool = False,
    ) -> np.ndarray:
        """f for each row b of the (k, nodes) `loads`. The `forcing` u joins the first row only.

        A `rough` solution is good to four or five digits, and takes half the time and memory.
        """
        k, n = loads.shape
        rough = rough and n >= ROUGH_FROM
        factor = self._factor(smoothing, rough)
        # The solvers keep each node's values together, and so does the result: no transposing.
        fields = np.empty((n, k))
        batch = math.ceil(k / math.ceil(k / (ROUGH_BATCH if rough else BATCH))) if k else 1
        right = np.zeros((2 * n, min(batch, k)), np.float32 if rough else float)
        if forcing is not None:
            right[n:, 0] = np.sqrt(smoothing) * self._scale * forcing
        for start in range(0, k, batch):
            right = np.ascontiguousarray(right[:, : k - start])
            right[:n] = loads[start : start + batch].T
            fields[:, start : start + batch] = factor.solve(right)[:n]
            right[n:, 0] = 0
        return fields.T

    def keep(self, smoothings: Iterable[float]) -> None:
        """Name the λ that will be asked for again. Their factorisations stay, if memory allows."""
        self._wanted = set(smoothings)

    def release(self) -> None:
        """Free every kept factorisation."""
        self._factors.clear()

    def _matrix(self, smoothing: float) -> sparse.csc_array:
        coupling = np.sqrt(smoothing) * self._operator
        blocks = [[self._data, coupling.T], [coupling, -self._mass]]
        matrix = sparse.block_array(blocks, format="csc")
        matrix.eliminate_zeros()
        matrix.sum_duplicates()  # which also sorts each column
        return matrix

    def _factor(self, smoothing: float, rough: bool) -> "_CheckedFactor":
        key = smoothing, rough
        if key not in self._factors:
            size = self._backends[0].memory()
            room = self._keep_bytes - size / (1 + rough)
            # The earliest are the likeliest to be asked for again.
            for other, is_rough in list(self._factors):
                room -= size / (1 + is_rough)
                is_wanted = other in self._wanted and not is_rough
                if room < 0 and not (is_wanted and machine.available_memory() > SPARE * size):
                    del self._factors[other, is_rough]
            kind = _RoughFactor if rough else _CheckedFactor
            self._factors[key] = kind(self._matrix(smoothing), self._backends)
        return self._factors[key]


class _CheckedFactor:
    """A factorisation that checks each solve, refines it, and else yields to the next backend."""

    def __init__(self, matrix: sparse.csc_array, backends: list[Backend]) -> None:
        self._matrix, self._magnitudes = matrix, abs(matrix)
        self._backends: Iterator[Backend] = iter(backends)
        self._solve: Solve | None = None

    def solve(self, right: np.ndarray) -> np.ndarray:
        while True:
            self._solve = self._solve or self._next_factorisation()
            solution = self._solve(right)
            for _ in range(REFINEMENTS):
                if self._is_accurate(solution, right):
                    return solution
                solution = solution + self._solve(right - self._matrix @ solution)
            self._solve = None

    def _next_factorisation(self) -> Solve:
        for backend in self._backends:
            _require_memory(backend.memory(), n_nodes=self._matrix.shape[0] // 2)
            try:
                return backend.factor(self._matrix)
            except RuntimeError:
                continue
        raise InputError(
            "The penalised system is singular to working precision. Use a less extreme smoothing, "
            "and check that every piece of the mesh has data."
        )

    def _is_accurate(self, solution: np.ndarray, right: np.ndarray) -> bool:
        x, b = _mixed(solution, right)
        residual = np.abs(self._matrix @ x - b).sum()
        scale = (self._magnitudes @ np.abs(x) + np.abs(b)).sum()
        return bool(np.isfinite(scale) and residual <= BACKWARD_ERROR * scale)


class _RoughFactor(_CheckedFactor):
    """In single precision, for as long as a step of refinement shows that to be close enough."""

    def __init__(self, matrix: sparse.csc_array, backends: list[Backend]) -> None:
        super().__init__(matrix, backends)
        self._single: Solve | None = None
        _require_memory(backends[0].memory(), n_nodes=matrix.shape[0] // 2)
        with suppress(RuntimeError):
            self._single = backends[0].factor(matrix.astype(np.float32))

    def solve(self, right: np.ndarray) -> np.ndarray:
        if self._single:
            solution, n = self._single(right), len(right) // 2
            x, b = _mixed(solution, right)
            error = self._single((b - self._matrix @ x).astype(np.float32)[:, None])
            if np.abs(error[:n]).sum() <= ROUGH_ERROR * np.abs(x[:n]).sum() < np.inf:
                return solution
            self._single = None
        return super().solve(right.astype(float))


def _mixed(solution: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One random mixture of the columns of each, so that one product tests them all."""
    sizes = np.sqrt(np.einsum("ij,ij->j", right, right, dtype=float))
    mixture = np.random.default_rng(0).uniform(1, 2, len(sizes)) / np.where(sizes, sizes, 1)
    return np.einsum("ij,j->i", solution, mixture), np.einsum("ij,j->i", right, mixture)


def _require_memory(needed: int, n_nodes: int) -> None:
    work = f"Factorising a mesh of {n_nodes:,} nodes"
    machine.require_memory(needed, work, "use a coarser mesh (a larger mesh.spacing)")
