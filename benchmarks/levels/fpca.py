"""The level and power of the test of a component, on simulated half-run maps and repeats."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

from benchmarks.planted import blank_slabs
from benchmarks.shapes import box
from fcpca.denoising.linear_map import plan_denoising
from fcpca.denoising.nuisance import Nuisance
from fcpca.imaging.connectivity import joined_map, seed_maps
from fcpca.models import Resampling, Smoothers, decompose
from fcpca.models.fpca.replicates import Pairs, Repeat, Replicates, has_both_halves
from fcpca.models.resampling import without_overlaps
from fcpca.study.config.data import Window

TEST = "component repeats (sign flips)"
NULL_REPEATS, POWER_REPEATS, FLIPS = 500, 60, 99
MESH = box((12, 12))
SMOOTHERS = Smoothers(MESH, keep_bytes=1e8)
SMOOTHING = 1e-3
MODES = np.sqrt(2) * np.cos(np.pi * MESH.points @ [[1, 0, 1], [0, 1, 1]]).T
KERNEL = np.exp(-cdist(MESH.points, MESH.points, "sqeuclidean") / (2 * 0.08**2))
KERNEL /= np.linalg.norm(KERNEL, axis=0)


@dataclass(frozen=True)
class MapStudy:
    """Smooth noise of unit variance in each measurement, and true modes before the tested one."""

    people: int = 30
    earlier: tuple[float, ...] = ()  # the standard deviations of those modes' scores
    effect: float = 0.3  # that of the tested mode, where it is real
    rule: str | None = None  # that chooses λ
    missing: float = 0.0
    unequal: float = 0.0  # the standard deviation of the logarithm of each person's noise
    runs: int = 1  # for each person, whose runs share their true scores
    repeats: int = 0  # of ready-made maps; 0 stands for half-runs
    conditions: int = 1  # ready-made maps on each occasion, which share half of their noise

    def p_value(self, is_real: bool, rng: np.random.Generator) -> float:
        """That of the component after the `earlier` ones, in one simulated study."""
        sds = [*self.earlier, self.effect * is_real]
        shape = self.people, self.conditions, self.runs, self.repeats or 2, len(MESH.points)
        truth = (rng.normal(size=(*shape[:2], 1, 1, len(sds))) * sds) @ MODES[: len(sds)]
        noise = rng.normal(size=shape)
        if self.conditions > 1:
            noise = (noise + rng.normal(size=(self.people, 1, *shape[2:]))) / np.sqrt(2)
        scales = np.exp(rng.normal(0, self.unequal, (self.people, 1, 1, 1, 1)))
        data = MODES[2] + truth + scales * (noise @ KERNEL)
        data += rng.normal(0, 0.2, shape[3:]) @ KERNEL  # what an occasion does to everyone
        if self.missing:
            blank = np.zeros((self.people, len(MESH.points)))
            data += blank_slabs(blank, MESH.points, self.missing, rng)[:, None, None, None]

        if self.repeats:
            cells = enumerate(np.ndindex(shape[:4]))
            labels = [Repeat(unit, str(p), c, (r,)) for unit, (p, c, _, r) in cells]
            maps, people = data.reshape(-1, shape[-1]), np.array([label.person for label in labels])
            replicates = Replicates(Pairs.of_repeats(labels, len(maps)), flips=FLIPS)
        else:
            halves = data.reshape(-1, 2, shape[-1]).swapaxes(0, 1)
            maps, people = halves.mean(axis=0), np.repeat(np.arange(self.people), self.runs)
            pairs = Pairs.of_halves(np.ones(len(maps), bool), people)
            replicates = Replicates(pairs, halves, flips=FLIPS)
        smoothing = self.rule or [SMOOTHING] * len(sds)
        fit = decompose(
            SMOOTHERS, maps, len(sds), smoothing, Resampling(people), replicates=replicates
        )
        return fit.evidence[-1].p_value


@dataclass(frozen=True)
class RunStudy:
    """Time series of three networks and slow noise, denoised and mapped as `connect` does.

    Where the component is real, the seed's network reaches further in some units than in others.
    """

    units: int = 16
    frames: tuple[int, ...] = (120,)  # the runs take these lengths in turn
    regressors: int = 0
    censored: float = 0.0
    band: tuple[float, float] | tuple[None, None] = (None, None)  # Hz, at a TR of 2 s
    joined: int = 1  # runs in a unit
    window: tuple[int, int] | None = None  # length and step, in a single run
    effect: float = 0.3

    def p_value(self, is_real: bool, rng: np.random.Generator) -> float:
        """That of the first component, in one simulated study."""
        spans = None
        if self.window:
            length, step = self.window
            spans = np.array(Window(length=length, step=step).spans(self.frames[0]))
            maps = self.connect(0, is_real, rng, spans)
        else:
            maps = rng.choice(_population(self, is_real), self.units, replace=False)
        whole, *halves = maps.swapaxes(0, 1)
        usable = has_both_halves(np.array(halves))
        if spans is not None:
            usable = without_overlaps(spans, usable)
        units = np.arange(len(whole))
        replicates = Replicates(Pairs.of_halves(usable, units), np.array(halves), flips=FLIPS)
        fit = decompose(
            SMOOTHERS, whole, 1, [SMOOTHING], Resampling(units, spans), replicates=replicates
        )
        return fit.evidence[0].p_value or 1.0

    def connect(self, number, is_real, rng, spans=None):
        """(units, 3, nodes) maps of the whole and of the halves."""
        length = self.frames[number % len(self.frames)]
        plan = _plan(length, self.regressors, self.censored, self.band, number % 8)
        hold = self.window[0] if self.window else length  # frames that share a true score
        scores = np.repeat(rng.normal(0, self.effect * is_real, length // hold + 1), hold)[:length]
        seed = np.flatnonzero(np.linalg.norm(MESH.points - 0.5, axis=1) < 0.2)
        found = []
        for _ in range(self.joined):
            white = rng.normal(size=(length, 3 + len(MESH.points)))
            networks, noise = np.hsplit(lfilter([1], [1, -0.5], white, axis=0), [3])
            series = networks[:, :1] * (1 + scores[:, None] * MODES[0]) + 1.5 * noise @ KERNEL
            series += networks[:, 1:] @ MODES[1:] / 2
            cuts = [(0, length)] if spans is None else spans.tolist()
            found.append(seed_maps(series, plan, [(seed, np.ones(len(seed)))], cuts))
        maps = np.array([[one.maps[0], *one.halves[0]] for one in found]).swapaxes(1, 2)
        joined = joined_map(maps.reshape(self.joined, -1), np.ones(self.joined))
        return joined.reshape(maps.shape[1:])


@cache
def _population(study, is_real):
    """Units that the studies draw from, since mapping a run costs more than testing a study."""
    rng = np.random.default_rng(2)
    return np.concatenate([study.connect(n, is_real, rng) for n in range(100 if is_real else 400)])


@cache
def _plan(length, regressors, censored, band, seed):
    rng = np.random.default_rng(seed)
    confounds = lfilter([1], [1, -0.7], rng.normal(size=(length, regressors)), axis=0)
    nuisance = Nuisance(confounds, rng.random(length) >= censored * seed / 4, np.zeros(length))
    return plan_denoising(nuisance, True, *band, 2.0)


DESIGNS = {
    "runs of 120 frames, 24 confounds": RunStudy(regressors=24),
    "runs of 200 frames, band-passed, censored, 8 confounds": RunStudy(
        12, (200,), 8, 0.15, (0.01, 0.1), effect=0.5
    ),
    "runs of 40 to 200 frames": RunStudy(frames=(40, 80, 120, 200), effect=0.4),
    "joined runs, 12 confounds": RunStudy(10, (80,), 12, joined=2, effect=0.5),
    "overlapping windows of one run, band-passed": RunStudy(
        frames=(540,), band=(0.01, 0.1), window=(60, 30), effect=1
    ),
    "half-runs, 30 units": MapStudy(),
    "half-runs, 8 units": MapStudy(people=8, effect=0.8),
    "half-runs, 200 units": MapStudy(people=200, effect=0.18),
    "half-runs, cv": MapStudy(rule="cv"),
    "half-runs, shared": MapStudy(rule="shared"),
    "half-runs, shared, pc2 after a real pc1, unequal noise": MapStudy(
        20, earlier=(2,), rule="shared", unequal=0.5, effect=0.6
    ),
    "half-runs, shared, pc2, a fifth missing": MapStudy(
        20, earlier=(2,), rule="shared", missing=0.2, effect=0.5
    ),
    "half-runs, unequal noise": MapStudy(unequal=0.7, effect=1),
    "half-runs, 10 people with 3 runs each": MapStudy(people=10, runs=3, effect=0.4),
    "half-runs, pc2 after a real pc1": MapStudy(earlier=(1,)),
    "half-runs, pc3 after two real ones, unequal noise": MapStudy(
        earlier=(4, 2), unequal=0.5, effect=0.6
    ),
    "half-runs, pc2, a fifth missing": MapStudy(earlier=(2,), missing=0.2, effect=0.4),
    "repeats, 20 people with 2 maps each": MapStudy(people=20, repeats=2, effect=0.4),
    "repeats, cv": MapStudy(people=20, repeats=2, rule="cv", effect=0.4),
    "repeats, shared": MapStudy(people=20, repeats=2, rule="shared", effect=0.4),
    "repeats, 7 people with 5 maps each": MapStudy(people=7, repeats=5, effect=0.6),
    "repeats, unequal noise": MapStudy(people=20, repeats=2, unequal=0.7, effect=1),
    "repeats, 10 people in 4 conditions": MapStudy(people=10, repeats=2, conditions=4),
    "repeats, pc2, 10 people in 4 conditions": MapStudy(
        people=10, repeats=2, conditions=4, earlier=(1,)
    ),
}


def rejections(study, is_real: bool, repeats: int) -> float:
    """The share of simulated studies in which p is at most 0.05."""
    rng = np.random.default_rng(int(is_real))
    return float(np.mean([study.p_value(is_real, rng) <= 0.05 for _ in range(repeats)]))


def rows() -> Iterator[tuple[str, str, int, float, float]]:
    """The test, design, number of null repeats, level and power."""
    for name, study in DESIGNS.items():
        level = rejections(study, False, NULL_REPEATS)
        yield TEST, name, NULL_REPEATS, level, rejections(study, True, POWER_REPEATS)
