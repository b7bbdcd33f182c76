"""The cortex on which basis functions are shown: the study's mesh, and its place on the spheres."""

from __future__ import annotations

import numpy as np

from fcpca import domains
from fcpca.analyses.continuous.ends import SIDES, read_sphere, template_sphere
from fcpca.analyses.continuous.settings import ContinuousSettings
from fcpca.errors import InputError
from fcpca.stages.mesh import MeshResult, mesh_stage
from fcpca.study.config.mesh import MeshSettings
from fcpca.study.study import Study


def cortex_stage(study: Study, settings: ContinuousSettings) -> MeshResult:
    """The mesh stage, if the mesh has a place on the spheres."""
    return mesh_stage(study, cortex_settings(study, settings))


def cortex_settings(study: Study, settings: ContinuousSettings) -> MeshSettings:
    """The config's mesh section, or else fsaverage5. Raises unless it has such a place."""
    given = study.config.mesh or MeshSettings(template="fsaverage5")
    if given.template != "fsaverage5" and not (given.file and settings.mesh_sphere):
        raise InputError(
            f"{study.config_path}: continuous shows its results on two hemispheres. Leave mesh out "
            "for fsaverage5, or give mesh.file: [left, right] with continuous.mesh_sphere."
        )
    return given


def on_spheres(
    domain: domains.Domain, settings: ContinuousSettings
) -> tuple[np.ndarray, np.ndarray]:
    """Each node's hemisphere, and its (nodes, 3) position on the unit sphere."""
    if settings.mesh_sphere:
        spheres = [
            read_sphere(path, settings.sphere_axes, structure.points).points
            for path, structure in zip(settings.mesh_sphere, domain.structures, strict=False)
        ]
    else:
        spheres = [template_sphere(side) for side in SIDES]
    counts = [len(points) for points in spheres]
    if counts != list(domain.sides.values()):
        raise InputError(
            "continuous.mesh_sphere must have the vertices of mesh.file's two hemispheres."
        )
    return np.repeat([0, 1], counts), np.vstack(spheres)
