"""The report stage: what the main job's page shows, and in what order."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from fcpca import domains, models, report
from fcpca.engine.cache import Result
from fcpca.records import Record
from fcpca.stages.connect import MAPS
from fcpca.stages.fit import ARRAYS, Fits
from fcpca.stages.fit_record import FitRecord
from fcpca.stages.maps import SeedMaps
from fcpca.stages.mesh import MeshResult, load_domain
from fcpca.stages.seeds import REGIONS, WEIGHTS, SeedRecord
from fcpca.study.study import Report, Study
from fcpca.study.units import Unit, table_rows

VERSION = 1
PLAIN = "_plain.npy"


def plan_report(
    study: Study,
    mesh: MeshResult,
    seeds: dict[str, Result[SeedRecord]],
    units: list[Unit],
    maps: list[SeedMaps],
    fits: Fits,
) -> Report:
    """The report of the main job. `seeds` is empty for ready-made maps."""
    rows, rule = table_rows(units, list(fits)), study.config.fpca.smoothing
    look = study.config.report

    def fill(page: report.Page) -> None:
        from fcpca.stages.methods import pca_methods
        from fcpca.stages.page import SeedReport, add_seed, add_summary
        from fcpca.stages.qcfc import add_qcfc
        from fcpca.study.regions import node_regions

        first_run = maps[0].units[0].run if maps[0].sample.space else None
        painter, shown = report.BrainPainter(load_domain(mesh), page.style, first_run), []
        named = look.atlas and node_regions(painter.domain, look.atlas, look.labels).tolist()
        for seed in maps:
            arrays, own = fits[seed.name].arrays(ARRAYS), seeds.get(seed.name)
            shown.append(
                SeedReport(
                    name=seed.name,
                    weights=np.load(own / WEIGHTS) if own else None,
                    plain=_plain_components(study, painter.domain, seed, fits[seed.name]),
                    units=[f"{unit.id} {unit.condition.name}".strip() for unit in seed.units],
                    conditions=[unit.condition.name for unit in seed.units],
                    motion=seed.motion,
                    fit=fits[seed.name].record,
                    is_cross_validated=rule == "cv",
                    regions=named or _region_names([own, *seeds.values()] if own else []),
                    **arrays,
                )
            )
        add_summary(page, shown)
        report.add_mesh(page, painter, mesh.record, first_run, holds_maps=not seeds)
        for seed, one in zip(maps, shown, strict=True):
            add_seed(page, painter, one)
            add_qcfc(page, study.cache, seed)
        report.add_viewer(page, painter, {k: v for one in shown for k, v in one.maps.items()})
        report.add_units(page, rows)
        records = {name: seed.record for name, seed in seeds.items()}
        page.methods(pca_methods(study.config, mesh.record, records, maps, fits, len(units)))

    return Report("Smooth principal components", fill, [[fit.key for fit in fits.values()], rows])


def _plain_components(
    study: Study, domain: domains.Domain, seed: SeedMaps, fit: Result[FitRecord]
) -> np.ndarray | None:
    """(K, nodes) of ordinary PCA. They are cached, so that a new look costs only the drawing."""
    if fit.record.model:
        return None

    def build(folder: Path) -> None:
        values, smooth = np.load(seed.maps / MAPS, mmap_mode="r"), fit.arrays(ARRAYS)["components"]
        np.save(folder / PLAIN, models.plain_components(domain.mesh, values, smooth))

    return np.load(study.cache.entry("plain", VERSION, Record, fit=fit.key).ensure(build) / PLAIN)


def _region_names(seeds: list[Result[SeedRecord]]) -> list[str] | None:
    """Each node's region, from the first of the seeds' atlases that has one there."""
    regions = None
    for seed in seeds:
        if REGIONS in seed.files:
            names = seed.record.region_names
            found = [
                names.get(value.round(), f"region {value:g}" if value > 0 else "")
                for value in np.load(seed / REGIONS)
            ]
            regions = [a or b for a, b in zip(regions or found, found, strict=True)]
    return regions
