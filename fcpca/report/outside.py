"""Views of a domain from outside: an inflated cortex where there is one, else its own surface."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.special import expit

from fcpca.domains.domain import Domain
from fcpca.domains.surface import Surface
from fcpca.domains.templates import fslr_domain
from fcpca.fem.locate import interpolation_matrix
from fcpca.fem.mesh import Mesh
from fcpca.fem.topology import outer_triangles
from fcpca.imaging.sheets import inflate, is_closed
from fcpca.models.clusters import neighbours
from fcpca.report.style import ViewName
from fcpca.report.views import PLAIN, Frame, View, cut_view, surface_view

PIXELS = 560  # along the longest side
CAMERAS = {"dorsal": "top", "ventral": "bottom", "anterior": "front", "posterior": "back"}
OPPOSITE = {"left": "right", "right": "left"}
SULCAL_SHADE = 0.22  # how much darker a sulcus is
MOST_TO_INFLATE = 42_000  # vertices; the time grows with their square
MIDLINE_GAP = 0.035  # of the width: where the medial cortex lies in a volume
REACH = 3.0  # mm: how far from a volume mesh the template's cortex still takes its values
ROUNDS, FILLED = 2, 4  # steps along the cortex: of averaging over seams, and into a gap
LEAST_CORTEX = 0.7  # the share of that cortex which a volume mesh must reach, to be shown on it


@dataclass(frozen=True)
class Shell:
    """A surface to draw on."""

    points: np.ndarray  # inflated, if it can be
    folded: np.ndarray
    triangles: np.ndarray
    from_nodes: sparse.csr_array  # (vertices, the domain's nodes)
    sulcal: np.ndarray  # (vertices,): from 0 on a gyrus to 1 in a sulcus
    side: str | None = None


def shells_of(domain: Domain, in_mni: bool) -> list[Shell]:
    """Its surfaces, or else the template's cortex if the domain covers that."""
    if (shells := _surfaces(domain)) or not in_mni:
        return shells
    if solid := _solid(domain):
        return _template_cortex(partial(_sampling, solid), ROUNDS)
    return _template_cortex(partial(_nearest, domain.points), 0)


def outside_views(
    domain: Domain, shells: list[Shell], names: Sequence[ViewName] | None
) -> list[View]:
    """The named views, or those that suit the domain."""
    if shells and not np.ptp(domain.points[:, 2]):
        top = _view("", joined(shells), "top")  # a plane gets no anatomical letters or shade
        return [replace(top, frame=replace(top.frame, ends=""), light=1)]
    if not shells:
        return (
            _solid_views(solid, names or ("lateral", "medial")) if (solid := _solid(domain)) else []
        )
    if any(shell.side is None for shell in shells):
        whole, names = joined(shells), names or ("dorsal", "posterior", "lateral")
        cameras: dict[str, str] = {name: CAMERAS[name] for name in names if name in CAMERAS}
        if len(cameras) < len(names):
            cameras = {"left": "left"} | cameras | {"right": "right"}
        return [_view(title, whole, camera) for title, camera in cameras.items()]
    names, by_side = names or ("lateral", "medial"), {shell.side: shell for shell in shells}
    views = [
        _view(f"{side} {name}", by_side[side], side if name == "lateral" else OPPOSITE[side])
        for side, name in _in_pairs(names)
        if side in by_side
    ]
    return views + [_view(n, joined(shells), CAMERAS[n]) for n in names if n in CAMERAS]


def _solid(domain: Domain) -> Mesh | None:
    return mesh if isinstance(mesh := domain.mesh, Mesh) and mesh.dimension == 3 else None


def _in_pairs(names: Sequence[ViewName]) -> list[tuple[str, str]]:
    order = [("left", "lateral"), ("left", "medial"), ("right", "medial"), ("right", "lateral")]
    return [(side, name) for side, name in order if name in names]


def _view(title: str, shell: Shell, camera: str) -> View:
    frame = Frame.around(shell.points, camera, np.ptp(shell.points, axis=0).max() / PIXELS)
    view = surface_view(title, frame, shell.points, shell.triangles)
    sulcal = view.interpolate @ shell.sulcal
    return replace(
        view,
        from_nodes=shell.from_nodes,
        # Colours are only half as much darkened as bare cortex, so that they can still be read.
        light=view.light * (1 - SULCAL_SHADE / 2 * sulcal),
        plain=PLAIN * (1 - SULCAL_SHADE * sulcal),
    )


def _surfaces(domain: Domain) -> list[Shell]:
    every_node = sparse.eye_array(len(domain.points), format="csr")
    return [
        _shell(part, every_node[nodes], may_inflate=not domain.unfolded)
        for part, nodes in domain
        if isinstance(part, Surface)
    ]


