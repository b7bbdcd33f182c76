"""How a study's units depend on each other, and which of its data repeat a measurement."""

from __future__ import annotations

from collections.abc import Container
from typing import TYPE_CHECKING, Literal

import numpy as np

from fcpca import models
from fcpca.analyses.pca.records import ReliabilityTest
from fcpca.io.files import natural_order
from fcpca.models.fpca.verdicts import Units
from fcpca.models.resampling import without_overlaps
from fcpca.stages.connect import HALVES
from fcpca.stages.maps import SeedMaps
from fcpca.study.units import Unit

if TYPE_CHECKING:
    from fcpca.models.fpca.replicates import Pairs, Replicates

MANY_SUBJECTS = 3  # with fewer, holding one out would leave no people to compare


def resampling_of(units: list[Unit]) -> models.Resampling:
    """People stay together in a study of many; else units are split, without shared frames."""
    subjects = [unit.labels.get("subject") for unit in units]
    if all(subjects) and len(set(subjects)) >= MANY_SUBJECTS:
        return models.Resampling(np.array(subjects))
    spans = _spans(units)
    overlaps = spans is not None and (spans[1:, 0] < spans[:-1, 1]).any()
    return models.Resampling(np.arange(len(units)), spans if overlaps else None)


def replicates_of(seed: SeedMaps) -> tuple[Replicates, ReliabilityTest]:
    """The half-run maps, or else each person's repeats; the retests; and their description."""
    from fcpca.models.fpca.reliability import can_test
    from fcpca.models.fpca.replicates import Pairs, Replicates, has_both_halves

    units, halves, usable = seed.units, None, np.ones(len(seed.units), dtype=bool)
    source: Literal["halves", "windows", "repeats"] = "repeats"
    pairs = _repeats(units, usable, ("session", "run", "repeat"))
    if HALVES in seed.maps.files:
        stored = np.load(seed.maps / HALVES, mmap_mode="r")
        halved = _disjoint(units, has_both_halves(stored))
        of_halves = Pairs.of_halves(halved, resampling_of(units).groups)
        if can_test(of_halves, 1) or not can_test(pairs, 1):
            pairs, halves, usable = of_halves, stored, halved
            source = "halves" if units[0].span is None else "windows"

    occasions: Literal["sessions", "runs"] = "sessions"
    retests = _repeats(units, usable, ("session",))
    if not can_test(retests, 1):
        occasions, retests = "runs", _repeats(units, usable, ("session", "run", "direction"))
    replicates = Replicates(pairs, halves, retests if retests.n_blocks else None)
    return replicates, ReliabilityTest(
        source=source,
        count=pairs.n_blocks,
        flips=replicates.flips,
        occasions=occasions,
        retest_people=retests.n_blocks,
    )


def units_to_judge(seed: SeedMaps) -> Units:
    """The units as the verdicts see them. Of windows that overlap, only one has a motion."""
    units = seed.units
    people = [
        f"sub-{unit.run.person}" if "subject" in unit.run.entities else unit.run.person
        for unit in units
    ]
    motion = np.where(_disjoint(units, np.isfinite(seed.motion)), seed.motion, np.nan)
    return Units([unit.id for unit in units], np.array(people), motion)


def _disjoint(units: list[Unit], usable: np.ndarray) -> np.ndarray:
    spans = _spans(units)
    return usable if spans is None else without_overlaps(spans, usable)


def _spans(units: list[Unit]) -> np.ndarray | None:
    """(units, 2): each window's frames on a clock that runs on from run to run."""
    if units[0].span is None:
        return None
    spans, runs = np.array([unit.span for unit in units]), np.array([unit.run.id for unit in units])
    return spans + np.r_[0, np.cumsum(runs[1:] != runs[:-1])][:, None] * spans.max()


def _repeats(units: list[Unit], usable: np.ndarray, across: Container[str]) -> Pairs:
    """Pairs of a person's units of one condition that differ in the entities `across`.

    They may differ in no other entity but the run, or the repeat within a file.
    """
    from fcpca.models.fpca.replicates import Pairs, Repeat

    repeats = []
    for index in np.flatnonzero(usable):
        entities, (place, repeat, _) = dict(units[index].run.entities), units[index].condition
        when = {name: entities.pop(name, "") for name in ("session", "run")}
        when["repeat"] = str(repeat)
        if "direction" in across:  # of the phase encoding, by which HCP's runs differ
            when["direction"] = entities.pop("direction", "")
        occasion = tuple(tuple(natural_order(when[name])) for name in when if name in across)
        person = units[index].run.person
        entities.pop("subject", None)
        repeats.append(Repeat(int(index), person, (*sorted(entities.items()), place), occasion))
    return Pairs.of_repeats(repeats, len(units))
