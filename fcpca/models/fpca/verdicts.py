"""What to make of each component, from the signs that it is noise or an artefact."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from fcpca import fem
from fcpca.models.fpca.residual import Residual

if TYPE_CHECKING:  # reading a cached verdict must not load the solver
    from fcpca.fem.compound import AnyMesh
    from fcpca.models.fpca.decomposition import Decomposition
    from fcpca.models.fpca.reliability import Evidence

Kind = Literal[
    "reliable",
    "not distinguishable from noise",
    "carried by one unit",
    "follows motion",
    "can't tell",
]

LEVEL = 0.05
STABLE = 0.5  # median |cosine| between the components of two halves of the units
LEAST_RELIABILITY, FAIR_RELIABILITY = 0.2, 0.4
# A unit carries a component if it has this share of the variance, and normal scores seldom do.
CARRYING_SHARE, CARRYING_LEVEL = 0.25, 0.01
MOTION_CORRELATION = 0.3

LEAST_KEPT = 0.5  # of the variance that goes with a component's scores
NOISE_MARGIN = 2  # smoothing rightly removes about the variance that goes with any scores
SCORE_CORRELATION, LEVEL_CORRELATION = 0.4, 0.9


@dataclass(frozen=True)
class Verdict:
    """A word and its reasons. `warnings` and the milder `remarks` are also part of `sentence`."""

    kind: Kind
    sentence: str
    warnings: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()


def influence(scores: np.ndarray) -> np.ndarray:
    """Each unit's share of each component's variance, (units, K), from (units, K) scores."""
    squares = (scores - scores.mean(axis=0)) ** 2
    return squares / np.maximum(squares.sum(axis=0), np.finfo(float).tiny)


def judge(
    scores: np.ndarray,
    evidence: Sequence[Evidence],
    stability: np.ndarray,
    motion: np.ndarray,
    names: Sequence[str],
    untested: str,
    caveats: Sequence[Caveat] = (),
) -> list[Verdict]:
    """A verdict for each column of the (units, K) `scores`. The gravest finding gives its kind.

    `stability` is (K, splits). `motion` is each unit's mean framewise displacement or NaN, `names`
    are the units', and `untested` ends the sentence on why a component has no p-value.
    """
    verdicts = []
    for k, (shares, own) in enumerate(zip(influence(scores).T, evidence, strict=True)):
        artefacts: dict[Kind, str | None] = {
            "carried by one unit": _carried(k + 1, shares, names),
            "follows motion": _follows_motion(k + 1, scores, motion),
        }
        found = {kind: sentence for kind, sentence in artefacts.items() if sentence}
        kind, tested = _tested(k + 1, own, untested)
        warnings, sentences = list(found.values()), [*found.values(), tested]
        remarks = []
        if kind == "not distinguishable from noise":
            warnings.append(tested)
        else:
            remarks = [caveat for caveat in caveats if caveat.component == k]
            if stability.size and (agreement := np.median(stability[k])) < STABLE:
                remarks.insert(0, Caveat(k, _unstable(k + 1, agreement, kind == "reliable")))
            sentences += [remark.sentence for remark in remarks]
            warnings += [remark.sentence for remark in remarks if remark.is_warning]
        mild = tuple(remark.sentence for remark in remarks if not remark.is_warning)
        gravest = next(iter(found), kind)
        verdicts.append(Verdict(gravest, " ".join(sentences), tuple(warnings), mild))
    return verdicts


def _tested(number: int, evidence: Evidence, untested: str) -> tuple[Kind, str]:
    p, reliability = evidence.p_value, evidence.reliability
    if p is None or reliability is None:
        return "can't tell", f"The data can't tell component {number} from noise: {untested}"
    retest = "" if evidence.retest is None else f", {evidence.retest:.2f} across sessions"
    figures = f"(reliability {reliability:.2f}{retest}, p = {p:.3f})"
    if p > LEVEL:
        return "not distinguishable from noise", (
            f"Component {number} is not distinguishable from noise: its scores repeat in "
            f"independent data no more than chance allows {figures}."
        )
    if reliability < LEAST_RELIABILITY:
        return "can't tell", (
            f"The units differ by more than noise, but their scores on component {number} barely "
            f"repeat {figures}."
        )
    weakly = ", though weakly" if reliability < FAIR_RELIABILITY else ""
    return "reliable", (
        f"The scores of component {number} repeat in independent data{weakly} {figures}."
    )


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


def _carried(number: int, shares: np.ndarray, names: Sequence[str]) -> str | None:
    m = len(shares)
    if m < 4:
        return None
    # Among m normal scores, one's share times m / (m − 1) has the law Beta(½, (m − 2) / 2).
    chances = m * _chance_of(shares * m / (m - 1), m)
    units = np.flatnonzero((shares >= CARRYING_SHARE) & (chances < CARRYING_LEVEL)).tolist()
    if not units:
        return None
    gives = " and ".join(f"{names[unit]} gives {shares[unit]:.0%}" for unit in units)
    return (
        f"Component {number} is carried by {'one unit' if len(units) == 1 else 'few units'}: "
        f"{gives} of its variance. Check that map, and see what exclude.units changes."
    )


def _follows_motion(number: int, scores: np.ndarray, motion: np.ndarray) -> str | None:
    known = np.isfinite(motion)
    own, n = scores[known, number - 1], int(known.sum())
    if n < 4 or not np.ptp(motion[known]) or not np.ptp(own):
        return None
    r = np.corrcoef(motion[known], own)[0, 1]
    p = _chance_of(r**2, n)
    if abs(r) <= MOTION_CORRELATION or p * scores.shape[1] >= LEVEL:
        return None
    return (
        f"The scores of component {number} follow head motion (r = {r:.2f} with mean framewise "
        "displacement). It may be an artefact."
    )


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

    found = []
    for k, (ratio, share) in enumerate(zip(fit.ratio, along, strict=True)):
        if ratio < LEAST_KEPT * share and share - ratio > NOISE_MARGIN * typical:
            sentence = (
                f"Smoothing leaves component {k + 1} with {ratio:.1%} of the variance, of the "
                f"{share:.1%} that goes with its scores, so its shape and stability mostly reflect "
                "the smoothing. Compare a fit with a smaller fpca.smoothing."
            )
            found.append(Caveat(k, sentence))
        for j in np.flatnonzero(np.abs(correlations[k, :k]) > SCORE_CORRELATION):
            sentence = (
                f"The scores of components {j + 1} and {k + 1} correlate (r = "
                f"{correlations[k, j]:.2f}), so they are not separate findings."
            )
            found.append(Caveat(k, sentence))
        if abs(correlations[k, -1]) > LEVEL_CORRELATION:
            sentence = (
                f"Component {k + 1} follows the maps' overall level (r = "
                f"{correlations[k, -1]:.2f} with each map's mean)."
            )
            found.append(Caveat(k, sentence, is_warning=False))
    return found


def _chance_of(r2: np.ndarray, n: int) -> np.ndarray:
    """That of so large a squared correlation between n normal values and any others."""
    from scipy.special import betaincc

    return betaincc(0.5, (n - 2) / 2, np.minimum(r2, 1))
