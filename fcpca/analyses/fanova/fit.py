"""The fit of `fcpca fanova`: everyone's runs together, or each person's alone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fcpca import imaging
from fcpca.analyses.fanova.contrasts import Contrast, named_contrasts
from fcpca.analyses.fanova.design import ModelledRun
from fcpca.analyses.fanova.settings import FanovaSettings
from fcpca.errors import InputError, listing, warn
from fcpca.fem.compound import AnyMesh
from fcpca.models.anova.api import fit_and_test
from fcpca.models.anova.fit import FanovaOptions, Frames, check_design
from fcpca.models.anova.result import Effects, Outcome

FEW_SUBJECTS = 5


@dataclass(frozen=True)
class Fitted:
    """The conditions' effects, and each contrast with its outcome."""

    conditions: list[str]
    effects: Effects
    tests: list[tuple[Contrast, Outcome]]


def fit_runs(
    settings: FanovaSettings,
    mesh: AnyMesh,
    runs: Sequence[ModelledRun],
    series: Mapping[str, Path],
    null_maps: Mapping[Path, np.ndarray],
) -> Fitted:
    """Estimate and test.

    `series` has each run's samples, and `null_maps` the (nodes,) values of the files in `nulls`.
    """
    conditions = list(dict.fromkeys(name for run in runs for name in run.design.shared))
    contrasts = named_contrasts(settings, conditions)
    hypotheses = [contrast.hypothesis(null_maps, len(mesh.points)) for contrast in contrasts]
    options = FanovaOptions(
        settings.basis,
        settings.truncation,
        settings.remainder,
        settings.projections,
        settings.random_state,
    )

    pools = settings.subjects == "fixed"
    subjects = ["all"] if pools else list(dict.fromkeys(run.subject for run in runs))

    if not pools and len(unnamed := [run.task.run.id for run in runs if not run.subject]) > 1:
        warn(
            f"{listing(unnamed, 4)} name no subject, so they are taken as one person's runs, and "
            "pooled. If they are several people's, the p-values are too small: put sub-<label> in "
            "each name. If they are one person's, set fanova.subjects: fixed."
        )

    def frames_of(subject: object) -> Frames:
        chosen = [run for run in runs if pools or run.subject == subject]
        values = [_series(run, series[run.id], settings.percent_change) for run in chosen]
        frames = _frames(chosen, values, conditions)
        for null in null_maps.values():
            frames.values[:, np.isnan(null)] = np.nan
        return frames

    effects, outcomes = fit_and_test(mesh, subjects, frames_of, hypotheses, options)
    if 1 < len(subjects) < FEW_SUBJECTS:
        warn(
            f"A test across only {len(subjects)} subjects has very little power. For p-values "
            "that hold for these people alone, set fanova.subjects: fixed."
        )
    if outside := int(np.isnan(effects.beta).any(axis=0).sum()):
        where = "some run or null map" if null_maps else "some run"
        warn(
            f"{outside:,} of {len(mesh.points):,} nodes lack data in {where}, or have too few "
            "neighbours with data. They are NaN."
        )
    return Fitted(conditions, effects, list(zip(contrasts, outcomes, strict=True)))


def _frames(runs: Sequence[ModelledRun], series: list[np.ndarray], conditions: list[str]) -> Frames:
    design, names, n_shared = imaging.design.stack_runs({run.id: run.design for run in runs})
    check_design(design, len(design), names)
    follows = np.concatenate([np.arange(len(own)) > 0 for own in series])
    columns = [names.index(name) if name in names[:n_shared] else -1 for name in conditions]
    return Frames(np.vstack(series), design, follows, np.array(columns))


def _series(run: ModelledRun, path: Path, percent_change: bool) -> np.ndarray:
    series = np.load(path)[run.first :]
    kept = series[run.keep]
    mean = kept.mean(axis=0, dtype=np.float64)
    mean[np.ptp(kept, axis=0) == 0] = np.nan  # a constant series is no data
    series[~run.keep] = mean  # their own regressors take them out, whatever they held
    series[:, np.isnan(mean)] = np.nan
    if percent_change:
        # Raw signal has a mean of many standard deviations.
        if np.nanmedian(mean / kept.std(axis=0)) < 2:
            raise InputError(
                f"{run.task.run.files[0]}: it has been demeaned, so percent_change has no "
                "baseline. Turn it off."
            )
        series *= 100 / np.where(mean > 0, mean, np.nan)
    return series
