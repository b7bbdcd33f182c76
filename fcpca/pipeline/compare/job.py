"""The stages of `fcpca compare`: the scores, the tests, the subnetwork covers, the report."""

from __future__ import annotations

import logging
from functools import partial
from pathlib import Path

import numpy as np

from fcpca import io, report
from fcpca.errors import InputError
from fcpca.pipeline.cache import Facts, Result
from fcpca.pipeline.config.continuous import CompareSettings, ContinuousSettings
from fcpca.pipeline.continuous import job as continuous
from fcpca.pipeline.continuous.cortex import cortex_stage, on_spheres
from fcpca.pipeline.export import MapWriter
from fcpca.pipeline.main_job import run_until
from fcpca.pipeline.mesh import load_mesh
from fcpca.pipeline.provenance import publish_with_report
from fcpca.pipeline.report import write_report
from fcpca.pipeline.study import Study

VERSION = 1
COVERS = "covers.npy"

log = logging.getLogger(__name__)


def run(study: Study) -> None:
    settings = study.config.compare
    if settings is None:
        raise InputError(
            f"{study.config_path}: it has no compare section. Add one that names a table and its "
            "groups or traits."
        )
    study.refuse_units()
    sources = _scores(study, settings)
    study.start_afresh()
    basis = next(
        (
            path
            for scores in sources.values()
            if (path := scores.with_name(continuous.BASIS)).exists()
        ),
        None,
    )
    cortex = study.config.continuous or ContinuousSettings()
    mesh = cortex_stage(study, cortex) if basis else None

    entry = study.cache.entry(
        "compare",
        VERSION,
        scores=[(name, study.fingerprint(path)) for name, path in sources.items()],
        basis=[
            study.fingerprint(basis),
            mesh and mesh.key,
            study.by_content(cortex, {"mesh_sphere"}),
        ],
        settings=study.by_content(settings),
    )
    result = study.compute(
        "compare", entry, partial(_build, settings, sources, basis, mesh, cortex)
    )
    study.offer("compare", result, [name for name in result.files if name != COVERS])
    for row in result.facts["tables"]["tests"]:
        log.info(
            "compare: %s, %s: p = %.3g, q = %.3g",
            row["scores"],
            row["variable"],
            row["p_value"],
            row["q_value"],
        )
    config = settings.model_dump(mode="json")

    def fill(page: report.Page) -> None:
        report.add_comparison(page, result.facts["tables"], result.facts["plots"], settings.alpha)
        if mesh and COVERS in result.files:
            report.add_covers(
                page,
                report.BrainPainter(load_mesh(mesh)),
                result.facts["covers"],
                np.load(result / COVERS),
            )
        page.methods(*report.comparison_methods(config, result.facts["tables"]))

    draw = partial(
        write_report, study, "Scores, groups and traits", fill, result=result.key, config=config
    )
    publish_with_report(study, ("mesh", "compare"), draw, "compare")


def _scores(study: Study, settings: CompareSettings) -> dict[str, Path]:
    """The score tables by name. Those of this study are first brought up to date."""
    if settings.scores:
        return {settings.scores.parent.name: settings.scores}
    if study.config.data.streamlines:
        continuous.run(study)
        return {"continuous": study.out / "continuous/scores.tsv"}
    if study.config.mesh:
        return {name: study.out / name / "scores.tsv" for name in run_until(study, "fit").fits}
    if found := sorted(study.out.glob("*/scores.tsv")):
        return {path.parent.name: path for path in found}
    raise InputError(
        f"{study.config_path}: it describes no study, and {study.out} holds no scores. Name a "
        "scores.tsv as compare.scores."
    )


def _build(
    settings: CompareSettings,
    sources: dict[str, Path],
    basis: Path | None,
    mesh: Result | None,
    cortex: ContinuousSettings,
    folder: Path,
) -> Facts:
    from fcpca.pipeline.compare.relate import relate

    related = {name: relate(name, path, settings) for name, path in sources.items()}
    tables = {
        name: [row for own, _ in related.values() for row in own[name]]
        for name in next(iter(related.values()))[0]
    }
    for name, rows in tables.items():
        if rows:
            io.write_table(folder / f"{name}.tsv", rows)
    plots = [
        {"scores": source, "variable": name, **plot}
        for source, (_, own) in related.items()
        for name, plot in own.items()
    ]
    covers = (
        _write_covers(folder, basis, mesh, cortex, tables["components"], settings.alpha)
        if basis and mesh
        else []
    )
    return {"tables": tables, "plots": plots, "covers": covers}


def _write_covers(
    folder: Path,
    path: Path,
    mesh: Result,
    cortex: ContinuousSettings,
    rows: list[Facts],
    alpha: float,
) -> list[Facts]:
    """Theorem 2: the connections within the support of each component that differs."""
    basis = io.read_basis(path)[0]
    if basis.coefficients.all() or not rows:
        return []  # a basis that is not sparse covers everything
    supports = {
        f"pc{k}": values != 0
        for k, values in enumerate(basis.evaluate(*on_spheres(mesh, cortex)), 1)
    }
    if unknown := {row["component"] for row in rows} - supports.keys():
        raise InputError(
            f"{path}: it has no {min(unknown)}, so it is not the basis of the scores beside it."
        )
    covers, maps = [], {}
    for variable in dict.fromkeys(row["variable"] for row in rows):
        differing = [
            row["component"]
            for row in rows
            if row["variable"] == variable and row["p_holm"] <= alpha
        ]
        maps[variable] = sum((supports[name] for name in differing), np.zeros(mesh.facts["nodes"]))
        maps |= {f"{variable}: {name}": supports[name].astype(float) for name in differing}
        covers.append(
            {
                "variable": variable,
                "components": ", ".join(differing),
                "share_of_cortex": float(np.mean(maps[variable] > 0)),
            }
        )
    MapWriter(mesh, None).on_mesh(folder, "cover", maps, "subnetwork covers")
    io.write_table(folder / "cover.tsv", covers)
    np.save(folder / COVERS, [maps[cover["variable"]] for cover in covers])
    return covers
