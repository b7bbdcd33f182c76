"""The stages of `fcpca smooth`: the mesh, perhaps sampling, the fit and exports, the report."""

from __future__ import annotations

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fcpca import fem, io, models, report
from fcpca.errors import InputError, about, warn
from fcpca.pipeline.cache import Facts, Result
from fcpca.pipeline.config.smooth import SmoothSettings
from fcpca.pipeline.export import MapWriter
from fcpca.pipeline.mesh import load_mesh, mesh_stage
from fcpca.pipeline.provenance import publish_with_report
from fcpca.pipeline.report import mean_image, write_report
from fcpca.pipeline.runs import Outcomes
from fcpca.pipeline.sample import SERIES, SampleJob, sample_stage
from fcpca.pipeline.study import Study

VERSION = 1
SECTIONS = ("mesh", "data", "smooth")
ARRAYS = "smooth.npz"

log = logging.getLogger(__name__)


def run(study: Study) -> None:
    settings = study.config.smooth or SmoothSettings()
    if (settings.table is None) == (study.config.data.maps is None):
        raise InputError(f"{study.config_path}: smooth needs either smooth.table or data.maps.")
    study.refuse_units()
    mesh = mesh_stage(study)
    outcomes = None if settings.table else sample_stage(study, mesh)
    maps, covariates = _sampled(study, mesh, outcomes, settings) if outcomes else ([], [])

    entry = study.cache.entry(
        "smooth",
        VERSION,
        mesh=mesh.key,
        maps=[[r.key for r in group] for group in (maps, covariates)],
        settings=study.by_content(settings),
    )
    with about("smooth"):
        result = study.compute("smooth", entry, partial(_build, settings, mesh, maps, covariates))
    study.offer("smooth", result, [name for name in result.files if name != ARRAYS])
    summary = result.facts["summary"]
    log.info(
        "smooth: λ = %.3g, %.1f degrees of freedom, GCV %.4g",
        summary["smoothing"],
        summary["edf"],
        summary["gcv"],
    )
    config = study.config.resolved("mesh") | {
        "smooth": settings.model_dump(mode="json", exclude_none=True)
    }

    def fill(page: report.Page) -> None:
        painter = report.BrainPainter(load_mesh(mesh))
        with np.load(result / ARRAYS) as arrays:
            report.add_regression(page, painter, result.facts, dict(arrays))
        report.add_mesh(
            page,
            painter,
            mesh.facts,
            mean_image(outcomes.runs[0], True) if outcomes and "grid" in maps[0].facts else None,
        )
        page.methods(*report.regression_methods(config, mesh.facts, summary))

    draw = partial(write_report, study, "Penalised regression", fill, fit=result.key, config=config)
    publish_with_report(study, SECTIONS, draw, "smooth")


def _sampled(
    study: Study, mesh: Result, outcomes: Outcomes, settings: SmoothSettings
) -> tuple[list[Result], list[Result]]:
    """The maps and the covariate images at the nodes."""
    maps = [found[0] for found in outcomes.results.values()]
    for run, result in zip(outcomes.results, maps, strict=True):
        if result.facts.get("doubt"):
            raise InputError(f"{run}: {result.facts['doubt']}")
    covariates = []
    for name in settings.covariates or []:
        image = replace(outcomes.runs[0], files=(study.data_dir / name,), sides=())
        covariates += SampleJob.plan(study, mesh, image)()
    return maps, covariates


def _map_data(
    settings: SmoothSettings, maps: list[Result], covariates: list[Result]
) -> dict[str, Any]:
    values = np.vstack([np.load(result / SERIES) for result in maps])
    if len(values) != len(settings.times or [0]):
        raise InputError(
            f"data.maps gives {len(values)} maps. Name one map, or give smooth.times with a time "
            "for each."
        )
    columns = None
    if covariates:
        stacks = [np.load(result / SERIES) for result in covariates]
        if any(len(stack) not in (1, len(values)) for stack in stacks):
            raise InputError("each covariate image must hold one map, or one for each time.")
        columns = np.stack([np.broadcast_to(stack, values.shape) for stack in stacks], axis=-1)
        lacking = np.isnan(columns).any(axis=-1) & ~np.isnan(values)
        if lacking.any():
            warn(
                f"{lacking.sum():,} values are where a covariate image is zero or NaN, and are "
                "left out."
            )
        values[lacking] = np.nan
    return {"values": values, "covariates": columns, "times": settings.times}


