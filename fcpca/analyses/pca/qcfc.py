"""QC-FC: how much of the maps follows head motion, across units."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fcpca.engine.cache import Cache
from fcpca.records import Record
from fcpca.report.charts import ACCENT, INK, PALE, panels
from fcpca.report.page import Page
from fcpca.report.prose import Captions
from fcpca.stages.connect import MAPS
from fcpca.stages.maps import SeedMaps

CAPTIONS = Captions(__package__)
VERSION = 1
ARRAYS = "_qcfc.npz"
FEWEST_UNITS, SHUFFLES, UNITS_PER_BATCH = 5, 100, 128
MOST_NODES = 20_000  # evenly spaced; more would not change the figure


@dataclass(frozen=True)
class MotionFit:
    """Correlations of the nodes' values with mean framewise displacement, across units."""

    correlations: np.ndarray  # (nodes,), NaN where too few units observe a node
    shuffled: np.ndarray  # (shuffles, nodes): the same with the motion dealt out at random

    @property
    def medians(self) -> tuple[float, np.ndarray]:
        """The median absolute correlation, and that of each shuffle."""
        seen = np.isfinite(self.correlations)
        return float(np.median(np.abs(self.correlations[seen]))), np.nanmedian(
            np.abs(self.shuffled[:, seen]), axis=1
        )


def motion_fit(maps: np.ndarray, motion: np.ndarray, people: np.ndarray) -> MotionFit:
    """For (units, nodes) `maps`, read in batches, and the (units,) motion and owner of each.

    A person's units are alike in both, so shuffles swap whole people who have as many units.
    """
    rng, owners = np.random.default_rng(0), np.unique(people, return_inverse=True)[1]
    blocks = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])
    if len(blocks) < FEWEST_UNITS:
        blocks = list(np.arange(len(motion))[:, None])
    dealt = np.tile(motion - np.nanmean(motion), (SHUFFLES + 1, 1))
    for size in sorted(set(map(len, blocks))):
        rows = np.array([block for block in blocks if len(block) == size])
        for own in dealt[1:]:
            own[rows] = own[rng.permutation(rows)]

    known, dealt = np.isfinite(dealt).astype(float), np.nan_to_num(dealt)
    sums = np.zeros((6, SHUFFLES + 1, maps.shape[1]))
    for start in range(0, len(maps), UNITS_PER_BATCH):
        batch = slice(start, start + UNITS_PER_BATCH)
        seen, z = np.isfinite(maps[batch]), np.nan_to_num(maps[batch]).astype(float)
        w, x = known[:, batch], dealt[:, batch]
        for total, (left, right) in zip(
            sums, [(w, seen), (x, seen), (w, z), (x**2, seen), (w, z**2), (x, z)], strict=True
        ):
            total += left @ right
    n, sx, sz, sxx, szz, sxz = sums
    spread = (n * sxx - sx**2) * (n * szz - sz**2)
    is_defined = (n >= FEWEST_UNITS) & (spread > 1e-12 * n**2 * sxx * szz)
    correlations = (n * sxz - sx * sz) / np.sqrt(np.where(is_defined, spread, np.nan))
    return MotionFit(correlations[0], correlations[1:])


def add_qcfc(page: Page, cache: Cache, seed: SeedMaps) -> None:
    """A seed's QC-FC figure. It adds nothing if too few units have a known motion."""
    motion = seed.motion
    if len(np.unique(motion[np.isfinite(motion)])) < FEWEST_UNITS:
        return
    people = np.array([unit.run.person for unit in seed.units])

    def build(folder: Path) -> None:
        maps = np.load(seed.maps / MAPS, mmap_mode="r")
        found = motion_fit(maps[:, :: maps.shape[1] // MOST_NODES + 1], motion, people)
        np.savez(folder / ARRAYS, **{k: v.astype(np.float32) for k, v in vars(found).items()})

    inputs = [seed.maps.key, repr(motion.tolist()), people.tolist()]
    entry = cache.entry("qcfc", VERSION, Record, inputs=inputs)
    fit = MotionFit(**entry.ensure(build).arrays(ARRAYS))
    if not np.isfinite(fit.correlations).any():
        return
    median, by_chance = fit.medians
    low, high = np.percentile(by_chance, [2.5, 97.5])
    page.heading("Motion")
    page.figure(
        partial(_figure, fit, motion),
        CAPTIONS.qcfc(np.isfinite(motion).sum(), median, low, high, SHUFFLES),
        f"{seed.name}/figures/qcfc.png",
    )


def _figure(fit: MotionFit, motion: np.ndarray) -> Figure:
    figure, (left, right) = panels(1, 2)
    left.hist(motion[np.isfinite(motion)], bins=20, color=PALE)
    left.set(xlabel="mean FD (mm)", ylabel="units")
    found, shuffled = (own[np.isfinite(own)] for own in (fit.correlations, fit.shuffled))
    limit = min(1.1 * max(np.abs(found).max(), np.percentile(np.abs(shuffled), 99.9)), 1)
    bins = np.linspace(-limit, limit, 51).tolist()
    right.hist(found, bins, density=True, color=PALE, label="observed")
    right.hist(shuffled, bins, density=True, histtype="step", color=INK, label="motion shuffled")
    right.axvline(np.median(found), color=ACCENT, linewidth=1, label="median")
    right.set(xlabel="QC-FC (r)", ylabel="density of nodes")
    right.legend(frameon=False, loc="upper left")
    return figure
