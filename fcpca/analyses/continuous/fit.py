"""The basis of `fcpca continuous`, and its files."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from fcpca import domains, fem, io, models
from fcpca.analyses.continuous.cortex import on_spheres
from fcpca.analyses.continuous.records import BASIS, MAPS, BasisFunction, BasisRecord, BasisSummary
from fcpca.analyses.continuous.reduce import KernelRecord, load_reduced, load_reducer
from fcpca.analyses.continuous.settings import ContinuousSettings
from fcpca.engine.cache import Result
from fcpca.errors import InputError, about
from fcpca.records import as_rows
from fcpca.stages.mesh import MeshResult, load_domain
from fcpca.stages.seeds import locate_seed


def fit_basis(
    settings: ContinuousSettings,
    shared: Result[KernelRecord],
    subjects: list[Result],
    labels: list[dict[str, str | None]],
    folder: Path,
) -> BasisRecord:
    """Learn a basis, or embed the subjects in a saved one, and write it and the tables."""
    reducer, reduced = load_reducer(shared), map(load_reduced, subjects)
    figures = {"subjects": len(subjects), "splines": reducer.splines.size, **dict(shared.record)}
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
        figures |= {"roughness": fit.roughness, "spline_variance_ratio": fit.spline_share}

    names = [f"pc{number + 1}" for number in range(len(variance))]
    rows = [
        BasisFunction(
            component=name,
            variance=variance[k],
            ratio=ratio[k],
            cumulative_ratio=ratio[: k + 1].sum(),
            coefficients=int(np.count_nonzero(basis.coefficients[k])),
        )
        for k, name in enumerate(names)
    ]
    summary = BasisSummary(**figures)
    io.write_basis(folder / BASIS, basis, reducer)
    io.write_table(
        folder / "scores.tsv",
        [own | dict(zip(names, row, strict=True)) for own, row in zip(labels, scores, strict=True)],
    )
    io.write_table(folder / "variance.tsv", as_rows(rows))
    io.write_table(folder / "summary.tsv", as_rows([summary]))
    return BasisRecord(components=rows, summary=summary, scores=scores[:, :6].tolist())


def write_maps(
    settings: ContinuousSettings, mesh: MeshResult, fit: Result, units: list[dict], folder: Path
) -> None:
    """Write the basis functions and any region's mean connectivity on the mesh, and units.tsv."""
    basis, domain = io.read_basis(fit / BASIS)[0], load_domain(mesh)
    places, writer = on_spheres(domain, settings), domains.FieldWriter(domain, folder)
    arrays = {"basis": basis.evaluate(*places)}
    functions = {f"pc{k}": values for k, values in enumerate(arrays["basis"], 1)}
    writer.write("basis", functions, "basis functions")
    if settings.region:
        with about("region"):
            weights = locate_seed(settings.region, domain).weights
            if weights.min() < 0:
                raise InputError("its pattern has negative values, so it has no mean. Use a mask.")
        arrays["region"] = np.flatnonzero(weights)
        cells = np.vstack([structure.cells + nodes.start for structure, nodes in domain])
        areas = fem.mass_matrix(fem.Mesh(places[1], cells)).sum(axis=1)
        arrays["mean"] = basis.mean_from(areas * weights, *places)
        writer.write(
            "mean_connectivity", {"mean": arrays["mean"]}, "mean connectivity from the region"
        )
    io.write_table(folder / "units.tsv", units)
    np.savez(folder / MAPS, **arrays)  # type: ignore[arg-type]