def _fit(settings: SmoothSettings, mesh: fem.Mesh, data: dict[str, Any]) -> models.SmoothFit:
    from fcpca.pipeline.smooth.inputs import coefficient, model_arguments

    arguments = model_arguments(settings, mesh) | data
    times = arguments.pop("times")
    if times is None:
        arguments |= {
            name: data[name][0] for name in ("values", "covariates") if data[name] is not None
        }
        return models.smooth(mesh, **arguments)
    return models.smooth_time(
        mesh,
        times=times if settings.initial_time is None else np.r_[settings.initial_time, times],
        model=settings.model or "separable",
        time_smoothing=settings.time_smoothing or ("cv" if settings.smoothing == "cv" else "gcv"),
        initial=coefficient(settings.initial),
        **arguments,
    )


def _build(
    settings: SmoothSettings,
    stored: Result,
    maps: list[Result],
    covariates: list[Result],
    folder: Path,
) -> Facts:
    from fcpca.pipeline.smooth.inputs import table_data

    writer = MapWriter(stored, maps[0].facts.get("grid") if maps else None)
    mesh = writer.brain.mesh
    if not mesh.points[:, 2].any():
        mesh = fem.Mesh(mesh.points[:, :2], mesh.cells)
    data, rows = (
        table_data(settings, mesh)
        if settings.table
        else (_map_data(settings, maps, covariates), None)
    )
    fit = _fit(settings, mesh, data)
    field, errors, fitted = map(np.atleast_2d, (fit.field, fit.field_se, fit.fitted))

    if data["times"] is None:
        writer.on_mesh(folder, "field", {"field": field[0], "se": errors[0]}, "smooth")
        writer.on_grid(folder / "field.nii.gz", field[0])
        writer.on_grid(folder / "se.nii.gz", errors[0])
    else:
        io.write_collection(
            folder / "field.pvd", mesh, data["times"], {"field": field, "se": errors}
        )
        writer.on_surface(
            folder,
            "field",
            {f"t = {time:.10g}": row for time, row in zip(data["times"], field, strict=True)},
            "smooth",
        )
        writer.on_grid(folder / "field.nii.gz", field)
        writer.on_grid(folder / "se.nii.gz", errors)
    if rows is not None:
        pairs = zip(data["values"][rows], fitted[rows], strict=True)
        io.write_table(
            folder / "fitted.tsv",
            [{"row": n, "value": z, "fitted": f} for n, (z, f) in enumerate(pairs, 1)],
        )

    columns = (
        settings.covariates or [],
        fit.beta,
        fit.beta_se,
        *fit.beta_interval().T,
        fit.beta_p_values,
    )
    names = "covariate", "beta", "se", "lower_95", "upper_95", "p_value"
    coefficients = [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
    summary = {
        name: getattr(fit, name) for name in ("smoothing", "time_smoothing", "edf", "gcv", "sigma2")
    }
    summary["observations"] = int(np.isfinite(fitted).sum())
    io.write_table(folder / "summary.tsv", [summary])
    if coefficients:
        io.write_table(folder / "coefficients.tsv", coefficients)
    np.savez(folder / ARRAYS, field=field, errors=errors, values=data["values"], fitted=fitted)
    return {
        "summary": summary,
        "coefficients": coefficients,
        "times": None if data["times"] is None else [float(time) for time in data["times"]],
        "criteria": [[*place, loss] for place, loss in fit._criteria.items()],
        "rule": "held-out deviance"
        if "cv" in (settings.smoothing, settings.time_smoothing)
        else "GCV",
    }
