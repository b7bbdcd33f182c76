"""The stages of `fcpca continuous`: the reductions, the basis, its exports, the report."""

from __future__ import annotations

import logging
from functools import partial
from pathlib import Path

import numpy as np

from fcpca import fem, io, models, report
from fcpca.errors import about
from fcpca.pipeline.cache import Facts, Result
from fcpca.pipeline.config.continuous import ContinuousSettings
from fcpca.pipeline.continuous.cortex import cortex_stage, on_spheres
from fcpca.pipeline.continuous.reduce import load_reduced, load_reducer, reduce_stage
from fcpca.pipeline.export import MapWriter
from fcpca.pipeline.mesh import load_mesh
from fcpca.pipeline.provenance import publish_with_report
from fcpca.pipeline.report import write_report
from fcpca.pipeline.runs import Outcomes
from fcpca.pipeline.seeds import locate_seed
from fcpca.pipeline.study import Study
from fcpca.pipeline.units import Unit, label_rows

VERSION = 1
SECTIONS = ("mesh", "data", "exclude", "continuous")
BASIS, MAPS = "basis.npz", "maps.npz"

log = logging.getLogger(__name__)


def run(study: Study) -> None:
    settings = study.config.continuous or ContinuousSettings()
    mesh = cortex_stage(study, settings)
    shared, outcomes = reduce_stage(study, mesh, settings)
    if study.only_units:
        return
    study.warn_by_unit(
        {name: [f"excluded: {reason}"] for name, reason in outcomes.failures.items()}
    )
    rows = _unit_rows(outcomes)
    labels = label_rows([Unit(run.id, run) for run in outcomes.runs if run.id in outcomes.results])
    subjects = [found[0] for found in outcomes.results.values()]

    names = {"basis", "components", "roughness", "sparsity", "random_state"}
    entry = study.cache.entry(
        "basis",
        VERSION,
        subjects=[s.key for s in subjects],
        labels=labels,
        settings=study.by_content(settings, names),
    )
    with about("continuous"):
        fit = study.compute("basis", entry, partial(_fit, settings, shared, subjects, labels))
        entry = study.cache.entry(
            "basis_maps",
            VERSION,
            fit=fit.key,
            mesh=mesh.key,
            units=rows,
            settings=study.by_content(settings, {"mesh_sphere", "region"}),
        )
        maps = study.compute("export", entry, partial(_export, settings, mesh, fit, rows))
    study.offer("continuous", fit, fit.files)
    study.offer("continuous", maps, [name for name in maps.files if name != MAPS])
    kept = [row["share_kept"] for row in rows if row["included"]]
    log.info(
        "continuous: %.0f%% to %.0f%% of the streamlines are kept", 100 * min(kept), 100 * max(kept)
    )
    if share := fit.facts["summary"]["spline_variance_ratio"]:
        log.info("continuous: the splines keep %.0f%% of the variance", 100 * share)
    config = settings.model_dump(mode="json")

    def fill(page: report.Page) -> None:
        with np.load(maps / MAPS) as arrays:
            report.add_continuous(
                page, report.BrainPainter(load_mesh(mesh)), fit.facts, dict(arrays), rows
            )
        page.methods(*report.continuous_methods(config, fit.facts["summary"]))

    draw = partial(
        write_report, study, "Continuous connectivity", fill, maps=maps.key, config=config
    )
    publish_with_report(study, SECTIONS, draw, "continuous")


def _unit_rows(outcomes: Outcomes) -> list[Facts]:
    rows = []
    for run, labels in zip(
        outcomes.runs, label_rows([Unit(run.id, run) for run in outcomes.runs]), strict=True
    ):
        facts = outcomes.results[run.id][0].facts if run.id in outcomes.results else {}
        counts = {name: facts.get(name) for name in ("streamlines", "kept", "share_kept")}
        rows.append(
            {
                **labels,
                "source": run.source,
                **counts,
                "included": bool(facts),
                "reason": outcomes.failures.get(run.id, ""),
            }
        )
    return rows


def _fit(
    settings: ContinuousSettings,
    shared: Result,
    subjects: list[Result],
    labels: list[Facts],
    folder: Path,
) -> Facts:
    reducer, reduced = load_reducer(shared), map(load_reduced, subjects)
    summary = {
        "subjects": len(subjects),
        "splines": reducer.splines.size,
        **shared.facts,
        "roughness": None,
        "spline_variance_ratio": None,
    }
    if settings.basis:
        basis = io.read_basis(settings.basis)[0]
        scores = basis.embed(subject.matrix for subject in reduced)
        # About the saved basis's mean, as its scores are.
        variance = np.mean(scores**2, axis=0)
        ratio = variance / np.mean(
            [np.sum((load_reduced(s).matrix - basis.mean) ** 2) for s in subjects]
        )
    else:
        arguments = (
            settings.components,
            settings.roughness,
            settings.sparsity,
            settings.random_state,
        )
        fit = models.learn_basis(reducer.splines, reduced, len(subjects), *arguments)
        basis, scores, variance, ratio = fit.basis, fit.scores, fit.variance, fit.ratio
        summary |= {"roughness": fit.roughness, "spline_variance_ratio": fit.spline_share}

    names = [f"pc{number + 1}" for number in range(len(variance))]
    rows = [
        {
            "component": name,
            "variance": variance[k],
            "ratio": ratio[k],
            "cumulative_ratio": ratio[: k + 1].sum(),
            "coefficients": int(np.count_nonzero(basis.coefficients[k])),
        }
        for k, name in enumerate(names)
    ]
    io.write_basis(folder / BASIS, basis, reducer)
    io.write_table(
        folder / "scores.tsv",
        [own | dict(zip(names, row, strict=True)) for own, row in zip(labels, scores, strict=True)],
    )
    io.write_table(folder / "variance.tsv", rows)
    io.write_table(folder / "summary.tsv", [summary])
    return {"components": rows, "summary": summary, "scores": scores[:, :6].tolist()}


def _export(
    settings: ContinuousSettings, mesh: Result, fit: Result, units: list[Facts], folder: Path
) -> None:
    basis, places, writer = (
        io.read_basis(fit / BASIS)[0],
        on_spheres(mesh, settings),
        MapWriter(mesh, None),
    )
    arrays = {"basis": basis.evaluate(*places)}
    writer.on_mesh(
        folder,
        "basis",
        {f"pc{k}": values for k, values in enumerate(arrays["basis"], 1)},
        "basis functions",
    )
    if settings.region:
        with about("region"):
            arrays["region"] = locate_seed(settings.region, writer.brain.mesh.points, mesh.facts)[0]
        areas = fem.mass_matrix(fem.Mesh(places[1], writer.brain.mesh.cells)).sum(axis=1)
        areas *= np.isin(np.arange(len(areas)), arrays["region"])
        arrays["mean"] = basis.mean_from(areas, *places)
        writer.on_mesh(
            folder,
            "mean_connectivity",
            {"mean": arrays["mean"]},
            "mean connectivity from the region",
        )
    io.write_table(folder / "units.tsv", units)
    np.savez(folder / MAPS, **arrays)  # type: ignore[arg-type]
