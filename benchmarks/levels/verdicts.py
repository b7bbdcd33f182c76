"""How often the verdicts and limits mislead: replication, motion, and trait or state."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.levels import fpca
from benchmarks.levels.fpca import FLIPS, NULL_REPEATS, POWER_REPEATS, SMOOTHING
from benchmarks.shapes import box
from fcpca.models import Resampling, Smoothers, decompose
from fcpca.models.fpca.reliability import Evidence
from fcpca.models.fpca.replicates import Pairs, Repeat, Replicates
from fcpca.models.fpca.scoring import Model, score
from fcpca.models.fpca.verdicts import Units, Wording, judge

SHEET = box((24, 24))
SMOOTHERS = Smoothers(SHEET, keep_bytes=1e8)
WAVES = np.sqrt(2) * np.cos(np.pi * SHEET.points @ [[2, 1, 3], [1, -3, 2]]).T


def _kernel(width):
    weights = np.exp(-cdist(SHEET.points, SHEET.points, "sqeuclidean") / (2 * width**2))
    return weights / np.linalg.norm(weights, axis=0)


KERNELS = {width: _kernel(width) for width in (0.02, 0.05)}


@dataclass(frozen=True)
class Replication:
    """Two cohorts whose people differ everywhere, so that scores on any pattern are reliable.

    They share the `earlier` modes. Only where it is real do they share the next one.
    """

    earlier: tuple[float, ...] = ()
    noise_components: int = 1  # of the model; the last is tested
    smoothing: str | float = SMOOTHING
    width: float = 0.05  # of the people's differences
    has_halves: bool = True
    people: int = 24  # in the second cohort
    uneven: float = 1.0  # how many times more they differ in one corner than in the other
    is_private: bool = False  # whether the first cohort has a mode that the second lacks

    def rejects(self, is_real, rng):
        own = len(self.earlier)
        count = own + (1 if is_real else self.noise_components)
        first = self._halves([*self.earlier, 0.6 * (is_real or self.is_private)], rng).mean(axis=0)
        rule = self.smoothing if isinstance(self.smoothing, str) else [self.smoothing] * count
        units = np.arange(len(first))
        fit = decompose(SMOOTHERS, first, count, rule, Resampling(units))
        model = Model(fit.mean, fit.components, fit.smoothing, fit.edf, rule == "shared")
        halves = self._halves([*self.earlier, 0.6 * is_real], rng, self.people)
        units = np.arange(self.people)
        pairs = Pairs.of_halves(np.full(len(units), self.has_halves), units)
        replicates = Replicates(pairs, halves, flips=FLIPS)
        found = score(SHEET, model, halves.mean(axis=0), replicates, int(rng.integers(1e9)))
        return found.evidence[-1].replication <= 0.05

    def _halves(self, sds, rng, people=24):
        draws = rng.normal(size=(3, people, len(SHEET.points))) @ KERNELS[self.width]
        person, *noise = draws * self.uneven ** (SHEET.points.mean(axis=1) - 0.5)
        return (rng.normal(size=(people, len(sds))) * sds) @ WAVES[: len(sds)] + person + noise


@dataclass(frozen=True)
class Motion:
    """Scores of three components and motion, each partly a person's own."""

    people: int
    runs: int
    personal: float  # the share of either's variance
    unequal: float = 0.0  # the standard deviation of the logarithm of each person's restlessness

    def rejects(self, is_real, rng):
        person = np.repeat(np.arange(self.people), self.runs)
        scales = np.exp(rng.normal(0, self.unequal, (self.people, 1)))[person]
        values = np.sqrt(self.personal) * rng.normal(size=(self.people, 4))[person]
        values += np.sqrt(1 - self.personal) * scales * rng.normal(size=values.shape)
        motion, scores = values[:, 0], values[:, 1:]
        scores[:, 0] += 1.5 * is_real * motion
        units = Units([""] * len(person), person, motion)
        verdicts = judge(scores, [Evidence()] * 3, np.empty(0), units, Wording("", "", ""))
        return any("follow head motion" in verdict.sentence for verdict in verdicts)


