"""`fcpca check`: validate the config and every header, and list the runs. Writes nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from fcpca import fem, imaging, io
from fcpca.errors import InputError, about
from fcpca.io.bids import Run
from fcpca.io.files import with_companions
from fcpca.pipeline.cache import Facts, Result, collecting_warnings
from fcpca.pipeline.check_analyses import (
    check_sections,
    check_streamlines,
    check_task,
    files_beside,
)
from fcpca.pipeline.config.sections import DenoiseSettings
from fcpca.pipeline.connect import ConnectJob
from fcpca.pipeline.fanova.contrasts import named_contrasts
from fcpca.pipeline.mesh import load_points, make_mesh, mesh_entry, mesh_settings
from fcpca.pipeline.nuisance import effective_denoising, read_nuisance, with_confounds
from fcpca.pipeline.runs import describe_failures, find_runs, find_streamlines
from fcpca.pipeline.sample import SampleJob, check_scan
from fcpca.pipeline.seeds import locate_seed, seed_entry, seed_settings
from fcpca.pipeline.study import Study
from fcpca.pipeline.timing import repetition_time


def list_inputs(study: Study) -> Iterator[tuple[str, str]]:
    """(run, file) for every file that a run's job reads; the run is "" for files that all read."""
    config = study.config
    sections = [mesh_settings(study), *(config.seeds or {}).values(), config.continuous]
    shared = [path for section in sections if section for path in section.files()]
    yield from (("", str(file)) for path in shared for file in with_companions(path))
    is_streamlines = config.data.streamlines is not None
    for run in (
        find_streamlines(study) if is_streamlines else find_runs(study, _mesh_facts(study)[0])
    ):
        if study.config.denoise and study.config.denoise.confounds:
            with suppress(InputError):  # the run's own job will say so
                run = with_confounds(run, study.config.denoise)
        paths = [*run.files, run.mask, run.confounds, run.sidecar, *files_beside(config, run)]
        yield from ((run.id, str(file)) for path in paths if path for file in with_companions(path))


def check_study(study: Study) -> Iterator[dict[str, object]]:
    """A row for each run, and then an InputError if any of them is unusable."""
    config = study.config
    check_sections(config)
    if config.data.streamlines:
        yield from _rows(
            study, find_streamlines(study), lambda run: ("n/a", check_streamlines(study, run))
        )
        return
    if config.mesh is None and config.compare:
        return
    has_seeds = config.data.maps is None and bool(
        config.seeds or not (config.smooth or config.fanova)
    )
    with collecting_warnings() as messages:
        facts, points = _mesh_facts(study)
        for name, seed in seed_settings(study).items() if has_seeds else []:
            with about(f"seeds.{name}"):
                if points is not None:
                    locate_seed(seed, points, facts)
                elif path := seed.mask or seed.atlas:
                    atlas = io.read_atlas(path, seed.labels)
                    imaging.seeds.region_numbers(seed.region or [], atlas.names, atlas.present)
    for message in messages:
        study.warn(message)
    if has_seeds or config.fanova or config.data.maps:
        runs = find_runs(study, facts)
        denoise = effective_denoising(study, runs) if has_seeds else None
        yield from _check_runs(study, runs, facts, denoise)


def _check_runs(
    study: Study, runs: list[Run], mesh: Facts, denoise: DenoiseSettings | None
) -> Iterator[dict[str, object]]:
    conditions: set[str] = set()

    def check(run: Run) -> tuple[int, str]:
        frames = _check_run(study, run, mesh, denoise)
        conditions.update(check_task(study.config, run))
        return frames, _cached_stage(study, run, denoise)

    yield from _rows(study, runs, check)
    if study.config.fanova and conditions:
        with collecting_warnings() as messages:
            named_contrasts(study.config.fanova, sorted(conditions))
        for message in messages:
            study.warn(message)


def _rows(
    study: Study, runs: list[Run], check: Callable[[Run], tuple[object, str]]
) -> Iterator[dict[str, object]]:
    """`check` gives a run's frames and what is cached of it."""
    runs = [run for run in runs if run.id not in (study.config.exclude.units or [])]
    failures, warnings = {}, {}
    for run in runs:
        row: dict[str, object] = {
            "unit": run.id,
            "source": run.source,
            "frames": "n/a",
            "cached": "nothing",
        }
        with collecting_warnings() as warnings[run.id]:
            try:
                row["frames"], row["cached"] = check(run)
            except InputError as error:
                failures[run.id] = str(error)
        yield row | {"usable": "no" if run.id in failures else "yes"}
    study.warn_by_unit(warnings)
    if failures and not (study.config.exclude.bad_runs and len(failures) < len(runs)):
        raise InputError(describe_failures(failures, len(runs)))
    study.warn_by_unit({name: [message] for name, message in failures.items()})


def _mesh_facts(study: Study) -> tuple[Facts, np.ndarray | None]:
    """Facts and nodes of the mesh. One that is yet to be built is not built for this."""
    settings = mesh_settings(study)
    if cached := mesh_entry(study, mesh_settings(study)).load():
        return cached.facts, load_points(cached)
    if settings.image or settings.template == "mni152":
        if settings.image:
            io.read_volume(settings.image)
        return {"parts": [], "unfolded": None, "nodes": 0}, None
    brain = make_mesh(settings)
    facts = {
        "parts": list(brain.parts.items()),
        "unfolded": brain.unfolded,
        "nodes": len(brain.source_index),
    }
    return facts, fem.geometry.in_space(brain.mesh.points)


def _check_run(study: Study, run: Run, mesh: Facts, denoise: DenoiseSettings | None) -> int:
    if run.problem:
        raise InputError(run.problem)
    run = with_confounds(run, denoise)
    scan = io.open_scan(run.files, run.sides, headers_only=True)
    with about(run.files[0]):
        check_scan(scan, mesh, study.config.data.maps is not None)
        if denoise and (denoise.high_pass or denoise.low_pass):
            tr = repetition_time(study.config.data.tr, run.sidecar, scan.tr)
            imaging.check_cutoffs(denoise.high_pass, denoise.low_pass, tr)
    if run.mask:
        io.read_volume(run.mask)
    read_nuisance(run, denoise, scan.n_frames)
    return scan.n_frames


def _cached_stage(study: Study, run: Run, denoise: DenoiseSettings | None) -> str:
    mesh: Result | None = mesh_entry(study, mesh_settings(study)).load()
    if mesh is None:
        return "nothing"
    seeds = [
        seed_entry(study, mesh.key, seed).load() for seed in (study.config.seeds or {}).values()
    ]
    if seeds and all(seeds):
        job = ConnectJob.plan(study, mesh, [seed for seed in seeds if seed], denoise, run)
        if all(entry.load() for entry in job.entries):
            return "connect"
    return "sample" if SampleJob.plan(study, mesh, run).entry.load() else "nothing"
