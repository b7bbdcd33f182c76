"""The part of a mesh that the data reach."""

from dataclasses import dataclass

import numpy as np

from fcpca.fem.locate import interpolation_matrix, locate_on
from fcpca.fem.mesh import Mesh
from fcpca.fem.smoother import Smoother
from fcpca.fem.topology import observed_part, pieces, submesh


@dataclass(frozen=True)
class Domain:
    smoother: Smoother
    nodes: np.ndarray  # of the whole mesh, that the smoother's mesh keeps
    columns: np.ndarray  # of the maps, that the smoother takes as its data


class Domains:
    """Makes the domain of a set of maps. Successive fits on one domain share factorisations."""

    def __init__(
        self, mesh: Mesh, locations: np.ndarray | None = None, keep_bytes: float = 0
    ) -> None:
        self.mesh, self.locations, self._keep_bytes = mesh, locations, keep_bytes
        self._latest: dict[bytes, Domain] = {}

    def of(self, observed: np.ndarray) -> Domain:
        """The domain for maps in which some unit has each of the `observed` columns."""
        key = observed.tobytes()
        if key not in self._latest:
            self._latest.clear()
            if self.locations is None:
                self._latest[key] = self._at_nodes(observed)
            else:
                self._latest[key] = self._at_locations(self.locations, np.flatnonzero(observed))
        return self._latest[key]

    def _at_nodes(self, observed: np.ndarray) -> Domain:
        mesh, nodes = observed_part(self.mesh, observed)
        return Domain(Smoother(mesh, keep_bytes=self._keep_bytes), nodes, nodes)

    def _at_locations(self, locations: np.ndarray, columns: np.ndarray) -> Domain:
        cells, weights = locate_on(self.mesh, locations[columns])
        basis = interpolation_matrix(self.mesh.cells[cells], weights, len(self.mesh.points))
        piece = pieces(self.mesh)
        mesh, nodes = submesh(
            self.mesh, np.isin(piece[self.mesh.cells[:, 0]], piece[basis.indices])
        )
        return Domain(Smoother(mesh, basis[:, nodes], self._keep_bytes), nodes, columns)
