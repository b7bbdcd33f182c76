"""The fit stage: smooth PCA of each seed's maps, and its tables."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from fcpca import io, machine, models
from fcpca.analyses.pca.model import model_files, own_units, read_model
from fcpca.analyses.pca.records import ARRAYS, Component, FitRecord, Fits
from fcpca.analyses.pca.replicates import replicates_of, units_to_judge
from fcpca.analyses.pca.settings import FpcaSettings
from fcpca.errors import about, listing, warn
from fcpca.models.fpca.verdicts import find_caveats, influence, judge
from fcpca.records import as_rows
from fcpca.stages.connect import MAPS
from fcpca.stages.maps import SeedMaps
from fcpca.stages.mesh import MeshResult, load_domain
from fcpca.study.dependence import resampling_of
from fcpca.study.study import Study
from fcpca.study.units import label_rows

VERSION = 7
STABILITY_SPLITS = 20
MOST_KEPT = 1e9  # bytes of factorisations: on mni152, those of the λ near the usual choice
USUAL_GAPS = 0.1  # of the nodes: a template's rim or a medial wall leaves fewer without data

log = logging.getLogger(__name__)


def fit_stage(
    study: Study, settings: FpcaSettings, mesh: MeshResult, seeds: list[SeedMaps]
) -> Fits:
    """Decompose each seed's maps, or score them on the components of `fpca.model`."""

    @cache
    def smoothers() -> models.Smoothers:
        # Seeds share factorisations, as far as memory allows.
        spare = min(machine.available_memory() / 4, MOST_KEPT) if len(seeds) > 1 else 0
        return models.Smoothers(load_domain(mesh).mesh, keep_bytes=spare)

    if "smoothing" not in settings.model_fields_set and not settings.model:
        log.info(
            "fit: fpca.smoothing is not set, so it is cv, whose components can change with the "
            "random seed. For a new study, set it to shared."
        )
    fits = {}
    for seed in seeds:
        model = model_files(study, settings.model, seed.name) if settings.model else []
        entry = study.cache.entry(
            "fit",
            VERSION,
            FitRecord,
            maps=seed.maps.key,
            units=[(unit.labels, unit.span, unit.condition) for unit in seed.units],
            settings=settings.model_dump(mode="json", exclude={"model"}),
            model=settings.model and [settings.model.name, *study.fingerprint(*model)],
        )
        with about(f"fit {seed.name}"):
            build = partial(_build, smoothers, seed, settings, model)
            fits[seed.name] = fit = study.compute(f"fit {seed.name}", entry, build)
        study.add_outputs("fit", fit, seed.name)
        if untested := [row.component for row in fit.record.components if row.p_value is None]:
            why = fit.record.test.wording.untested
            log.info("fit %s: no test of %s against noise: %s", seed.name, listing(untested), why)
    return fits


def _build(
    smoothers: Callable[[], models.Smoothers],
    seed: SeedMaps,
    settings: FpcaSettings,
    model: list[Path],
    folder: Path,
) -> FitRecord:
    from fcpca.models.fpca.scoring import score

    maps, resampling = np.load(seed.maps / MAPS, mmap_mode="r"), resampling_of(seed.units)
    replicates, test = replicates_of(seed)
    if model:
        mesh = smoothers().mesh
        fit = score(mesh, read_model(model, mesh.points), maps, replicates, settings.random_state)
    else:
        fit = models.decompose(
            smoothers(),
            maps,
            settings.components,
            settings.smoothing,
            resampling,
            settings.grid,
            STABILITY_SPLITS,
            settings.random_state,
            replicates,
        )
    units = units_to_judge(seed)
    caveats = [] if model else find_caveats(smoothers().mesh, maps, fit)
    verdicts = judge(fit.scores, fit.evidence, fit.stability, units, test.wording, caveats)
    for message in fit.warnings + [text for verdict in verdicts for text in verdict.warnings]:
        warn(message)
    if not model:
        _warn_of_unobserved_nodes(fit)

    np.savez(
        folder / ARRAYS,
        mean=fit.mean,
        components=fit.components,
        scores=fit.scores,
        stability=fit.stability,
    )
    rows = _components(fit)
    io.write_table(folder / "variance.tsv", as_rows(rows))
    labels: Sequence[Mapping[str, object]] = label_rows(seed.units)
    if model and 0 < (is_own := own_units(model, fit.scores)).sum() < len(labels):
        warn(
            f"{is_own.sum()} of the {len(labels)} units are the model's own: it was fitted to "
            "them. So their scores vary more than new people's, and can't show a replication."
        )
        labels = [{**row, "in_model": int(own)} for row, own in zip(labels, is_own, strict=True)]
    _write_by_unit(folder / "scores.tsv", labels, fit.scores)
    ids = [{"unit": name} for name in units.names]
    _write_by_unit(folder / "influence.tsv", ids, influence(fit.scores))
    return FitRecord(
        components=rows,
        verdicts=verdicts,
        test=test,
        model=settings.model.name if settings.model else None,
        replication=[evidence.replication for evidence in fit.evidence],
        rule=settings.rule,
        curves=[list(choice.curve.items()) for choice in fit.choices],
        errors=list(fit.choices[0].errors.values()),
        folds=fit.choices[0].folds,
        is_leave_one_out=fit.choices[0].folds == len(np.unique(resampling.groups)),
        by_subject=resampling.groups.dtype.kind == "U",
        has_gaps=fit.has_gaps,
    )


def _components(fit: models.Decomposition) -> list[Component]:
    return [
        Component(
            component=f"pc{k + 1}",
            smoothing=fit.smoothing[k],
            edf=fit.edf[k],
            variance=fit.variance[k],
            ratio=fit.ratio[k],
            cumulative_ratio=fit.ratio[: k + 1].sum(),
            length_scale=fit.length_scale[k],
            stability=np.median(fit.stability[k]) if fit.stability.size else None,
            p_value=evidence.p_value,
            nature=evidence.nature,
            **_with_limits("reliability", evidence.reliability),
            **_with_limits("retest", evidence.retest),
        )
        for k, evidence in enumerate(fit.evidence)
    ]


def _with_limits(name: str, share: tuple[float, float, float] | None) -> dict[str, Any]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), share or [None] * 3, strict=True))


def _write_by_unit(path: Path, labels: Sequence[Mapping[str, object]], values: np.ndarray) -> None:
    rows = [{f"pc{k}": value for k, value in enumerate(row, 1)} for row in values]
    io.write_table(path, [{**a, **b} for a, b in zip(labels, rows, strict=True)])


def _warn_of_unobserved_nodes(fit: models.Decomposition) -> None:
    unobserved, outside = int(np.isnan(fit.mean).sum()), int(np.isnan(fit.components[0]).sum())
    if outside > USUAL_GAPS * len(fit.mean):
        isolated = outside - unobserved
        more = f", and {isolated:,} more have too few neighbours with data" if isolated else ""
        warn(
            f"{unobserved:,} of {len(fit.mean):,} nodes have data in no unit{more}. They are NaN "
            "in the components."
        )
