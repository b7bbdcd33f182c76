"""VTK's unstructured grids, for ParaView."""

from collections.abc import Mapping
from pathlib import Path
from xml.sax.saxutils import escape

import meshio
import numpy as np

from fcpca.fem.geometry import in_space
from fcpca.fem.mesh import Mesh


def write_vtu(path: Path, mesh: Mesh, arrays: Mapping[str, np.ndarray]) -> None:
    """The mesh in its own coordinates, with a point array for each name."""
    cells = [("tetra" if mesh.dimension == 3 else "triangle", mesh.cells)]
    # meshio puts names into the XML as they are.
    named = {_attribute(name): values for name, values in arrays.items()}
    meshio.vtu.write(str(path), meshio.Mesh(in_space(mesh.points), cells, point_data=named))


def _attribute(text: str) -> str:
    escaped = escape(text, {'"': "&quot;", "\t": "&#9;", "\n": "&#10;"})
    return escaped.encode("ascii", "xmlcharrefreplace").decode()
