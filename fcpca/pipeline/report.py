"""The report stage: report.html and the printed figures."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from fcpca import imaging, io, models, report
from fcpca.io.bids import Run
from fcpca.pipeline.cache import Facts, Result, collecting_warnings
from fcpca.pipeline.connect import MAPS
from fcpca.pipeline.fit import ARRAYS
from fcpca.pipeline.gather import SeedMaps
from fcpca.pipeline.mesh import load_mesh
from fcpca.pipeline.seeds import NODES, REGIONS
from fcpca.pipeline.study import Study
from fcpca.pipeline.units import Unit, table_rows
from fcpca.version import __version__

VERSION = 1


def report_stage(
    study: Study,
    mesh: Result,
    seeds: dict[str, Result],
    units: list[Unit],
    gathered: list[SeedMaps],
    fits: dict[str, Result],
) -> None:
    config = study.config.resolved("mesh", "data", "denoise", "exclude", "seeds", "fpca")
    rows = table_rows(units, list(fits))
    first = gathered[0]

    def fill(page: report.Page) -> None:
        painter = report.BrainPainter(load_mesh(mesh))
        rule = (
            study.config.fpca.smoothing if isinstance(study.config.fpca.smoothing, str) else "fixed"
        )
        shown = [
            _seed_report(painter.brain, seed, seeds, fits[seed.name], rule) for seed in gathered
        ]
        report.add_summary(page, shown)
        background = (
            mean_image(first.units[0].run, not seeds) if "grid" in first.first_run else None
        )
        report.add_mesh(page, painter, mesh.facts, background)
        for seed in shown:
            report.add_seed(page, painter, seed)
        report.add_viewer(
            page, painter, {name: values for seed in shown for name, values in seed.maps.items()}
        )
        report.add_units(page, rows)
        facts = {seed.name: fits[seed.name].facts | {"units": len(seed.units)} for seed in gathered}
        page.methods(*report.pca_methods(config, mesh.facts, first.first_run, facts, len(units)))

    keys = [fit.key for fit in fits.values()]
    write_report(study, "Smooth principal components", fill, fits=keys, units=rows, config=config)


def write_report(
    study: Study, title: str, fill: Callable[[report.Page], None], **ingredients: object
) -> None:
    """Offer a page that `fill` writes from the given ingredients, unless it is cached."""

    def build(folder: Path) -> Facts:
        page = report.Page(title, folder, study.warnings)
        fill(page)
        page.write()
        return {"failures": page.failures}

    entry = study.cache.entry(
        "report", VERSION, release=__version__, warnings=study.warnings, **ingredients
    )
    if (earlier := entry.load()) and earlier.facts["failures"]:
        entry.discard()  # whatever kept a figure from being drawn may have been mended
    result = study.compute("report", entry, build)
    for message in result.facts["failures"]:
        study.warn(f"report: {message} The numbers are unaffected.")
    study.offer("report", result, result.files)


def mean_image(
    run: Run, holds_maps: bool = False
) -> tuple[str, Callable[[], tuple[np.ndarray, imaging.Grid]]]:
    """What to check the alignment on, and how to compute it."""
    if holds_maps:
        return f"the extent of the map {run.id}", partial(_background, run, True)
    return f"the mean image of {run.id} (its standard deviation, if demeaned)", partial(
        _background, run, False
    )


def _background(run: Run, holds_maps: bool) -> tuple[np.ndarray, imaging.Grid]:
    with collecting_warnings():  # sampling has given them
        scan = io.open_scan(run.files)
    assert isinstance(scan, io.VolumeScan)
    mean, square = np.zeros((2, scan.grid.size))
    for frame in scan.frames():
        values = np.nan_to_num(frame.astype(float), copy=False, posinf=0, neginf=0)
        mean += values / scan.n_frames
        square += values**2 / scan.n_frames
    if holds_maps:
        return square**0.125, scan.grid
    spread = np.sqrt(np.maximum(square - mean**2, 0))
    return (mean if mean.sum() > spread.sum() else spread), scan.grid


def _seed_report(
    brain: io.BrainMesh, seed: SeedMaps, seeds: dict[str, Result], fit: Result, rule: str
) -> report.SeedReport:
    with np.load(fit / ARRAYS) as stored:
        arrays = dict(stored)
    own = seeds.get(seed.name)
    return report.SeedReport(
        name=seed.name,
        seed_nodes=np.load(own / NODES) if own else None,
        plain=models.plain_components(brain.mesh, np.load(seed.maps / MAPS), arrays["components"]),
        motion=np.array([unit.measures.get("mean_fd") for unit in seed.units], dtype=float),
        rows=fit.facts["components"],
        curves=fit.facts["curves"],
        rule=rule,
        regions=_region_names([own, *seeds.values()] if own else []),
        **arrays,
    )


def _region_names(seeds: list[Result]) -> list[str] | None:
    """Each node's region, from the first of the seeds' atlases that has one there."""
    regions = None
    for seed in seeds:
        if REGIONS in seed.files:
            names = seed.facts["region_names"]
            found = [
                names.get(f"{value:.0f}", f"region {value:g}" if value > 0 else "")
                for value in np.load(seed / REGIONS)
            ]
            regions = [a or b for a, b in zip(regions or found, found, strict=True)]
    return regions
