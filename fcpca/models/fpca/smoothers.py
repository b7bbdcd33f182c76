"""The smoother on the part of a mesh that the data reach."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fcpca.fem.compound import AnyMesh
from fcpca.fem.smoother import Smoother
from fcpca.fem.topology import observed_part, pieces
from fcpca.models.fpca.residual import BAND_ROWS, observed_mean, row_slices
from fcpca.widths import Width


@dataclass(frozen=True)
class ObservedPart:
    """A smoother, and where its nodes and data lie in the whole mesh and in the maps."""

    smoother: Smoother
    nodes: np.ndarray  # of the whole mesh, that the smoother's mesh keeps
    columns: np.ndarray  # of the maps, that the smoother takes as its data


class Smoothers:
    """Makes the smoother for a set of maps. Successive fits on one part share factorisations.

    `basis` is Ψ, (n, nodes), which takes a field to a map's n values, or None for maps at the
    nodes. Factorisations are kept for reuse within `keep_bytes`.
    """

    def __init__(
        self, mesh: AnyMesh, basis: sparse.csr_array | None = None, keep_bytes: float = 0
    ) -> None:
        self.mesh, self._basis, self._keep_bytes = mesh, basis, keep_bytes
        self._latest: dict[bytes, ObservedPart] = {}

    def observing(self, observed: np.ndarray) -> ObservedPart:
        """The part for maps in which some unit has each column of the (n,) mask `observed`."""
        key = observed.tobytes()
        if key not in self._latest:
            self._latest.clear()
            self._latest[key] = self._part(observed)
        return self._latest[key]

    def _part(self, observed: np.ndarray) -> ObservedPart:
        if self._basis is None:
            mesh, nodes = observed_part(self.mesh, observed)
            return ObservedPart(Smoother(mesh, keep_bytes=self._keep_bytes), nodes, nodes)
        columns, piece = np.flatnonzero(observed), pieces(self.mesh)
        basis = self._basis[columns]
        mesh, nodes = observed_part(self.mesh, np.isin(piece, piece[basis.indices]))
        return ObservedPart(Smoother(mesh, basis[:, nodes], self._keep_bytes), nodes, columns)


def smooth_maps(mesh: AnyMesh, maps: np.ndarray, amount: float | Width) -> np.ndarray:
    """(units, nodes) maps, smoothed, as float32. A gap takes the mean's values, and stays NaN."""
    mean = observed_mean(maps)
    part = Smoothers(mesh).observing(np.isfinite(mean))
    smoothing, smoothed = part.smoother.weight_of(amount), np.full(maps.shape, np.nan, np.float32)
    for rows in row_slices(maps, BAND_ROWS):
        band = maps[rows][:, part.columns]
        fitted = part.smoother.fitted(smoothing, np.where(np.isnan(band), mean[part.columns], band))
        smoothed[rows, part.columns] = np.where(np.isnan(band), np.nan, fitted)
    return smoothed
