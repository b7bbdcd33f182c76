"""What to make of each component, from the signs that it is noise or an artefact."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from fcpca import fem
from fcpca.models.fpca.residual import Residual
from fcpca.widths import Width

if TYPE_CHECKING:  # reading a cached verdict must not load the solver
    from fcpca.fem.compound import AnyMesh
    from fcpca.models.fpca.decomposition import Decomposition
    from fcpca.models.fpca.reliability import Evidence, Repeatability

Kind = Literal[
    "reliable",
    "not distinguishable from noise",
    "carried by one unit",
    "follows motion",
    "not replicated",
    "can't tell",
]
Nature = Literal["trait", "state", "unclear"]

LEVEL = 0.05
STABLE = 0.5  # median |cosine| between the components of two halves of the units
LEAST_RELIABILITY, FAIR_RELIABILITY = 0.2, 0.4
# A unit carries a component if it has this share of the variance, and normal scores seldom do.
CARRYING_SHARE, CARRYING_LEVEL = 0.25, 0.01
MOTION_CORRELATION = 0.3

LEAST_KEPT = 0.5  # of the variance that goes with a component's scores
NOISE_MARGIN = 2  # smoothing rightly removes about the variance that goes with any scores
SCORE_CORRELATION, LEVEL_CORRELATION = 0.4, 0.9
LIKE_THE_MEAN = 0.8  # the least |correlation| across nodes


@dataclass(frozen=True)
class Verdict:
    """A word and its reasons. `warnings` and the milder `remarks` are also part of `sentence`."""

    kind: Kind
    sentence: str
    warnings: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()


class Units(NamedTuple):
    """What is known of each unit besides its scores."""

    names: Sequence[str]
    people: np.ndarray  # (units,) labels
    motion: np.ndarray  # (units,) mean framewise displacement, NaN where it is unknown


class Wording(NamedTuple):
    """The ends of the sentences that say what the data allowed."""

    repeated: str  # what the reliability compares, such as "between the halves of a run"
    retested: str  # what the retest compares, such as "between sessions"
    untested: str  # why a component has no p-value


def influence(scores: np.ndarray) -> np.ndarray:
    """Each unit's share of each component's variance, (units, K), from (units, K) scores."""
    squares = (scores - scores.mean(axis=0)) ** 2
    return squares / np.maximum(squares.sum(axis=0), np.finfo(float).tiny)


def judge(
    scores: np.ndarray,
    evidence: Sequence[Evidence],
    stability: np.ndarray,
    units: Units,
    wording: Wording,
    caveats: Sequence[Caveat] = (),
) -> list[Verdict]:
    """A verdict for each column of the (units, K) `scores`. The gravest finding gives its kind.

    `stability` is (K, splits).
    """
    verdicts = []
    for k, (shares, own) in enumerate(zip(influence(scores).T, evidence, strict=True)):
        artefacts: dict[Kind, str | None] = {
            "carried by one unit": _carried(k + 1, shares, units),
            "follows motion": _follows_motion(k + 1, scores, units),
        }
        found = {kind: sentence for kind, sentence in artefacts.items() if sentence}
        kind, tested = _tested(k + 1, own, wording)
        warnings, sentences = list(found.values()), [*found.values(), tested]
        remarks = []
        if kind == "not distinguishable from noise":
            warnings.append(tested)
        else:
            if own.replication is not None:
                sentences.append(_replication(k + 1, own.replication))
                if own.replication > LEVEL:
                    kind = "not replicated"
                    warnings.append(sentences[-1])
            remarks = [caveat for caveat in caveats if caveat.component == k]
            if stability.size and (agreement := np.median(stability[k])) < STABLE:
                remarks.insert(0, Caveat(k, _unstable(k + 1, agreement, kind == "reliable")))
            sentences += [remark.sentence for remark in remarks]
            warnings += [remark.sentence for remark in remarks if remark.is_warning]
        mild = tuple(remark.sentence for remark in remarks if not remark.is_warning)
        gravest = next(iter(found), kind)
        verdicts.append(Verdict(gravest, " ".join(sentences), tuple(warnings), mild))
    return verdicts


def _tested(number: int, evidence: Evidence, wording: Wording) -> tuple[Kind, str]:
    p, reliability = evidence.p_value, evidence.reliability
    if p is None or reliability is None:
        why = wording.untested
        return "can't tell", f"The data can't tell component {number} from noise: {why}"
    figures = f"(reliability {_with_limits(reliability)}, p = {p:.3f})"
    if p > LEVEL and reliability.low >= LEAST_RELIABILITY and number > 1:
        return "can't tell", (
            f"The scores of component {number} repeat {wording.repeated}, but the test does not "
            f"confirm that {figures}. It can lack power after a much stronger component."
        )
    if p > LEVEL:
        return "not distinguishable from noise", (
            f"Component {number} is not distinguishable from noise: its scores repeat "
            f"{wording.repeated} no more than chance allows {figures}."
        )
    if reliability.value < LEAST_RELIABILITY:
        return "can't tell", (
            f"The units differ by more than noise, but their scores on component {number} barely "
            f"repeat {wording.repeated} {figures}."
        )
    weakly = ", though weakly" if reliability.value < FAIR_RELIABILITY else ""
    return "reliable", (
        f"The scores of component {number} repeat {wording.repeated}{weakly} {figures}. "
        f"{_lasting(evidence, wording.retested)}"
    )


def _lasting(evidence: Evidence, retested: str) -> str:
    if evidence.retest is None or evidence.nature is None:
        return "These data can't show whether they last from one scan of a person to the next."
    figures = f"{retested} (retest {_with_limits(evidence.retest)})"
    return {
        "trait": f"It is a trait: most of that also repeats {figures}.",
        "state": f"It is a state: most of that does not repeat {figures}.",
        "unclear": f"Whether most of that also repeats {figures} is unclear.",
    }[evidence.nature]


def _with_limits(share: Repeatability) -> str:
    return f"{share.value:.2f}, 95% limits {share.low:.2f} to {share.high:.2f}"


def _replication(number: int, p: float) -> str:
    patterns = f"of these units' variance than arbitrary patterns as smooth (p = {p:.3f})"
    if p <= LEVEL:
        return f"It replicates: it catches more {patterns}."
    return f"These data don't replicate component {number}: it catches no more {patterns}."


def _unstable(number: int, stability: float, is_reliable: bool) -> str:
    disagree = f"two halves of the units disagree on it (stability {stability:.2f})"
    if is_reliable:
        return (
            f"Although its scores repeat, the map of component {number} is uncertain: {disagree}. "
            "It may mix with a component of like variance."
        )
    return (
        f"Component {number} is unstable: {disagree}. It may be noise, or mix with a component of "
        "like variance."
    )


def _carried(number: int, shares: np.ndarray, units: Units) -> str | None:
    """A unit, or a person with several, that gives much of the variance."""
    names, nouns, own = units.names, ("one unit", "few units"), "that map"
    found = _outstanding(shares)
    people, person, counts = np.unique(units.people, return_inverse=True, return_counts=True)
    if len(found) != 1 and len(people) < len(shares):
        totals = np.bincount(person, shares)
        # By their mean squares, lest someone stand out for having more runs.
        outstanding = _outstanding(totals / counts / np.sum(totals / counts))
        if carriers := [one for one in outstanding if totals[one] >= CARRYING_SHARE]:
            names, nouns, own = people.tolist(), ("one person", "few people"), "their maps"
            found, shares = carriers, totals
    if not found:
        return None
    gives = " and ".join(f"{names[one]} gives {shares[one]:.0%}" for one in found)
    return (
        f"Component {number} is carried by {nouns[0] if len(found) == 1 else nouns[1]}: {gives} of "
        f"its variance. Check {own}, and see what exclude.units changes."
    )


def _outstanding(shares: np.ndarray) -> list[int]:
    m = len(shares)
    if m < 4:
        return []
    # Among m normal scores, one's share times m / (m − 1) has the law Beta(½, (m − 2) / 2).
    chances = m * _chance_of(shares * m / (m - 1), m)
    return np.flatnonzero((shares >= CARRYING_SHARE) & (chances < CARRYING_LEVEL)).tolist()


class _Association(NamedTuple):
    explained: float  # the share of the scores' whole variance
    r: float
    p_value: float
    where: str


def _follows_motion(number: int, scores: np.ndarray, units: Units) -> str | None:
    known = np.isfinite(units.motion)
    own, motion = scores[known, number - 1], units.motion[known]
    if len(own) < 4 or not np.ptp(motion) or not np.ptp(own):
        return None
    tests = _associations(motion, own, np.unique(units.people[known], return_inverse=True)[1])
    found = [test for test in tests if test.p_value * len(tests) * scores.shape[1] < LEVEL]
    if sum(test.explained for test in found) <= MOTION_CORRELATION**2:
        return None
    strongest = max(found)
    return (
        f"The scores of component {number} follow head motion (r = {strongest.r:.2f} with mean "
        f"framewise displacement, {strongest.where}). It may be an artefact."
    )


def _associations(x: np.ndarray, y: np.ndarray, person: np.ndarray) -> list[_Association]:
    """Of (units,) y with x: between people, who count once each, and within them."""
    counts, tests = np.bincount(person), []
    means = np.array([np.bincount(person, values) / counts for values in (x, y)])
    dx, dy = np.array([x, y]) - means[:, person]
    within = dy @ dy / (len(y) * y.var())
    squares = np.array([np.bincount(person, dx**2), np.bincount(person, dy**2)])
    variances = squares / (counts - 1).clip(1)
    if len(counts) >= 4 and np.ptp(means, axis=1).all():
        # Someone whose runs vary much has two uncertain means, which agree more often by chance.
        errors = np.sum(variances / counts / means.var(axis=1, keepdims=True), axis=0)
        covariance = np.cov(means, aweights=1 / (1 + errors))
        r = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
        p = float(_chance_of(r**2, len(counts)))
        tests.append(_Association(r**2 * (1 - within), r, p, f"across {len(counts)} people"))
    # The variance of dx · dy if each person's units were shuffled, whatever that person's spreads.
    spread = squares[0] @ variances[1]
    if (dof := len(y) - len(counts)) >= 3 and spread > 0:
        r = dx @ dy / np.sqrt((dx @ dx) * (dy @ dy))
        p = float(_chance_of((dx @ dy) ** 2 / spread / dof, dof + 1))
        tests.append(_Association(r**2 * within, r, p, "across a person's own maps"))
    return tests


class Caveat(NamedTuple):
    """A sentence about the component with this index, from 0."""

    component: int
    sentence: str
    is_warning: bool = True


def find_caveats(mesh: AnyMesh, maps: np.ndarray, fit: Decomposition) -> list[Caveat]:
    """The caveats of a fit to (units, nodes) maps."""
    part, nodes = fem.topology.observed_part(mesh, np.isfinite(fit.components[0]))
    centred, (m, count) = Residual.about(maps, fit.mean, nodes), fit.scores.shape
    unsmoothed = centred.combine(np.linalg.qr(fit.scores)[0].T)
    variance = np.einsum("ij,ij->i", unsmoothed @ fem.mass_matrix(part), unsmoothed) / m
    along = variance * fit.ratio[0] / fit.variance[0]  # as shares of the total
    typical = (1 - along.sum()) / max(m - 1 - count, 1)
    ones = np.ones((1, len(nodes)))
    levels = centred.project(ones) / centred.project(ones, observed=True)
    with np.errstate(invalid="ignore", divide="ignore"):  # demeaned maps have no level
        correlations = np.corrcoef(np.vstack([fit.scores.T, levels]))
        likeness = np.fmax(
            _likeness(fit.components[:, nodes], fit.mean[nodes]),
            _likeness(unsmoothed, fit.mean[nodes]),  # where smoothing blurs a sharp mean
        )

    found = []
    for k, (ratio, share) in enumerate(zip(fit.ratio, along, strict=True)):
        if ratio < LEAST_KEPT * share and share - ratio > NOISE_MARGIN * typical:
            narrower = Width.of(fit.length_scale[k] / 2).rounded()
            sentence = (
                f"Smoothing leaves component {k + 1} with {ratio:.1%} of the variance, of the "
                f"{share:.1%} that goes with its scores, so its shape and stability mostly reflect "
                f"the smoothing. Compare a fit with fpca.smoothing: {narrower}."
            )
            found.append(Caveat(k, sentence))
        for j in np.flatnonzero(np.abs(correlations[k, :k]) > SCORE_CORRELATION):
            sentence = (
                f"The scores of components {j + 1} and {k + 1} correlate (r = "
                f"{correlations[k, j]:.2f}), so they are not separate findings."
            )
            found.append(Caveat(k, sentence))
        if likeness[k] > LIKE_THE_MEAN:
            sentence = (
                f"Component {k + 1} is mostly the mean map, scaled (|r| = {likeness[k]:.2f} across "
                "nodes). Its scores may only tell how noisy each unit's data are, since noise "
                "weakens a whole map. Check them against scanner, coil and signal-to-noise ratio."
            )
            found.append(Caveat(k, sentence))
        if abs(correlations[k, -1]) > LEVEL_CORRELATION:
            sentence = (
                f"Component {k + 1} follows the maps' overall level (r = "
                f"{correlations[k, -1]:.2f} with each map's mean)."
            )
            found.append(Caveat(k, sentence, is_warning=False))
    return found


def _likeness(patterns: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The lesser of each pattern's |correlation| and |cosine| with the mean map.

    A multiple of the mean has both. A cosine alone would also be high for any two positive maps.
    """
    cosines = patterns @ mean / np.linalg.norm(patterns, axis=1) / np.linalg.norm(mean)
    return np.minimum(np.abs(cosines), np.abs(np.corrcoef(mean, patterns)[0, 1:]))


def _chance_of(r2: np.ndarray | float, n: int) -> np.ndarray:
    """That of so large a squared correlation between n normal values and any others."""
    from scipy.special import betaincc

    return betaincc(0.5, (n - 2) / 2, np.minimum(r2, 1))
