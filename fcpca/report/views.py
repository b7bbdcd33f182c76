"""Views of a mesh, drawn by a z-buffer in NumPy so that no display or OpenGL is needed.

A view is a sparse map from nodes to pixels: it is computed once and then shows any number of maps.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from fcpca.fem import geometry
from fcpca.fem.locate import interpolation_matrix
from fcpca.fem.mesh import Mesh
from fcpca.imaging.grid import Grid
from fcpca.imaging.raster import rasterise, voxel_interpolator
from fcpca.imaging.sheets import vertex_normals

# The world directions of the picture's right and top.
CAMERAS = {
    "top": ((1, 0, 0), (0, 1, 0)),
    "bottom": ((-1, 0, 0), (0, 1, 0)),
    "back": ((1, 0, 0), (0, 0, 1)),
    "front": ((-1, 0, 0), (0, 0, 1)),
    "left": ((0, -1, 0), (0, 0, 1)),
    "right": ((0, 1, 0), (0, 0, 1)),
}
ENDS = {"left": "AP", "right": "PA", "bottom": "RL", "front": "RL"}  # the others have "LR"
PLAIN = 0.8  # the grey of a surface where it shows no colour
LIGHT = np.array([-0.25, 0.35, 0.9])


@dataclass(frozen=True)
class Frame:
    """A grid of pixels across the mesh. The third axis points at the viewer."""

    grid: Grid
    ends: str  # the anatomical letters of its left and right edge, if it has any

    @classmethod
    def around(
        cls, points: np.ndarray, camera: str, pixel: float, through: np.ndarray | None = None
    ) -> "Frame":
        """A frame that holds (n, 3) world points, in the plane `through` a point if given."""
        right, up = np.array(CAMERAS[camera], dtype=float)
        axes = np.column_stack([right, up, np.cross(right, up)])
        low, high = (points @ axes).min(axis=0) - 4 * pixel, (points @ axes).max(axis=0) + 4 * pixel
        low[2] = 0 if through is None else through @ axes[:, 2]
        affine = np.eye(4)
        affine[:3, :3], affine[:3, 3] = axes * pixel, axes @ low
        width, height = np.ceil((high - low)[:2] / pixel).astype(int)
        return cls(Grid((int(width), int(height), 1), affine), ENDS.get(camera, "LR"))

    def picture(self, flat: np.ndarray) -> np.ndarray:
        """Flat pixels as rows from the bottom up."""
        return flat.reshape(self.grid.shape[1], self.grid.shape[0], *flat.shape[1:])


@dataclass(frozen=True)
class View:
    """A picture of the domain that waits for its colours."""

    title: str
    frame: Frame
    pixels: np.ndarray  # the flat pixels that show the mesh
    interpolate: sparse.csr_array  # (pixels, nodes); with `from_nodes`, (pixels, vertices)
    light: np.ndarray | float = 1.0  # (pixels,), from 0 to 1
    plain: np.ndarray | float = PLAIN  # (pixels,): their grey where they get no colour
    behind: np.ndarray | None = None  # a slice's grey at every pixel of the frame; else it is white
    from_nodes: sparse.csr_array | None = None  # (vertices, nodes)

    def values(self, field: np.ndarray) -> np.ndarray:
        """A (nodes,) field at the pixels; NaN where mostly nodes without a value lie."""
        steps = [] if self.from_nodes is None else [self.from_nodes]
        return known_average(field, *steps, self.interpolate)

    def paint(self, colours: np.ndarray) -> np.ndarray:
        """The frame's flat RGB bytes, given the pixels' (pixels, 3) colours, which may be NaN."""
        canvas = np.full((self.frame.grid.size, 3), 255, np.uint8)
        if self.behind is not None:
            canvas[:] = (255 * self.behind[:, None]).astype(np.uint8)
        # A channel at a time, since NumPy is slow on rows of three.
        for channel, own in zip(canvas.T, np.transpose(colours), strict=True):
            channel[self.pixels] = np.where(np.isnan(own), self.plain, own) * (255 * self.light)
        return canvas


def known_average(field: np.ndarray, *steps: sparse.csr_array) -> np.ndarray:
    """Weights, applied in turn, over the nodes with a value; NaN where those weigh under half."""
    known = np.isfinite(field)
    total, weight = np.where(known, field, 0), 1.0 * known
    for weights in steps:
        total, weight = weights @ total, weights @ weight
    return total / np.where(weight > 0.5, weight, np.nan)


def surface_view(
    title: str,
    frame: Frame,
    points: np.ndarray,
    triangles: np.ndarray,
    is_solid: bool = False,
    clip: bool = False,
) -> View:
    """The nearest triangle at each pixel; with `clip`, the nearest behind the frame's plane.

    The boundary of a solid faces outwards, so the half of it that faces away can be skipped.
    """
    projected = frame.grid.to_voxels(points)
    if is_solid:
        triangles = triangles[geometry.normals(projected[triangles])[:, 2] > 0]
    if clip:
        triangles = triangles[projected[triangles, 2].min(axis=1) <= 0]
    pixel, cell, weights = rasterise(projected[triangles][..., :2], frame.grid.shape[:2])
    depth = np.einsum("ij,ij->i", projected[triangles, 2][cell], weights)
    if clip:
        depth[depth > 0] = np.nan
    nearest, winner = np.full(frame.grid.size, -np.inf), np.full(frame.grid.size, -1)
    np.fmax.at(nearest, pixel, depth)
    in_front = np.flatnonzero(depth == nearest[pixel])
    winner[pixel[in_front]] = in_front
    pixels = np.flatnonzero(winner >= 0)
    seen = winner[pixels]
    interpolate = interpolation_matrix(triangles[cell[seen]], weights[seen], len(points))

    normals = interpolate @ vertex_normals(projected, triangles)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
    diffuse = np.abs(normals @ LIGHT) / np.linalg.norm(LIGHT)
    light = (0.45 + 0.55 * diffuse) * _openness(frame, pixels, depth[seen])
    return View(title, frame, pixels, interpolate, light)


def slice_view(title: str, frame: Frame, mesh: Mesh) -> View:
    """The frame's plane through a volume mesh."""
    pixels, interpolate = voxel_interpolator(mesh, frame.grid)
    return View(title, frame, pixels, interpolate)


