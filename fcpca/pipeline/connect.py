"""The connect stage: denoise each run once, and map its correlation with every seed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from fcpca import imaging
from fcpca.errors import about, warn
from fcpca.io.bids import Run
from fcpca.pipeline.cache import Entry, Facts, Result, collecting_warnings
from fcpca.pipeline.config.sections import DenoiseSettings, Window
from fcpca.pipeline.nuisance import (
    confounds_fingerprint,
    effective_denoising,
    read_nuisance,
    with_confounds,
)
from fcpca.pipeline.runs import Outcomes, find_runs, process_runs
from fcpca.pipeline.sample import SERIES, SampleJob
from fcpca.pipeline.seeds import NODES
from fcpca.pipeline.study import Study
from fcpca.pipeline.timing import repetition_time

VERSION = 1
MAPS = "maps.npy"


def connect_stage(study: Study, mesh: Result, seeds: dict[str, Result]) -> Outcomes:
    runs = find_runs(study, mesh.facts)
    denoise = effective_denoising(study, runs)
    plan = partial(ConnectJob.plan, study, mesh, list(seeds.values()), denoise)
    outcomes = process_runs(study, "sample and connect", runs, plan)
    for name, (first, *_) in outcomes.results.items():
        study.seconds["sample"][name] = first.facts["sample_seconds"]
    return outcomes


@dataclass(frozen=True)
class ConnectJob:
    """Writes (windows, nodes) float32 Fisher z for each seed, and the facts of each window."""

    entries: list[Entry]
    seeds: list[Result]
    sample: SampleJob
    denoise: DenoiseSettings | None
    tr: float | None
    window: Window | None

    @classmethod
    def plan(
        cls,
        study: Study,
        mesh: Result,
        seeds: list[Result],
        denoise: DenoiseSettings | None,
        run: Run,
    ) -> ConnectJob:
        data, run = study.config.data, with_confounds(run, denoise)
        sample = SampleJob.plan(study, mesh, run)
        ingredients = {
            "sample": sample.entry.key,
            "confounds": confounds_fingerprint(study, run),
            "sidecar": study.fingerprint(run.sidecar),
            "tr": data.tr,
            "denoise": denoise and denoise.model_dump(exclude={"confounds"}),
            "window": data.window and data.window.model_dump(),
        }
        entries = [
            study.cache.entry("connect", VERSION, seed=seed.key, **ingredients) for seed in seeds
        ]
        return cls(entries, seeds, sample, denoise, data.tr, data.window)

    def __call__(self) -> list[Result]:
        (sampled,) = self.sample()
        connected = cache(partial(self._connect, sampled))

        def build(index: int, folder: Path) -> Facts:
            maps, coverage, facts, messages = connected()
            for message in sampled.warnings + messages:
                warn(message)
            np.save(folder / MAPS, maps[index])
            return (
                sampled.facts
                | facts
                | {"seed_coverage": coverage[index].tolist(), "sample_seconds": sampled.seconds}
            )

        return [entry.ensure(partial(build, index)) for index, entry in enumerate(self.entries)]

    def _connect(self, sampled: Result) -> tuple[np.ndarray, np.ndarray, Facts, list[str]]:
        """(seeds, windows, nodes) maps, (seeds, windows) coverage, facts and warnings."""
        n_frames = sampled.facts["frames"]
        with collecting_warnings() as messages:
            nuisance = read_nuisance(self.sample.run, self.denoise, n_frames)
            plan, tr = self._plan(nuisance, sampled.facts["tr"])
        cleaned, rounding = imaging.denoise(np.load(sampled / SERIES), plan)

        spans = [(0, n_frames)]
        if self.window:
            spans = imaging.windows(
                n_frames, self.window.length, self.window.step or self.window.length
            )
        seeds = [np.load(seed / NODES) for seed in self.seeds]
        maps = np.empty((len(seeds), len(spans), cleaned.shape[1]), dtype=np.float32)
        coverage, windows = np.empty((len(seeds), len(spans))), []
        for index, (start, stop) in enumerate(spans):
            first, last = np.searchsorted(plan.frames, (start, stop))
            maps[:, index], coverage[:, index], observed = imaging.seed_maps(
                cleaned[first:last], rounding, seeds
            )
            motion, used = nuisance.displacement[start:stop], int(last - first)
            # A window has its share of the run's freedom, less its own mean.
            dof = min(plan.dof * used / max(len(plan.frames), 1), used - 1)
            windows.append(
                {
                    "span": (start, stop),
                    "frames_used": used,
                    "dof": float(max(dof, 0)),
                    "mean_fd": float(np.nanmean(motion)) if np.isfinite(motion).any() else None,
                    "coverage": float(observed.mean()),
                }
            )
        facts = {
            "windows": windows,
            "filter_tr": tr,
            "denoise": self.denoise and self.denoise.model_dump(),
            "regressors": nuisance.regressors.shape[1],
            "is_plain_table": nuisance.is_plain_table,
        }
        return maps, coverage, facts, messages

    def _plan(
        self, nuisance: imaging.Nuisance, header_tr: float | None
    ) -> tuple[imaging.Denoising, float | None]:
        settings, run = self.denoise, self.sample.run
        if settings is None:
            return imaging.plan_denoising(nuisance, False, None, None, None), None
        with about(run.files[0]):
            filters = settings.high_pass or settings.low_pass
            tr = repetition_time(self.tr, run.sidecar, header_tr) if filters else None
            return imaging.plan_denoising(
                nuisance, settings.detrend, settings.high_pass, settings.low_pass, tr
            ), tr
