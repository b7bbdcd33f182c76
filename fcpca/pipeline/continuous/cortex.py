"""The cortex on which basis functions are shown: the study's mesh, and its place on the spheres."""

from __future__ import annotations

import numpy as np

from fcpca.errors import InputError
from fcpca.pipeline.cache import Result
from fcpca.pipeline.config.continuous import ContinuousSettings
from fcpca.pipeline.config.sections import MeshSettings
from fcpca.pipeline.continuous.ends import SIDES, read_sphere, template_sphere
from fcpca.pipeline.mesh import mesh_stage
from fcpca.pipeline.study import Study


def cortex_stage(study: Study, settings: ContinuousSettings) -> Result:
    """The mesh stage, if the mesh has a place on the spheres."""
    given = study.config.mesh or MeshSettings(template="fsaverage5")
    if given.template != "fsaverage5" and not (given.file and settings.mesh_sphere):
        raise InputError(
            f"{study.config_path}: continuous shows its results on two hemispheres. Leave mesh out "
            "for fsaverage5, or give mesh.file: [left, right] with continuous.mesh_sphere."
        )
    return mesh_stage(study, given)


def on_spheres(mesh: Result, settings: ContinuousSettings) -> tuple[np.ndarray, np.ndarray]:
    """Each node's hemisphere, and its (nodes, 3) position on the unit sphere."""
    if settings.mesh_sphere:
        spheres = [read_sphere(path).points for path in settings.mesh_sphere]
    else:
        spheres = [template_sphere(side) for side in SIDES]
    counts = [len(points) for points in spheres]
    if counts != [count for _, count in mesh.facts["parts"]]:
        raise InputError(
            "continuous.mesh_sphere must have the vertices of mesh.file's two hemispheres."
        )
    return np.repeat([0, 1], counts), np.vstack(spheres)
