"""Each subject's reduction to an M × M matrix, cached. This is the work that fans out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from fcpca import io, models
from fcpca.errors import InputError, about, warn
from fcpca.io.bids import Run
from fcpca.pipeline.cache import Entry, Facts, Result
from fcpca.pipeline.config.continuous import ContinuousSettings
from fcpca.pipeline.continuous.cortex import on_spheres
from fcpca.pipeline.continuous.ends import SIDES, EndsJob, load_ends
from fcpca.pipeline.mesh import load_points
from fcpca.pipeline.runs import Outcomes, find_streamlines, process_runs
from fcpca.pipeline.study import Study

VERSION = 1
VERTICES, REDUCED = "vertices.npy", "reduced.npz"


def reduce_stage(
    study: Study, mesh: Result, settings: ContinuousSettings
) -> tuple[Result, Outcomes]:
    """The splines and kernel that all subjects share, and each subject's matrix."""
    runs = find_streamlines(study)
    shared = _shared_stage(study, mesh, settings, runs)

    def plan(run: Run) -> ReduceJob:
        ends = EndsJob.plan(study, settings, run)
        return ReduceJob(
            [
                study.cache.entry(
                    "reduce", VERSION, ends=ends.entry.key, shared=shared.files, facts=shared.facts
                )
            ],
            ends,
            shared,
        )

    return shared, process_runs(study, "reduce", runs, plan)


def load_reducer(shared: Result) -> models.Reducer:
    return _reducer(shared / VERTICES, **shared.facts)


def load_reduced(result: Result) -> models.Reduced:
    with np.load(result / REDUCED) as arrays:
        return models.Reduced(arrays["matrix"], arrays["sketch"])


@dataclass(frozen=True)
class ReduceJob:
    entries: list[Entry]
    ends: EndsJob
    shared: Result

    def __call__(self) -> list[Result]:
        return [self.entries[0].ensure(self._build)]

    def _build(self, folder: Path) -> Facts:
        ends = self.ends()
        for message in ends.warnings:
            warn(message)
        reduced = load_reducer(self.shared)(load_ends(ends))
        np.savez(folder / REDUCED, matrix=reduced.matrix, sketch=reduced.sketch)
        return ends.facts


@lru_cache(maxsize=1)  # a worker tabulates the kernel once for all its subjects
def _reducer(
    vertices: Path, bandwidth: float | None, n_grid: int, normalise: bool
) -> models.Reducer:
    return models.Reducer(models.Splines(np.load(vertices)), bandwidth, n_grid, normalise)


def _shared_stage(
    study: Study, mesh: Result, settings: ContinuousSettings, runs: list[Run]
) -> Result:
    choosers = []
    if settings.bandwidth == "cv" and settings.kernel == "heat" and not settings.basis:
        usable = [run for run in runs if run.id not in (study.config.exclude.units or [])]
        choosers = [
            EndsJob.plan(study, settings, run) for run in usable[: models.BANDWIDTH_SUBJECTS]
        ]
    names = {
        "basis",
        "n_basis",
        "support",
        "mesh_sphere",
        "kernel",
        "bandwidth",
        "n_grid",
        "normalise",
        "random_state",
    }
    entry = study.cache.entry(
        "splines",
        VERSION,
        mesh=mesh.key,
        settings=study.by_content(settings, names),
        choosers=[job.entry.key for job in choosers],
    )
    with about("continuous"):
        return study.compute("splines", entry, partial(_build_shared, mesh, settings, choosers))


def _build_shared(
    mesh: Result, settings: ContinuousSettings, choosers: list[EndsJob], folder: Path
) -> Facts:
    if settings.basis:
        _, reducer = io.read_basis(settings.basis)
    else:
        splines = models.Splines(
            [
                models.spline_vertices(settings.n_basis, points)
                for points in _support(mesh, settings)
            ]
        )
        bandwidth = None if settings.kernel == "barycentric" else settings.bandwidth
        if isinstance(bandwidth, str):
            bandwidth = models.choose_bandwidth(
                splines, [load_ends(job()) for job in choosers], settings.random_state
            )
        reducer = models.Reducer(splines, bandwidth, settings.n_grid, settings.normalise)
    np.save(folder / VERTICES, reducer.splines.vertices)
    return {
        "bandwidth": reducer.bandwidth,
        "n_grid": reducer.n_grid,
        "normalise": reducer.normalise,
    }


def _support(mesh: Result, settings: ContinuousSettings) -> list[np.ndarray | None]:
    if not settings.support:
        return [None, None]
    _, position = on_spheres(mesh, settings)
    support: list[np.ndarray | None] = []
    for path, side in zip(settings.support, SIDES, strict=True):
        with about(path):
            inside = (
                io.read_atlas(path).at_nodes(load_points(mesh), dict(mesh.facts["parts"]), side) > 0
            )
            if not inside.any():
                raise InputError("no vertex of it is above 0.")
        support.append(position[inside])
    return support
