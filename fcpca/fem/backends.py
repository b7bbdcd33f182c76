"""Sparse direct solvers for a family of symmetric indefinite matrices with one pattern."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fcpca import machine

Solve = Callable[[np.ndarray], np.ndarray]
"""Solutions of (unknowns, columns) right-hand sides."""


class Backend(Protocol):
    def memory(self) -> int:
        """Bytes that one factorisation needs at its peak."""

    def factor(self, matrix: sparse.csc_array) -> Solve:
        """Factor a matrix of the pattern, sorted alike. Raises RuntimeError if that breaks down.

        The factors have the matrix's precision, and so must the right-hand sides.
        """


class Rslab:
    """Supernodal LDLᵀ, with one symbolic analysis for the whole family."""

    def __init__(self, pattern: sparse.csc_array, graph: sparse.csr_array) -> None:
        import rslab

        # With zeros that give a node's two unknowns the same neighbours, the ordering takes them
        # as one. That is about three times as quick, and adds 1% to the fill.
        self._padded = sparse.block_array([[graph, graph], [graph, graph]], format="csc")
        self._padded.sort_indices()
        self._places = np.searchsorted(_positions(self._padded), _positions(pattern))
        self._settings: dict[str, Any] = {"threads": machine.thread_count()}
        self._analysis: Any = rslab.analyze(
            self._padded, path="ldlt", ordering="metis", **self._settings
        )
        self._memory = int(self._analysis.memory_plan("float64", **self._settings)["peak_bytes"])

    def memory(self) -> int:
        return self._memory

    def factor(self, matrix: sparse.csc_array) -> Solve:
        values = np.zeros(self._padded.nnz, matrix.dtype)
        values[self._places] = matrix.data
        padded = sparse.csc_array((values, self._padded.indices, self._padded.indptr), matrix.shape)
        return self._analysis.factor(padded, **self._settings).solve_many


def _positions(matrix: sparse.csc_array) -> np.ndarray:
    """The flat place of each stored entry, column after column."""
    columns = np.repeat(np.arange(matrix.shape[1], dtype=np.int64), np.diff(matrix.indptr))
    return columns * matrix.shape[0] + matrix.indices


class SuperLU:
    """SciPy's LU, in a fill-reducing order with each node's two unknowns adjacent.

    A quasi-definite matrix needs no pivoting. Gaps in the data can call for it, at more fill.
    """

    def __init__(self, graph: sparse.csr_array, pivoting: bool) -> None:
        self._graph, self._pivoting = graph, pivoting

    @cached_property
    def _order(self) -> np.ndarray:
        nodes = _fill_reducing_order(self._graph)
        return np.column_stack([nodes, nodes + len(nodes)]).ravel()

    def memory(self) -> int:
        # SuperLU offers no forecast. Nested dissection fills as n^(4/3) in volumes and n log n
        # on surfaces, whose nodes have six neighbours; the constants come from brain meshes.
        n = self._graph.shape[0]
        fill = 26 * n ** (4 / 3) if self._graph.nnz > 7.5 * n else 25 * n * np.log(n)
        return int(16 * fill * (3 if self._pivoting else 1))

    def factor(self, matrix: sparse.csc_array) -> Solve:
        order, back = self._order, np.argsort(self._order)
        lu = splu(
            matrix[order][:, order].tocsc(),
            permc_spec="COLAMD" if self._pivoting else "NATURAL",
            diag_pivot_thresh=1.0 if self._pivoting else 0.0,
            options={"SymmetricMode": not self._pivoting},
        )
        return lambda right: lu.solve(right[order])[back]


def _fill_reducing_order(graph: sparse.csr_array) -> np.ndarray:
    """METIS's nested dissection, or minimum degree on the platforms that lack it."""
    try:
        import pymetis
    except ImportError:
        options = {"SymmetricMode": True}
        dominant = sparse.diags_array(graph.sum(axis=1)) + graph
        lu = splu(dominant.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        return np.argsort(lu.perm_c)
    links = (sparse.triu(graph, 1) + sparse.tril(graph, -1)).tocsr()
    adjacency = pymetis.CSRAdjacency(links.indptr, links.indices)
    return np.array(pymetis.nested_dissection(adjacency=adjacency)[0])


def available_backends(pattern: sparse.csc_array, graph: sparse.csr_array) -> list[Backend]:
    """Solvers for (2n, 2n) matrices on a mesh's (n, n) graph, from fastest to most robust."""
    fallbacks: list[Backend] = [SuperLU(graph, pivoting=False), SuperLU(graph, pivoting=True)]
    try:
        return [Rslab(pattern, graph), *fallbacks]
    except (ImportError, RuntimeError):
        return fallbacks
