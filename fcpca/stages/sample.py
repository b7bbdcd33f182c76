"""The sample stage: each run, or each ready-made map, at the mesh nodes."""

from __future__ import annotations

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fcpca import domains, imaging, io, machine
from fcpca.engine.cache import Entry, Result
from fcpca.errors import InputError, about, collecting_warnings, warn
from fcpca.io.files import hemisphere_in_name, split_name, with_companions
from fcpca.io.layouts.bids import Run
from fcpca.records import Record
from fcpca.stages.mesh import MeshResult, load_domain
from fcpca.stages.sampling import Rules, sample_scan, stream_cifti
from fcpca.study.runs import Outcomes, find_runs, process_runs
from fcpca.study.study import Study

VERSION = 4
SERIES = "series.npy"
LOW_OVERLAP = 0.9
LARGE_SAMPLES, SMALL_SHARE = 100e6, 0.08  # bytes, and a share of the input's


class SampleRecord(Record):
    """What sampling found in one run, or in one file of maps."""

    frames: int
    tr: float | None  # seconds, from the header
    space: tuple[tuple[int, ...], list[list[float]], int] | None  # a volume's `grid`
    misalignment: str | None  # a problem that gaps in a ready-made map could explain
    coverage: list[float]  # each ready-made map's share of the nodes
    names: list[str]  # likewise, each one's name in its file, or an empty string

    @property
    def grid(self) -> imaging.Grid | None:
        """The voxels of the data, if they were volumes."""
        return self.space and imaging.Grid(self.space[0], np.array(self.space[1]), self.space[2])


@dataclass(frozen=True)
class Samples:
    """One run at the nodes, whether or not the cache keeps it."""

    series: imaging.frames.Series  # (frames, nodes) float32, NaN at unobserved nodes
    record: SampleRecord
    warnings: list[str]
    seconds: float  # that sampling took


def sample_stage(
    study: Study, mesh: MeshResult, zero_is_data: bool = False
) -> Outcomes[SampleRecord]:
    """Sample every run that is not cached. By default, zeros in a map are missing data."""
    runs = find_runs(study, mesh.record.vertices)
    return process_runs(
        study, "sample", runs, lambda run: SampleJob.plan(study, mesh, run, zero_is_data)
    )


