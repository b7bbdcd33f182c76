"""The data of the page's rotatable view. assets/viewer.js draws it."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from fcpca.domains.surface import Surface
from fcpca.fem.topology import outer_triangles
from fcpca.imaging.sheets import vertex_normals
from fcpca.report.brain import BrainPainter
from fcpca.report.colours import LEVELS, Scale, colour_limit, signed
from fcpca.report.outside import Shell, joined
from fcpca.report.page import Page
from fcpca.report.views import known_average

NO_DATA, NO_DATA_GREY = LEVELS, 0.72  # the lower byte values index the colour scale
BOUNDARY = "the mesh's boundary"  # an alternative to the template's cortex, which stands for it
TOP = 32767  # of a 16-bit coordinate


def add_viewer(page: Page, painter: BrainPainter, maps: Mapping[str, np.ndarray]) -> None:
    """A section that shows each (nodes,) map in 3D, if the domain has a surface in space."""
    if not painter.is_flat and (parts := _parts(painter)):
        page.section("3D view")
        page.text("Drag, or use the arrow keys, to rotate.")
        page.viewer(_viewer_data(painter, parts, maps))


def _parts(painter: BrainPainter) -> dict[str, Shell]:
    """What can be shown alone: each surface of the figures, and all solids together."""
    domain = painter.domain.dense
    parts = {f"{shell.side or 'surface'} only": shell for shell in painter.shells}
    solids = [
        outer_triangles(part.mesh) + nodes.start
        for part, nodes in domain
        if len(part.cells) and not isinstance(part, Surface)
    ]
    if solids:
        is_covered = parts and not any(isinstance(part, Surface) for part in domain.structures)
        used, triangles = np.unique(np.vstack(solids), return_inverse=True)
        points, picks = domain.points[used], sparse.eye_array(len(domain.points), format="csr")
        shape = points, points, triangles.reshape(-1, 3)
        parts[BOUNDARY if is_covered else "without the cortex"] = Shell(
            *shape, picks[used], np.zeros(len(used))
        )
    return parts


def _viewer_data(
    painter: BrainPainter, parts: Mapping[str, Shell], maps: Mapping[str, np.ndarray]
) -> dict[str, Any]:
    """The surfaces, folded and inflated, and each map on them; quantised and in base64."""
    whole = joined(list(parts.values()))
    can_inflate = any(own.points is not own.folded for own in parts.values())
    centre = (whole.folded.min(axis=0) + whole.folded.max(axis=0)) / 2
    shapes = np.array([whole.folded, whole.points][: 1 + can_inflate]) - centre
    normals = np.array([vertex_normals(points, whole.triangles) for points in shapes])

    shown = []
    for name, field in maps.items():
        painted = painter.domain.painted(field)
        scale = Scale.of(painted, painter.style.colormap, colour_limit(painted))
        values = known_average(painted, whole.from_nodes)
        levels = np.where(np.isnan(values), NO_DATA, scale.levels(values))
        ends = [signed(scale.low), signed(scale.high)]
        shown.append(
            {"name": name, "ends": ends, "limit": scale.high, "levels": _packed(levels, "u1")}
        )
    palette = Scale.of(np.zeros(1), painter.style.colormap, 1).palette
    bounds = np.cumsum([0, *(len(own.triangles) for own in parts.values())]).tolist()
    first = {"name": "everything", "first": 0, "last": bounds[-1]}
    if BOUNDARY in parts:
        first |= {"name": "the cortex", "last": bounds[-2]}
    is_small = len(whole.points) < 2**16
    return {
        "points": _packed(np.rint(shapes / np.linalg.norm(shapes, axis=2).max() * TOP), "<i2"),
        "normals": _packed(np.rint(normals * 127), "i1"),
        "canInflate": can_inflate,
        "triangles": _packed(whole.triangles, "<u2" if is_small else "<u4"),
        "isSmall": is_small,
        "parts": [first]
        + [{"name": n, "first": bounds[k], "last": bounds[k + 1]} for k, n in enumerate(parts)],
        "palette": _packed(255 * np.vstack([palette, [NO_DATA_GREY] * 3]), "u1"),
        "maps": shown,
    }


def _packed(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()