@dataclass(frozen=True)
class Retest:
    """One mode, whose score is a person's plus an occasion's plus each half's error.

    The reliability is 0.8. The null lies between trait and state, with a retest of 0.4.
    """

    people: int
    occasions: int = 2
    tails: float = 1e6  # the degrees of freedom of the scores' Student's t
    judged: str = "nature"

    def rejects(self, is_real, rng):
        """Under the null, whether a nature is named, or the limits miss the truth."""
        lasting = 0.75 if is_real else 0.4
        count, nodes = self.people * self.occasions, len(fpca.MESH.points)
        person = np.repeat(np.arange(self.people), self.occasions)

        def draw(variance, *shape):
            return rng.standard_t(self.tails, shape) * np.sqrt(variance * (1 - 2 / self.tails))

        scores = draw(lasting, self.people)[person] + draw(0.8 - lasting, count)
        halves = (scores + draw(0.4, 2, count))[:, :, None] * fpca.MODES[0]
        halves += 0.3 * rng.normal(size=(2, count, nodes)) @ fpca.KERNEL
        repeats = [Repeat(unit, str(own), (), (unit,)) for unit, own in enumerate(person)]
        pairs = Pairs.of_halves(np.ones(count, bool), person)
        replicates = Replicates(pairs, halves, Pairs.of_repeats(repeats, count), FLIPS)
        maps, people = halves.mean(axis=0), Resampling(person)
        fit = decompose(fpca.SMOOTHERS, maps, 1, [SMOOTHING], people, replicates=replicates)
        (found,) = fit.evidence
        if self.judged == "nature":
            return found.nature != "unclear"
        # With a real effect: whether the limits exclude a value that is too low by 0.4.
        limits = getattr(found, self.judged)
        value = 0.8 - 0.4 * is_real if self.judged == "reliability" else 0.4
        return not limits.low <= value <= limits.high


DESIGNS = {
    "replication": {
        "a model of noise": Replication(),
        "a model of noise, pc3": Replication(noise_components=3),
        "a model of rough noise, shared": Replication(smoothing="shared", width=0.02),
        "a model of noise, much smoothed": Replication(smoothing=0.1),
        "pc2 after a real pc1, shared": Replication(earlier=(1.5,), smoothing="shared"),
        "a mode that only the first cohort has": Replication(is_private=True),
        "a model of noise, 150 new people": Replication(people=150),
        "a model of noise that is uneven across the mesh": Replication(uneven=4),
        "a model of noise, no halves": Replication(has_halves=False),
    },
    "motion": {
        "30 people with a run each": Motion(30, 1, 0.5),
        "12 people with 5 runs each": Motion(12, 5, 0.9),
        "12 people with 5 runs each, some restless": Motion(12, 5, 0.3, unequal=0.7),
        "3 people with 10 runs each": Motion(3, 10, 0.5),
        "20 runs of one person": Motion(1, 20, 0),
    },
    **{
        judged: {
            "10 people, 2 sessions": Retest(10, judged=judged),
            "40 people, 2 sessions": Retest(40, judged=judged),
            "40 people, 2 sessions, heavy tails": Retest(40, tails=5, judged=judged),
            "12 people, 5 sessions": Retest(12, 5, judged=judged),
        }
        for judged in ("reliability", "retest", "nature")
    },
}


def rejections(study, is_real: bool, repeats: int) -> float:
    rng = np.random.default_rng(int(is_real))
    return float(np.mean([study.rejects(is_real, rng) for _ in range(repeats)]))


def rows() -> Iterator[tuple[str, str, int, float, float]]:
    """The test, design, number of null repeats, level and power."""
    for test, designs in DESIGNS.items():
        for name, study in designs.items():
            level = rejections(study, False, NULL_REPEATS)
            yield test, name, NULL_REPEATS, level, rejections(study, True, POWER_REPEATS)