@dataclass(frozen=True)
class SampleJob:
    """Writes (frames, nodes) float32, NaN at unobserved nodes."""

    entries: tuple[Entry[SampleRecord]]
    run: Run
    mesh: MeshResult
    rules: Rules

    @classmethod
    def plan(
        cls, study: Study, mesh: MeshResult, run: Run, zero_is_data: bool = False
    ) -> SampleJob:
        """The job for one run. Planning hashes the run's files, and reads nothing else."""
        data = study.config.data
        rules = Rules(data.maps is not None, zero_is_data, data.min_overlap)
        entry = study.cache.entry(
            "sample",
            VERSION,
            SampleRecord,
            mesh=mesh.key,
            content=study.fingerprint(*run.files),
            masks=[study.fingerprint(run.mask), study.fingerprint(run.lesion)],
            format=split_name(run.files[0])[1],
            sides=[run.sides, [hemisphere_in_name(path) for path in run.files[:2]]],
            rules=rules,
        )
        return cls((entry,), run, mesh, rules)

    def __call__(self) -> list[Result[SampleRecord]]:
        return [self.entries[0].ensure(lambda folder: _store(self._sample(), folder))]

    def samples(self, keep: bool | str) -> Samples:
        """From the cache, or else from the run; `keep` is the config's cache.samples."""
        result = self.entries[0].load()
        if result is None and not is_kept(self.run, self.mesh.record.nodes, keep):
            return self._sample()
        result = result or self()[0]
        series = np.load(result / SERIES, mmap_mode="r")
        return Samples(series, result.record, result.warnings, result.seconds)

    def _sample(self) -> Samples:
        started, domain = time.perf_counter(), load_domain(self.mesh)
        with collecting_warnings() as messages:
            scan = io.open_scan(self.run.files, self.run.sides)
            with about(self.run.files[0]):
                check_scan(scan, domain, self.rules.holds_maps)
                series: imaging.frames.Series
                alignments: list[imaging.alignment.Alignment]
                if isinstance(scan, io.CiftiScan) and not self.rules.holds_maps:
                    series, alignments = stream_cifti(domain, scan, self.run), []
                else:
                    series, alignments = sample_scan(domain, scan, self.run, self.rules)
                problem = self._check_alignment(alignments) if alignments else None
                batches = imaging.frames.column_batches(series, np.arange(scan.n_frames))
                if not alignments and all(np.isnan(block).all() for _, block in batches):
                    raise InputError(
                        "it holds no data: every vertex is zero or NaN. Check the file."
                    )
        grid = scan.grid if isinstance(scan, io.VolumeScan) else None
        record = SampleRecord(
            frames=scan.n_frames,
            tr=scan.tr,
            space=grid and (grid.shape, grid.affine.tolist(), grid.code),
            misalignment=problem,
            coverage=np.isfinite(series[:, :]).mean(axis=1).tolist()
            if self.rules.holds_maps
            else [],
            names=io.map_names(scan) if self.rules.holds_maps else [],
        )
        return Samples(series, record, messages, time.perf_counter() - started)

    def _check_alignment(self, alignments: list[imaging.alignment.Alignment]) -> str | None:
        """Raise if the mesh is misplaced. A problem that a map's gaps could explain is returned."""
        for alignment in alignments:
            if alignment.problem and not (self.rules.holds_maps and alignment.may_be_gaps):
                raise InputError(alignment.problem)
        worst = min(alignments, key=lambda alignment: alignment.overlap)
        if worst.overlap < LOW_OVERLAP:
            warn(
                f"Under {LOW_OVERLAP:.0%} of the mesh lies on its brain. Check the alignment in "
                "the report."
            )
        return worst.problem


def is_kept(run: Run, n_nodes: int, keep: bool | str) -> bool:
    """Whether connect caches a run's samples. `keep` is the config's cache.samples.

    auto keeps them if they are a small share of the input. It also keeps small ones if the input is
    slow to read.
    """
    if isinstance(keep, bool):
        return keep
    name = run.files[0].name.lower()
    if name.endswith(".dtseries.nii"):  # only the rows on the domain are read, and quickly
        return False
    whole = sum(file.stat().st_size for path in run.files for file in with_companions(path))
    if name.endswith(".gii"):  # its samples are about as large, and it has no header to read alone
        return whole < LARGE_SAMPLES
    with collecting_warnings():  # sampling gives them
        size = 4 * n_nodes * io.open_scan(run.files, run.sides, headers_only=True).n_frames
    if size > LARGE_SAMPLES:
        return size < SMALL_SHARE * whole
    return name.endswith((".gz", ".mgz")) or size < whole / 2


def _store(samples: Samples, folder: Path) -> SampleRecord:
    for message in samples.warnings:
        warn(message)
    np.save(folder / SERIES, samples.series[:, :])
    return samples.record


def check_scan(
    scan: io.VolumeScan | io.SurfaceScan, domain: domains.Domain, holds_maps: bool
) -> None:
    """Raise if the headers alone show that the scan cannot be sampled."""
    if scan.n_frames == 1 and not holds_maps:
        raise InputError(
            "it holds one frame, not a run. For a folder of frames, let data.bold match the "
            "folder; for ready-made maps, use data.maps."
        )
    domain.check_scan(scan)
    if isinstance(scan, io.CiftiScan) and not domain.cifti_layout:
        rows = scan.dense.matrix.shape[1]
        if outside := rows - domain.has_rows(scan).sum():
            warn(
                f"{outside:,} of the {rows:,} rows of the CIFTI data are not on the mesh, and are "
                "left out of the maps. mesh.template: grayordinates takes every row."
            )
    needed = 4 * scan.n_frames * len(domain.points)
    if needed > machine.available_memory():
        raise InputError(
            f"its samples need {needed / 1e9:.3g} GB, more than is free. Use a coarser mesh."
        )
