"""The stages of `fcpca fanova`: the mesh, sampling, the fit with its exports, the report."""

from __future__ import annotations

import logging
from functools import partial
from pathlib import Path

import numpy as np

from fcpca import imaging, io, models, report
from fcpca.errors import InputError, about, warn
from fcpca.io.files import write_json
from fcpca.pipeline.cache import Facts, Result
from fcpca.pipeline.config.fanova import FanovaSettings
from fcpca.pipeline.config.sections import DenoiseSettings
from fcpca.pipeline.export import MapWriter
from fcpca.pipeline.fanova.contrasts import named_contrasts
from fcpca.pipeline.fanova.design import TaskRun, run_design, table_of
from fcpca.pipeline.mesh import load_mesh, mesh_stage
from fcpca.pipeline.nuisance import confounds_fingerprint, decided_strategy, with_confounds
from fcpca.pipeline.provenance import publish_with_report
from fcpca.pipeline.report import mean_image, write_report
from fcpca.pipeline.sample import SERIES, sample_stage
from fcpca.pipeline.study import Study

VERSION = 1
SECTIONS = ("mesh", "data", "exclude", "fanova")
ARRAYS = "fanova.npz"

log = logging.getLogger(__name__)


def run(study: Study) -> None:
    settings = study.config.fanova or FanovaSettings()
    if study.config.data.maps or study.config.data.window:
        raise InputError(
            f"{study.config_path}: fanova takes whole runs. Remove data.maps and data.window."
        )
    mesh = mesh_stage(study)
    outcomes = sample_stage(study, mesh)
    if study.only_units:
        return
    study.warn_by_unit(
        {name: [f"excluded: {reason}"] for name, reason in outcomes.failures.items()}
    )
    runs = [run for run in outcomes.runs if run.id in outcomes.results]
    if len({run.entities.get("subject") for run in runs}) > 1:
        study.warn(
            "Runs of several subjects are pooled with fixed effects: the p-values hold for these "
            "subjects only."
        )
    confounds = decided_strategy(
        study,
        DenoiseSettings(strategy=settings.strategy, confounds=settings.confounds),
        runs,
        "fanova",
    )
    tasks = [
        TaskRun(
            with_confounds(run, confounds, "fanova"),
            table_of(run, settings),
            outcomes.results[run.id][0],
        )
        for run in runs
    ]

    entry = study.cache.entry(
        "fanova",
        VERSION,
        runs=[
            [
                task.run.id,
                task.sampled.key,
                confounds_fingerprint(study, task.run),
                study.fingerprint(task.table, task.run.sidecar),
            ]
            for task in tasks
        ],
        tr=study.config.data.tr,
        settings=settings.model_dump(exclude={"bids"}),
        order=list(settings.contrasts or {}),
    )
    with about("fanova"):
        result = study.compute(
            "fanova", entry, partial(_build, settings, confounds, study.config.data.tr, mesh, tasks)
        )
    study.offer("fanova", result, [name for name in result.files if name != ARRAYS])
    for row in result.facts["tests"]:
        log.info("fanova: %s: p = %.3g", row["contrast"], row["p_value"])
    config = study.config.resolved("mesh") | {
        "fanova": settings.model_dump(mode="json") | {"strategy": confounds.strategy}
    }

    def fill(page: report.Page) -> None:
        painter = report.BrainPainter(load_mesh(mesh))
        with np.load(result / ARRAYS) as arrays:
            report.add_fanova(page, painter, result.facts, dict(arrays))
        report.add_mesh(
            page,
            painter,
            mesh.facts,
            mean_image(runs[0]) if "grid" in tasks[0].sampled.facts else None,
        )
        page.methods(*report.fanova_methods(config, mesh.facts, result.facts["summary"]))

    draw = partial(write_report, study, "Functional ANOVA", fill, fit=result.key, config=config)
    publish_with_report(study, SECTIONS, draw, "fanova")


def _series(task: TaskRun, first: int, percent_change: bool) -> np.ndarray:
    series = np.load(task.sampled / SERIES)[first:]
    series[:, np.ptp(series, axis=0) == 0] = np.nan  # a constant series is no data
    if percent_change:
        mean = series.mean(axis=0, dtype=np.float64)
        if np.nanmedian(mean / series.std(axis=0)) < 2:
            raise InputError(
                f"{task.run.files[0]}: it has been demeaned, so percent_change has no baseline. "
                "Turn it off."
            )
        series *= 100 / np.where(mean > 0, mean, np.nan)
    return series


