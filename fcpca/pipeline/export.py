"""The export stage: maps on the mesh in the formats that viewers open."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from fcpca import fem, imaging, io
from fcpca.errors import warn
from fcpca.io.files import write_json
from fcpca.pipeline.cache import Facts, Result
from fcpca.pipeline.fit import ARRAYS
from fcpca.pipeline.gather import SeedMaps
from fcpca.pipeline.mesh import load_mesh, side_suffix
from fcpca.pipeline.sidecars import seed_sidecars
from fcpca.pipeline.study import Study

VERSION = 1


def export_stage(
    study: Study, mesh: Result, gathered: list[SeedMaps], fits: dict[str, Result]
) -> None:
    for seed in gathered:
        fit, grid = fits[seed.name], seed.first_run.get("grid")
        sidecars = seed_sidecars(study.config, seed.name, seed.units, fit)
        entry = study.cache.entry(
            "export", VERSION, fit=fit.key, name=seed.name, grid=grid, sidecars=sidecars
        )
        build = partial(_build, MapWriter(mesh, grid), fit, seed.name, sidecars)
        result = study.compute(f"export {seed.name}", entry, build)
        study.offer("export", result, result.files, seed.name)


class MapWriter:
    """Writes named (nodes,) maps. `grid` is the data's, as a sample's facts have it."""

    def __init__(self, mesh: Result, grid: Facts | None) -> None:
        self._mesh, self._grid = mesh, grid

    @cached_property
    def brain(self) -> io.BrainMesh:
        return load_mesh(self._mesh)

    def on_mesh(self, folder: Path, stem: str, maps: Mapping[str, np.ndarray], title: str) -> None:
        io.write_vtu(folder / f"{stem}.vtu", self.brain.mesh, maps)
        self.on_surface(folder, stem, maps, title)

    def on_surface(
        self, folder: Path, stem: str, maps: Mapping[str, np.ndarray], title: str
    ) -> None:
        """GIFTI (for a volume, on its boundary), and CIFTI for two hemispheres."""
        brain = self.brain
        pieces: list[tuple[str | None, slice | np.ndarray]] = list(brain.sides())
        pieces = pieces or [(None, fem.topology.outer_surface(brain.mesh)[1])]
        for side, nodes in pieces:
            on_side = {name: values[nodes] for name, values in maps.items()}
            io.gifti.write_maps(
                folder / f"{stem}{side_suffix(brain, side)}.func.gii", on_side, side, title
            )
        if len(brain.parts) == 2:
            io.cifti.write_maps(
                folder / f"{stem}.dscalar.nii", maps, {str(s): n for s, n in brain.parts.items()}
            )

    def on_grid(self, path: Path, maps: np.ndarray) -> None:
        """(nodes,) or (maps, nodes) as NIfTI, NaN off the mesh. Only volumes have one."""
        if self._voxels is not None:
            grid, voxels, interpolate = self._voxels
            volumes = np.full((*maps.shape[:-1], grid.size), np.nan, dtype=np.float32)
            volumes[..., voxels] = (interpolate @ maps.T).T
            io.write_nifti(path, volumes, grid)

    @cached_property
    def _voxels(self) -> tuple | None:
        if self._grid is None or self.brain.parts:
            return None
        grid = imaging.Grid(tuple(self._grid["shape"]), np.array(self._grid["affine"]))
        voxels, interpolate = imaging.voxel_interpolator(self.brain.mesh, grid)
        if not len(voxels):
            warn(
                "No voxel centre of the data's grid lies in the mesh, so the NIfTI files are all "
                "NaN."
            )
        return grid, voxels, interpolate


def _build(
    writer: MapWriter, fit: Result, name: str, sidecars: Mapping[str, object], folder: Path
) -> None:
    with np.load(fit / ARRAYS) as arrays:
        mean, components = arrays["mean"], arrays["components"]
    maps = {"mean": mean} | {f"pc{number}": values for number, values in enumerate(components, 1)}
    writer.on_mesh(folder, "components", maps, name)
    writer.on_grid(folder / "components.nii.gz", components)
    writer.on_grid(folder / "mean.nii.gz", mean)
    for stem, content in sidecars.items():
        if stem != "mean" or (folder / "mean.nii.gz").exists():
            write_json(folder / f"{stem}.json", content)
