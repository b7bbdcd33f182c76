"""The fit stage: smooth PCA of each seed's maps, and its tables."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np

from fcpca import io, machine, models
from fcpca.errors import about, warn
from fcpca.pipeline.cache import Facts, Result
from fcpca.pipeline.config.sections import FpcaSettings
from fcpca.pipeline.connect import MAPS
from fcpca.pipeline.gather import SeedMaps
from fcpca.pipeline.mesh import load_mesh
from fcpca.pipeline.study import Study
from fcpca.pipeline.units import Unit, label_rows

VERSION = 1
ARRAYS = "fit.npz"
STABILITY_SPLITS = 20
MANY_SUBJECTS = 3


def fit_stage(study: Study, mesh: Result, gathered: list[SeedMaps]) -> dict[str, Result]:
    @cache
    def domains() -> models.Domains:
        # Seeds share factorisations, as far as memory allows.
        spare = machine.available_memory() / 4 if len(gathered) > 1 else 0
        return models.Domains(load_mesh(mesh).mesh, keep_bytes=spare)

    fits = {}
    for seed in gathered:
        entry = study.cache.entry(
            "fit",
            VERSION,
            maps=seed.maps.key,
            units=[(unit.labels, unit.span) for unit in seed.units],
            settings=study.config.fpca.model_dump(),
        )
        with about(f"fit {seed.name}"):
            build = partial(_build, domains, seed, study.config.fpca)
            fits[seed.name] = study.compute(f"fit {seed.name}", entry, build)
        study.offer("fit", fits[seed.name], ["scores.tsv", "variance.tsv"], seed.name)
    return fits


def resampling_of(units: list[Unit]) -> models.Resampling:
    """People stay together in a study of many; else units are split, without shared frames."""
    subjects = [unit.run.entities.get("subject", unit.run.id) for unit in units]
    if (
        all("subject" in unit.run.entities for unit in units)
        and len(set(subjects)) >= MANY_SUBJECTS
    ):
        return models.Resampling(np.array(subjects))
    groups = np.arange(len(units))
    if units[0].span is None:
        return models.Resampling(groups)
    spans = np.array([unit.span for unit in units])
    run_numbers = np.unique([unit.run.id for unit in units], return_inverse=True)[1]
    spans += run_numbers[:, None] * spans.max()
    overlaps = (run_numbers[1:] == run_numbers[:-1]) & (spans[1:, 0] < spans[:-1, 1])
    return models.Resampling(groups, spans if overlaps.any() else None)


def _build(
    domains: Callable[[], models.Domains], seed: SeedMaps, settings: FpcaSettings, folder: Path
) -> Facts:
    smoothing, count = settings.smoothing, settings.components
    if isinstance(smoothing, list) and count < len(seed.units):
        smoothing = smoothing * (count // len(smoothing))
    resampling = resampling_of(seed.units)
    maps = np.load(seed.maps / MAPS)
    fit = models.decompose(
        domains(),
        maps,
        count,
        smoothing,
        resampling,
        settings.grid,
        STABILITY_SPLITS,
        settings.random_state,
    )
    motion = np.array([unit.measures.get("mean_fd") for unit in seed.units], dtype=float)
    for message in fit.warnings + models.doubts_about(fit, motion):
        warn(message)
    unobserved, outside = int(np.isnan(fit.mean).sum()), int(np.isnan(fit.components[0]).sum())
    if outside:
        isolated = outside - unobserved
        more = f", and {isolated:,} more are left without a cell" if isolated else ""
        warn(
            f"{unobserved:,} of {len(fit.mean):,} nodes have data in no unit{more}. They are NaN "
            "in the components."
        )

    np.savez(
        folder / ARRAYS,
        mean=fit.mean,
        components=fit.components,
        scores=fit.scores,
        stability=fit.stability,
    )
    names = [f"pc{number + 1}" for number in range(count)]
    scores = [dict(zip(names, row, strict=True)) for row in fit.scores]
    io.write_table(
        folder / "scores.tsv", [a | b for a, b in zip(label_rows(seed.units), scores, strict=True)]
    )
    rows = [
        {
            "component": name,
            "smoothing": fit.smoothing[k],
            "edf": fit.edf[k],
            "variance": fit.variance[k],
            "ratio": fit.ratio[k],
            "cumulative_ratio": fit.ratio[: k + 1].sum(),
            "length_scale": fit.length_scale[k],
            "stability": np.median(fit.stability[k]) if fit.stability.size else None,
        }
        for k, name in enumerate(names)
    ]
    io.write_table(folder / "variance.tsv", rows)
    return {
        "components": rows,
        "curves": [list(choice.curve.items()) for choice in fit.choices],
        "folds": len(resampling.folds(0)),
        "by_subject": resampling.groups.dtype.kind == "U",
        "has_gaps": bool(np.isnan(maps[:, np.isfinite(fit.components[0])]).any()),
        "unobserved_nodes": unobserved,
        "nodes_without_cell": outside - unobserved,
    }