def cut_view(title: str, frame: Frame, mesh: Mesh, boundary: np.ndarray) -> View:
    """A volume cut open at the frame's plane."""
    face, behind = (
        slice_view(title, frame, mesh),
        surface_view(title, frame, mesh.points, boundary, is_solid=True, clip=True),
    )
    shown = ~np.isin(behind.pixels, face.pixels)
    return View(
        title,
        frame,
        np.r_[face.pixels, behind.pixels[shown]],
        sparse.vstack([face.interpolate, behind.interpolate[shown]], format="csr"),
        np.r_[np.full(len(face.pixels), 0.93), 0.9 * np.asarray(behind.light)[shown]],
    )


def ribbon_view(
    title: str, frame: Frame, points: np.ndarray, triangles: np.ndarray, width: float
) -> View:
    """Where a surface crosses the frame's plane, as a band `width` pixels wide."""
    projected = frame.grid.to_voxels(points)
    crossing = triangles[np.ptp((projected[triangles, 2] > 0).astype(int), axis=1) > 0]
    edges = np.stack([crossing, np.roll(crossing, 1, axis=1)], axis=2).reshape(-1, 2)
    edges = edges[np.diff(projected[edges, 2] > 0, axis=1)[:, 0]]  # two for each triangle, in order
    heights = projected[edges, 2]
    share = heights[:, 0] / (heights[:, 0] - heights[:, 1])
    ends = interpolation_matrix(edges, np.column_stack([1 - share, share]), len(points))
    lengths = np.linalg.norm((ends[::2] - ends[1::2]) @ projected, axis=1)
    steps = np.linspace(0, 1, int(min(lengths.max(initial=0), 200)) + 2)
    along = sparse.vstack([t * ends[::2] + (1 - t) * ends[1::2] for t in steps], format="csr")

    marks = np.full(frame.grid.size, -1)
    flat, inside = frame.grid.flatten(np.rint(along @ projected))
    marks[flat[inside]] = np.flatnonzero(inside)
    distance, nearest = ndimage.distance_transform_edt(
        frame.picture(marks) < 0, return_indices=True
    )
    pixels = np.flatnonzero((distance.ravel() <= width / 2) & inside.any())
    return View(title, frame, pixels, along[frame.picture(marks)[tuple(nearest)].ravel()[pixels]])


def _openness(frame: Frame, pixels: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Dims pixels that lie deeper than their surroundings, which brings out the sulci."""
    images = np.zeros((2, frame.grid.size))
    images[0, pixels], images[1, pixels] = depth, 1
    reach = max(frame.grid.shape) / 50
    total, weight = (
        ndimage.gaussian_filter(frame.picture(image), reach, truncate=2.5).ravel()[pixels]
        for image in images
    )
    return 1 - 0.3 * np.clip((total / weight - depth) / reach, 0, 1)
