"""The sample stage: each run, or each ready-made map, at the mesh nodes."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fcpca import imaging, io, machine
from fcpca.errors import InputError, about, warn
from fcpca.io.bids import Run
from fcpca.io.files import hemisphere_in_name, split_name
from fcpca.pipeline.cache import Entry, Facts, Result
from fcpca.pipeline.mesh import load_points
from fcpca.pipeline.runs import Outcomes, find_runs, process_runs
from fcpca.pipeline.study import Study

VERSION = 1
SERIES = "series.npy"
LOW_OVERLAP = 0.9


def sample_stage(study: Study, mesh: Result) -> Outcomes:
    runs = find_runs(study, mesh.facts)
    return process_runs(study, "sample", runs, lambda run: SampleJob.plan(study, mesh, run))


@dataclass(frozen=True)
class SampleJob:
    """Writes (frames, nodes) float32, NaN at unobserved nodes."""

    entry: Entry
    run: Run
    mesh: Result
    holds_maps: bool
    min_overlap: float | None

    @classmethod
    def plan(cls, study: Study, mesh: Result, run: Run) -> SampleJob:
        data = study.config.data
        entry = study.cache.entry(
            "sample",
            VERSION,
            mesh=mesh.key,
            content=study.fingerprint(*run.files),
            mask=study.fingerprint(run.mask),
            format=split_name(run.files[0])[1],
            sides=[run.sides, [hemisphere_in_name(path) for path in run.files[:2]]],
            holds_maps=data.maps is not None,
            min_overlap=data.min_overlap,
        )
        return cls(entry, run, mesh, data.maps is not None, data.min_overlap)

    @property
    def entries(self) -> list[Entry]:
        return [self.entry]

    def __call__(self) -> list[Result]:
        return [self.entry.ensure(self._build)]

    def _build(self, folder: Path) -> Facts:
        points = load_points(self.mesh)
        scan = io.open_scan(self.run.files, self.run.sides)
        facts: Facts = {"frames": scan.n_frames, "tr": scan.tr}
        with about(self.run.files[0]):
            check_scan(scan, self.mesh.facts, self.holds_maps)
            if isinstance(scan, io.SurfaceScan):
                series = self._at_vertices(scan, points)
            else:
                series, alignments = self._in_volume(scan, points)
                facts |= self._alignment_facts(alignments)
                facts["grid"] = {"shape": scan.grid.shape, "affine": scan.grid.affine.tolist()}
        if self.holds_maps:
            facts["coverage"] = np.isfinite(series).mean(axis=1).tolist()
        np.save(folder / SERIES, series)
        return facts

    def _at_vertices(self, scan: io.SurfaceScan, points: np.ndarray) -> np.ndarray:
        series = io.stack_vertices(scan, dict(self.mesh.facts["parts"]))
        for block in series[:, None] if self.holds_maps else [series]:
            imaging.blank_unobserved(block)
        if self.run.mask:
            require_folded(self.mesh.facts, "a volume mask")
            values, grid = io.read_volume(self.run.mask)
            series[:, ~grid.nearest(values > 0, points)] = np.nan
        if np.isnan(series).all():
            raise InputError("it holds no data: every vertex is zero or NaN. Check the file.")
        return series

    def _in_volume(
        self, scan: io.VolumeScan, points: np.ndarray
    ) -> tuple[np.ndarray, list[imaging.alignment.Alignment]]:
        mask = None if self.run.mask is None else _mask_on(scan.grid, self.run.mask)
        sampler = imaging.VolumeSampler(scan.grid, points, mask)
        passes = (
            map(sampler.map, scan.frames())
            if self.holds_maps
            else [sampler.run(scan.frames, scan.n_frames)]
        )
        blocks, alignments = [], []
        for sampled in passes:
            observed, ends = np.isfinite(sampled.series[0]), (sampled.first, sampled.last)
            alignments.append(
                imaging.alignment.judge_alignment(
                    points, observed, scan.grid, ends, mask, self.min_overlap
                )
            )
            blocks.append(sampled.series)
        return blocks[0] if len(blocks) == 1 else np.vstack(blocks), alignments

    def _alignment_facts(self, alignments: list[imaging.alignment.Alignment]) -> Facts:
        """Maps may have large gaps of their own, so a doubt about one waits for the others."""
        for alignment in alignments:
            if alignment.problem and not (self.holds_maps and alignment.may_be_gaps):
                raise InputError(alignment.problem)
        worst = min(alignments, key=lambda alignment: alignment.overlap)
        if worst.overlap < LOW_OVERLAP:
            warn(
                f"Under {LOW_OVERLAP:.0%} of the mesh lies on its brain. Check the alignment in "
                "the report."
            )
        return {"overlap": worst.overlap, "doubt": worst.problem}


def check_scan(scan: io.VolumeScan | io.SurfaceScan, mesh: Facts, holds_maps: bool) -> None:
    """What the headers alone can show to be wrong."""
    if scan.n_frames == 1 and not holds_maps:
        raise InputError(
            "it holds one frame, not a run. For a folder of frames, let data.bold match the "
            "folder; for ready-made maps, use data.maps."
        )
    if isinstance(scan, io.VolumeScan):
        require_folded(mesh, "a volume")
    elif not mesh["parts"]:
        raise InputError(
            "it holds surface data, and the mesh is a volume. Use that surface as the mesh."
        )
    else:
        io.check_vertices(scan, dict(mesh["parts"]))
    needed = 4 * scan.n_frames * mesh["nodes"]
    if needed > machine.available_memory():
        raise InputError(
            f"its samples need {needed / 1e9:.3g} GB, more than is free. Use a coarser mesh."
        )


def require_folded(mesh: Facts, purpose: str) -> None:
    if mesh["unfolded"]:
        raise InputError(
            f"{mesh['unfolded']}, so it has no place in {purpose}. Use the mid-thickness, white or "
            "pial surface as mesh.file."
        )


def _mask_on(grid: imaging.Grid, path: Path) -> np.ndarray:
    values, own = io.read_volume(path)
    mask = values > 0
    if not own.matches(grid):
        chunks = np.array_split(np.arange(grid.size), grid.size // 200_000 + 1)
        mask = np.concatenate([own.nearest(mask, grid.centres(chunk)) for chunk in chunks])
    if not mask.any():
        raise InputError(
            f"the mask {path} leaves none of its voxels. Use a mask in the same space."
        )
    return mask