def _build(
    settings: FanovaSettings,
    confounds: DenoiseSettings,
    tr: float | None,
    mesh: Result,
    tasks: list[TaskRun],
    folder: Path,
) -> Facts:
    designs, starts = zip(
        *(run_design(task, settings, confounds, tr) for task in tasks), strict=True
    )
    design, names, n_shared = imaging.design.stack_runs(
        {task.run.id: own for task, own in zip(tasks, designs, strict=True)}
    )
    models.check_design(design, len(design), names)
    conditions = names[:n_shared]
    contrasts = named_contrasts(settings, conditions)

    values = np.vstack(
        [
            _series(task, first, settings.percent_change)
            for task, first in zip(tasks, starts, strict=True)
        ]
    )
    runs = np.repeat(
        np.arange(len(tasks)),
        [task.sampled.facts["frames"] - first for task, first in zip(tasks, starts, strict=True)],
    )
    writer = MapWriter(mesh, tasks[0].sampled.facts.get("grid"))
    results = models.analyse_contrasts(
        writer.brain.mesh,
        values,
        design,
        [
            np.pad(list(rows.values()), [(0, 0), (0, len(names) - n_shared)])
            for rows in contrasts.values()
        ],
        runs,
        models.FanovaOptions(
            settings.basis,
            settings.truncation,
            settings.remainder,
            settings.projections,
            settings.random_state,
        ),
    )
    fit = results[0]
    if outside := int(np.isnan(fit.beta[0]).sum()):
        warn(
            f"{outside:,} of {fit.beta.shape[1]:,} nodes lack data in some run or are left without "
            "a cell. They are NaN."
        )

    effects = dict(zip(conditions, fit.beta, strict=False))
    contrast_maps = {
        name if len(rows) == 1 else f"{name}: {text}": values
        for (name, rows), result in zip(contrasts.items(), results, strict=True)
        for text, values in zip(rows, result.contrast_maps, strict=True)
    }
    for stem, maps in (("effects", effects), ("contrasts", contrast_maps)):
        writer.on_mesh(folder, stem, maps, stem)
        writer.on_grid(folder / f"{stem}.nii.gz", np.array(list(maps.values())))
        write_json(
            folder / f"{stem}.json",
            {"Description": f"The {stem}, in this order.", "Maps": list(maps)},
        )

    tests = [
        {
            "contrast": name,
            "expression": "; ".join(rows),
            "rows": len(rows),
            "p_value": result.p_value,
        }
        for (name, rows), result in zip(contrasts.items(), results, strict=True)
    ]
    projections = [
        {
            "contrast": name,
            "projection": n,
            "length_scale": length,
            "statistic": statistic,
            "p_value": p,
        }
        for name, result in zip(contrasts, results, strict=True)
        for n, (length, statistic, p) in enumerate(
            zip(result.length_scales, result.statistics, result.p_values, strict=True), 1
        )
    ]
    summary = {
        "runs": len(tasks),
        "frames": len(design),
        "regressors": len(names),
        "directions": len(fit.autocorrelation),
    }
    summary |= {
        name: getattr(fit, name)
        for name in ("explained", "remainder_autocorrelation", "sst", "sse", "ssr", "f")
    }
    tables = {
        "tests": tests,
        "projections": projections,
        "autocorrelation": [
            {"direction": k, "autocorrelation": rho} for k, rho in enumerate(fit.autocorrelation, 1)
        ],
        "design": [dict(zip(names, row, strict=True)) for row in design],
        "summary": [summary],
    }
    for name, rows in tables.items():
        io.write_table(folder / f"{name}.tsv", rows)
    np.savez(
        folder / ARRAYS,
        design=design,
        autocorrelation=fit.autocorrelation,
        effects=list(effects.values()),
        contrasts=list(contrast_maps.values()),
    )
    return {
        "tests": tests,
        "projections": projections,
        "summary": summary,
        "effects": conditions,
        "contrasts": list(contrast_maps),
    }