def _shell(surface: Surface, from_domain: sparse.csr_array, may_inflate: bool = False) -> Shell:
    """`from_domain` is (the surface's nodes, the domain's nodes)."""
    points, triangles, from_nodes, depth = surface.display()
    folded = points if surface.inflated is None else surface.outline().points
    is_folded_cortex = may_inflate and surface.side and depth is None
    if is_folded_cortex and len(points) <= MOST_TO_INFLATE and is_closed(Mesh(points, triangles)):
        points, depth = inflate(Mesh(points, triangles))
    sulcal = np.zeros(len(points))
    if depth is not None:
        sulcal = expit(5 * (depth - np.median(depth)) / (depth.std() or 1))
    return Shell(points, folded, triangles, from_nodes @ from_domain, sulcal, surface.side)


def _template_cortex(
    sampling: Callable[[np.ndarray], sparse.csr_array], rounds: int
) -> list[Shell]:
    """The fsLR cortex, with the values that a domain in MNI space has at its mid-thickness."""
    cortex = fslr_domain()
    weights = sampling(cortex.points)
    if np.mean(np.diff(weights.indptr) > 0) < LEAST_CORTEX:
        return []
    return [
        _shell(part, _mended(weights[nodes], part.mesh, rounds))
        for part, nodes in cortex
        if isinstance(part, Surface)
    ]


def _mended(weights: sparse.csr_array, cortex: Mesh, rounds: int) -> sparse.csr_array:
    """(vertices, nodes) weights without pinholes, and without seams after `rounds` of averaging.

    Both arise where a coarse mesh misses the template's cortex, and say nothing of the data.
    """
    links = neighbours(cortex) + sparse.eye_array(len(cortex.points))
    for step in range(FILLED + rounds):
        is_changed = (np.diff(weights.indptr) == 0) | (step >= FILLED)
        around = sparse.diags_array(1.0 * is_changed) @ links @ weights
        weights = around + sparse.diags_array(1.0 * ~is_changed) @ weights
        totals = weights.sum(axis=1)
        weights = sparse.csr_array(sparse.diags_array(1 / np.where(totals, totals, 1)) @ weights)
    return weights


def _nearest(voxels: np.ndarray, points: np.ndarray) -> sparse.csr_array:
    """(points, voxels): 1 at the nearest of the (voxels, 3) centres, within twice `REACH`."""
    nearest = KDTree(voxels).query(points, distance_upper_bound=2 * REACH)[1]
    return sparse.eye_array(len(voxels) + 1, len(voxels), format="csr")[nearest]


def _sampling(solid: Mesh, points: np.ndarray) -> sparse.csr_array:
    """(points, nodes) weights in the best of a few near tetrahedra; none beyond `REACH`."""
    corners = solid.points[solid.cells]
    near = KDTree(corners.mean(axis=1)).query(points, [1, 2, 3])[1].clip(max=len(corners) - 1)
    edges = (corners[near, 1:] - corners[near, :1]).mT
    weights = np.linalg.solve(edges, (points[:, None] - corners[near, 0])[..., None])[..., 0]
    weights = np.concatenate([1 - weights.sum(axis=2, keepdims=True), weights], axis=2)
    best = np.arange(len(points)), weights.min(axis=2).argmax(axis=1)
    cells, weights = near[best], weights[best].clip(0)
    weights /= weights.sum(axis=1, keepdims=True)
    gaps = np.linalg.norm(np.einsum("ij,ijk->ik", weights, corners[cells]) - points, axis=1)
    weights[gaps > REACH] = 0
    found = interpolation_matrix(solid.cells[cells], weights, len(solid.points))
    found.eliminate_zeros()
    return found


def joined(shells: Sequence[Shell]) -> Shell:
    """All as one. Inflated hemispheres are moved apart, since they would overlap."""
    points = []
    for shell in shells:
        x = shell.points[:, 0]
        shift = {"left": -1 - x.max(), "right": 1 - x.min()}.get(shell.side or "", 0)
        points.append(shell.points + np.array([shift, 0, 0]))
    starts = np.cumsum([0, *map(len, points)])
    return Shell(
        np.vstack(points),
        np.vstack([shell.folded for shell in shells]),
        np.vstack([shell.triangles + start for shell, start in zip(shells, starts, strict=False)]),
        sparse.vstack([shell.from_nodes for shell in shells], format="csr"),
        np.concatenate([shell.sulcal for shell in shells]),
    )


def _solid_views(solid: Mesh, names: Sequence[ViewName]) -> list[View]:
    """Its boundary; for a medial view, it is cut open just beside the midline."""
    points, boundary = solid.points, outer_triangles(solid)
    extent = np.ptp(points, axis=0)
    pixel = extent.max() / PIXELS

    def whole(title: str, camera: str) -> View:
        return surface_view(title, Frame.around(points, camera, pixel), points, boundary, True)

    def cut(side: str) -> View:
        share = 0.5 + (MIDLINE_GAP if side == "right" else -MIDLINE_GAP)
        frame = Frame.around(points, OPPOSITE[side], pixel, points.min(axis=0) + share * extent)
        return cut_view(f"{side} medial", frame, solid, boundary)

    views = [
        whole(f"{side} lateral", side) if name == "lateral" else cut(side)
        for side, name in _in_pairs(names)
    ]
    return views + [whole(name, CAMERAS[name]) for name in names if name in CAMERAS]
