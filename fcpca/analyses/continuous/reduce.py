"""Each subject's reduction to an M × M matrix, cached. This is the work that fans out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from fcpca import domains, io, models
from fcpca.analyses.continuous.cortex import on_spheres
from fcpca.analyses.continuous.ends import SIDES, EndsJob, EndsRecord, load_ends
from fcpca.analyses.continuous.settings import ContinuousSettings
from fcpca.engine.cache import Entry, Result
from fcpca.errors import InputError, about, warn
from fcpca.io.layouts.bids import Run
from fcpca.models.continuous.choices import Smoothing
from fcpca.records import Record
from fcpca.stages.mesh import MeshResult, load_domain
from fcpca.study.runs import Outcomes, find_streamlines, process_runs
from fcpca.study.study import Study

VERSION = 3
VERTICES, REDUCED = "vertices.npy", "reduced.npz"


class KernelRecord(Record):
    """How every subject's endpoints are smoothed."""

    bandwidth: float | None  # None for barycentric weights
    n_grid: int
    normalise: bool


def reduce_stage(
    study: Study, mesh: MeshResult, settings: ContinuousSettings
) -> tuple[Result[KernelRecord], Outcomes[EndsRecord]]:
    """The splines and kernel that all subjects share, and each subject's matrix."""
    runs = find_streamlines(study)
    shared = _shared_stage(study, mesh, settings, runs)

    def plan(run: Run) -> ReduceJob:
        ends = EndsJob.plan(study, settings, run)
        inputs = [ends.entry.key, shared.files, shared.record.model_dump()]
        entry = study.cache.entry("reduce", VERSION, EndsRecord, inputs=inputs)
        return ReduceJob([entry], ends, shared)

    return shared, process_runs(study, "reduce", runs, plan)


def load_reducer(shared: Result[KernelRecord]) -> models.Reducer:
    """What turns a subject's endpoints into their matrix."""
    return _reducer(shared / VERTICES, **shared.record.model_dump())


def load_reduced(result: Result) -> models.Reduced:
    """The matrix that a ReduceJob cached."""
    return models.Reduced(**result.arrays(REDUCED))


@dataclass(frozen=True)
class ReduceJob:
    """Reduces one subject, after finding their endpoints."""

    entries: list[Entry[EndsRecord]]
    ends: EndsJob
    shared: Result[KernelRecord]

    def __call__(self) -> list[Result[EndsRecord]]:
        return [self.entries[0].ensure(self._build)]

    def _build(self, folder: Path) -> EndsRecord:
        ends = self.ends()
        for message in ends.warnings:
            warn(message)
        reduced = load_reducer(self.shared)(load_ends(ends))
        np.savez(folder / REDUCED, matrix=reduced.matrix, sketch=reduced.sketch)
        return ends.record


@lru_cache(maxsize=1)  # a worker tabulates the kernel once for all its subjects
def _reducer(
    vertices: Path, bandwidth: float | None, n_grid: int, normalise: bool
) -> models.Reducer:
    return models.Reducer(models.Splines(np.load(vertices)), bandwidth, n_grid, normalise)


def _shared_stage(
    study: Study, mesh: MeshResult, settings: ContinuousSettings, runs: list[Run]
) -> Result[KernelRecord]:
    smoothing = Smoothing(
        settings.n_basis,
        None if settings.kernel == "barycentric" else settings.bandwidth,
        settings.n_grid,
        settings.normalise,
        settings.random_state,
    )
    usable = [run for run in runs if run.id not in (study.config.exclude.units or [])]
    count, choosers = (0, {}) if settings.basis else _choosers(study, settings, smoothing, usable)

    def build(folder: Path) -> KernelRecord:
        if settings.basis:
            _, reducer = io.read_basis(settings.basis)
        else:
            support = _support(mesh, settings)
            reducer = smoothing.reducer(support, count, lambda n: load_ends(choosers[n]()))
        np.save(folder / VERTICES, reducer.splines.vertices)
        return KernelRecord(
            bandwidth=reducer.bandwidth, n_grid=reducer.n_grid, normalise=reducer.normalise
        )

    names = {"basis", "n_basis", "support", "mesh_sphere", "sphere_axes", "random_state"}
    names |= {"kernel", "bandwidth", "n_grid", "normalise"}
    entry = study.cache.entry(
        "splines",
        VERSION,
        KernelRecord,
        mesh=mesh.key,
        settings=study.settings_key(settings, names),
        choosers=[job.entry.key for job in choosers.values()],
    )
    with about("continuous"):
        return study.compute("splines", entry, build)


def _choosers(
    study: Study, settings: ContinuousSettings, smoothing: Smoothing, runs: list[Run]
) -> tuple[int, dict[int, EndsJob]]:
    """How many runs there are to draw from, and by number the jobs of those that make the choices.

    Under exclude.bad_runs, a run that cannot be read is dropped and the draw is made again.
    """
    runs, may_drop = list(runs), study.config.exclude.bad_runs
    while True:
        jobs = {}
        for number in sorted(set().union(*smoothing.choosers(len(runs)))):
            try:
                jobs[number] = EndsJob.plan(study, settings, runs[number])
                if may_drop:
                    jobs[number]()
            except InputError:
                if not may_drop or len(runs) == 1:
                    raise
                del runs[number]
                break
        else:
            return len(runs), jobs


def _support(mesh: MeshResult, settings: ContinuousSettings) -> list[np.ndarray | None]:
    if not settings.support:
        return [None, None]
    domain = load_domain(mesh)
    _, position = on_spheres(domain, settings)
    support: list[np.ndarray | None] = []
    for path, side in zip(settings.support, SIDES, strict=True):
        with about(path):
            inside = domains.regions.atlas_values(io.read_atlas(path), domain, side) > 0
            if not inside.any():
                raise InputError("no vertex of it is above 0.")
        support.append(position[inside])
    return support
