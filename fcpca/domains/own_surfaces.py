"""The domain of one person's surfaces and segmentation, carried into the space of the runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fcpca.domains.anatomy import OwnCortex
from fcpca.domains.domain import Domain
from fcpca.domains.structure import Structure
from fcpca.domains.voxels import Voxels
from fcpca.errors import InputError, about, warn
from fcpca.imaging.cortex import Hemisphere, cortex_triangles
from fcpca.imaging.grid import Grid
from fcpca.imaging.labels import carry_labels
from fcpca.io.hemispheres import read_hemispheres
from fcpca.io.segmentation import STRUCTURES, read_segmentation
from fcpca.io.transforms import ANATOMICAL_ORDER, Move, affine_move, read_transform, spaces_of

# Nodes are about as far apart as voxels, within limits that keep the fit small and the folds whole.
SPACING_PER_VOXEL, SPACING_LIMITS = 1.1, (1.5, 4.0)
USUAL_VOXEL = 2.0  # mm, where the data have no grid
MARGIN = 60.0  # mm around the cortex that hold the cerebellum and the brain stem


@dataclass(frozen=True)
class Anatomy:
    """One person's files. `placement` is an affine that takes the surfaces to their world mm."""

    white: Sequence[Path]
    pial: Sequence[Path]
    segmentation: Path | None = None
    transform: Path | np.ndarray | None = None
    placement: np.ndarray | None = None


def anatomy_domain(
    anatomy: Anatomy, spacing: float | None, grid: Grid | None, space: str | None
) -> Domain:
    """`grid` and `space` are those of the data, if they are volumes and their names say."""
    carry = _carrier(anatomy.transform, space)
    spacing = spacing or default_spacing(grid)
    structures: list[Structure] = []
    changes, native = [], []
    for side, given in read_hemispheres(anatomy.white, anatomy.pial).items():
        placed = given.moved(_affine(anatomy.placement, "mesh.affine"))
        is_cortex = cortex_triangles(placed)
        with about("mesh.transform"):
            carried = placed.moved(carry)
        with about("mesh.spacing"):
            structures.append(cortex := OwnCortex.of(side, carried, is_cortex, spacing))
        native.append(placed.middle.points[cortex.source_index])
        changes.append(_describe(cortex, placed))
    if anatomy.segmentation:
        grid = grid or _grid_around(Domain(structures).points)
        structures += _subcortex(anatomy.segmentation, np.vstack(native), grid, carry)
    return Domain(structures, changes=changes)


def default_spacing(grid: Grid | None) -> float:
    """Millimetres between the nodes, for data on this grid or on surfaces."""
    voxel = np.cbrt(grid.voxel_size.prod()) if grid else USUAL_VOXEL
    return round(float(np.clip(SPACING_PER_VOXEL * voxel, *SPACING_LIMITS)), 2)


def _carrier(transform: Path | np.ndarray | None, space: str | None) -> Move:
    """The transform, checked against the runs' space as far as the files' names allow."""
    if not isinstance(transform, Path):
        return _affine(transform, "mesh.transform")
    carry = read_transform(transform)
    if space and (spaces := spaces_of(transform)):
        end = spaces[1].partition("+")[0]  # a cohort may follow
        if not (space.startswith(end) or {space, end} <= ANATOMICAL_ORDER.keys()):
            raise InputError(
                f"{transform}: it carries the anatomy into {end} space, and the runs are in "
                f"{space} space. Choose runs and a transform of one space, with data.space."
            )
    return carry


def _affine(matrix: np.ndarray | None, key: str) -> Move:
    with about(key):
        return affine_move(np.eye(4) if matrix is None else matrix)


def _describe(cortex: OwnCortex, hemisphere: Hemisphere) -> str:
    wall = np.count_nonzero(np.diff(cortex.interpolation.indptr) == 0)
    return (
        f"took {len(cortex.points):,} nodes from the {cortex.side} hemisphere's "
        f"{len(hemisphere.white):,} vertices, leaving out {wall:,} as the medial wall"
    )


def _subcortex(path: Path, cortex: np.ndarray, grid: Grid, carry: Move) -> list[Voxels]:
    """The segmentation's structures as voxels of `grid`. `cortex` are points in its own space."""
    segmentation = read_segmentation(path)
    if segmentation.cortex.any():
        share = segmentation.grid.nearest(segmentation.cortex, cortex).mean()
        if share < 0.6:
            warn(
                f"Only {share:.0%} of the surfaces lie in the cortex of {path.name}. Check that "
                "both are of one person, and in one space."
            )
    labels = carry_labels(segmentation.structures, segmentation.grid, grid, carry)
    if not labels.any():
        raise InputError(
            f"{path}: none of its structures fills a voxel of the data. Check that both are in one "
            "space, or set mesh.transform."
        )
    found = {name: np.flatnonzero(labels == number) for number, name in enumerate(STRUCTURES, 1)}
    return [Voxels.of(name, grid, voxels) for name, voxels in found.items() if len(voxels)]


def _grid_around(points: np.ndarray) -> Grid:
    affine = np.diag([USUAL_VOXEL] * 3 + [1.0])
    affine[:3, 3] = np.floor(points.min(axis=0) - MARGIN)
    return Grid(tuple(int(n) for n in (np.ptp(points, axis=0) + 2 * MARGIN) / USUAL_VOXEL), affine)
