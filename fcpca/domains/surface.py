"""A triangle mesh whose nodes are the vertices of the data."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fcpca.domains.structure import Display, Structure
from fcpca.errors import InputError
from fcpca.fem.mesh import Mesh
from fcpca.io.cifti import BrainModel
from fcpca.io.scans import SurfaceScan


@dataclass(frozen=True, kw_only=True, eq=False)
class Surface(Structure):
    """A hemisphere's cortex, any other surface, or a plane."""

    inflated: np.ndarray | None = None  # (vertices, 3), for figures
    depth: np.ndarray | None = None  # (vertices,), positive in the sulci

    @property
    def n_vertices(self) -> int:
        return len(self.points)

    @property
    def vertices(self) -> np.ndarray:
        """(nodes,): the vertex of the data at which each node lies."""
        return np.arange(len(self.points))

    @property
    def from_nodes(self) -> sparse.csr_array:
        """(vertices, nodes) weights that carry a field to the vertices of the data."""
        count = len(self.points)
        places = self.vertices, np.arange(count)
        return sparse.csr_array((np.ones(count), places), shape=(self.n_vertices, count))

    def from_vertices(self, scan: SurfaceScan, n_sides: int) -> np.ndarray:
        return scan.take(self.side_in(scan, n_sides), self.vertices)

    def side_in(self, scan: SurfaceScan, n_sides: int) -> str | None:
        """Which of the scan's sides is this surface's. Raises unless it has these vertices."""
        side, counts = self.side, scan.counts
        if side not in counts and n_sides == len(counts) == 1 and None in (side, *counts):
            side = next(iter(counts))
        if not counts:
            raise InputError("it holds no cortical vertices. Use mesh.template: grayordinates.")
        if side not in counts:
            held = " and ".join(name or "one" for name in counts)
            needed = f"the {side}" if side else "one, of unknown side"
            if n_sides == 2:
                needed = "both"
            raise InputError(
                f"it holds the {held} hemisphere, and the mesh is {needed}. Give the data as "
                "{left: …, right: …} and the mesh as [left, right], or one side of each."
            )
        if counts[side] != self.n_vertices:
            raise InputError(
                f"it has {counts[side]:,} vertices where the mesh has {self.n_vertices:,}. Use "
                "the surface that the data were resampled to."
            )
        return side

    def outline(self) -> Mesh:
        return self.mesh

    def brain_model(self) -> BrainModel | None:
        return BrainModel(self.name, self.vertices, self.n_vertices) if self.side else None

    def display(self) -> Display:
        """The surface on which to draw it."""
        outline = self.outline()
        points = outline.points if self.inflated is None else self.inflated
        return Display(points, outline.cells, self.from_nodes, self.depth)
