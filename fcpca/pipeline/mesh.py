"""The mesh stage: import or build the mesh, and keep it for the later stages."""

from __future__ import annotations

import logging
from functools import partial
from pathlib import Path

import numpy as np

from fcpca import fem, imaging, io
from fcpca.errors import InputError, about, warn
from fcpca.pipeline.cache import Entry, Facts, Result
from fcpca.pipeline.config.sections import MeshSettings
from fcpca.pipeline.study import Study

VERSION = 1
SPACING, THRESHOLD = 3.4, 0.5
SIDE_LETTERS = {"left": "L", "right": "R"}
ARRAYS = "mesh.npz"

log = logging.getLogger(__name__)


def mesh_stage(study: Study, settings: MeshSettings | None = None) -> Result:
    settings = settings or mesh_settings(study)
    result = study.compute("mesh", mesh_entry(study, settings), partial(_build, settings))
    log.info("mesh: %s", "; ".join([result.facts["summary"], *result.facts["changes"]]))
    study.offer("mesh", result, [name for name in result.files if name != ARRAYS])
    return result


def mesh_settings(study: Study) -> MeshSettings:
    if study.config.mesh is None and study.config.data.streamlines:
        return MeshSettings(template="fsaverage5")
    if study.config.mesh is None:
        raise InputError(
            f"{study.config_path}: it has no mesh. Add one, such as 'mesh: {{template: mni152}}'."
        )
    return study.config.mesh


def mesh_entry(study: Study, settings: MeshSettings) -> Entry:
    files = settings.file or []
    return study.cache.entry(
        "mesh",
        VERSION,
        content=study.fingerprint(*files, settings.reference, settings.image),
        names=[path.name for path in files],  # they tell the format and the hemisphere
        settings=settings.model_dump(exclude={"file", "reference", "image"}, exclude_none=True),
    )


def load_mesh(result: Result) -> io.BrainMesh:
    with np.load(result / ARRAYS) as arrays:
        mesh = fem.Mesh(arrays["points"], arrays["cells"])
        facts = result.facts
        return io.BrainMesh(
            mesh, arrays["source_index"], dict(facts["parts"]), facts["unfolded"], facts["changes"]
        )


def load_points(result: Result) -> np.ndarray:
    """(nodes, 3) world mm."""
    with np.load(result / ARRAYS) as arrays:
        return arrays["points"]


def make_mesh(settings: MeshSettings) -> io.BrainMesh:
    if settings.file:
        return io.import_mesh(settings.file, settings.label, _affine(settings), settings.index_base)
    if settings.template == "fsaverage5":
        return io.join_hemispheres(*map(_fsaverage5, SIDE_LETTERS))
    values, grid = io.read_volume(settings.image) if settings.image else io.templates.mni152("gm")
    with about(settings.image or "mesh.template"):
        threshold = settings.threshold or _default_threshold(values)
        built = imaging.mesh_from_image(values, grid, settings.spacing or SPACING, threshold)
    return io.BrainMesh(built.mesh, built.source_index, {}, None, built.changes)


def side_suffix(brain: io.BrainMesh, side: str | None) -> str:
    """ ".L" or ".R" in the file names of a mesh with two hemispheres."""
    return f".{SIDE_LETTERS[side]}" if side and len(brain.parts) == 2 else ""


def _fsaverage5(side: str) -> io.BrainMesh:
    mesh = fem.Mesh(*io.templates.fsaverage5("midthickness", side))
    return io.BrainMesh(mesh, np.arange(len(mesh.points)), {side: len(mesh.points)}, None, [])


def _affine(settings: MeshSettings) -> np.ndarray | None:
    if settings.reference:
        affine = io.voxel_affine(settings.reference, settings.voxel_origin)
    elif settings.affine or settings.offset:
        affine = np.array(settings.affine or np.eye(4))
    else:
        return None
    affine[:3, 3] += settings.offset or 0
    return affine


def _default_threshold(values: np.ndarray) -> float:
    top = float(values.max())
    if top <= 1.1:  # resampled probabilities overshoot a little
        return THRESHOLD
    if np.isin(values, (0, top)).all():
        return THRESHOLD * top
    raise InputError(
        f"its values reach {top:g}, so it is no probability image or mask. Set mesh.threshold."
    )


def _build(settings: MeshSettings, folder: Path) -> Facts:
    brain = make_mesh(settings)
    mesh = brain.mesh
    points = fem.geometry.in_space(mesh.points)
    np.savez(folder / ARRAYS, points=points, cells=mesh.cells, source_index=brain.source_index)
    io.write_vtu(folder / "mesh.vtu", mesh, {"source_index": brain.source_index})
    if brain.parts:
        for side, nodes in brain.sides():
            own = mesh.cells[(nodes.start <= mesh.cells[:, 0]) & (mesh.cells[:, 0] < nodes.stop)]
            path = folder / f"mesh{side_suffix(brain, side)}.surf.gii"
            io.gifti.write_surface(path, points[nodes], own - nodes.start, side)
    else:
        boundary, _ = fem.topology.outer_surface(mesh)
        io.gifti.write_surface(folder / "mesh.surf.gii", boundary.points, boundary.cells, None)
    if brain.unfolded:
        warn(
            f"Distances, and so the smoothing, are distorted: {brain.unfolded}. Prefer the "
            "mid-thickness."
        )

    corners = points[mesh.cells]
    angles = fem.geometry.smallest_angles(corners)
    return {
        "summary": repr(mesh).removeprefix("Mesh(").removesuffix(")"),
        "dimension": mesh.dimension,
        "nodes": len(points),
        "parts": list(brain.parts.items()),
        "unfolded": brain.unfolded,
        "changes": brain.changes,
        "pieces": len(np.unique(fem.topology.pieces(mesh)[mesh.cells[:, 0]])),
        "measure": float(fem.geometry.measures(corners).sum()),
        "median_edge": float(np.median(fem.geometry.edge_lengths(corners))),
        "smallest_angle": float(angles.min()),
        "median_angle": float(np.median(angles)),
    }
