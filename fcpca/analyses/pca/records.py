"""What the fit stage found for one seed."""

from typing import Literal

from fcpca.engine.cache import Result
from fcpca.models.fpca.verdicts import Nature, Verdict, Wording
from fcpca.records import Record
from fcpca.study.units import MAPS_NAME
from fcpca.widths import Width

ARRAYS = "_fit.npz"  # mean, components, scores and stability


class Component(Record):
    """A row of variance.tsv. export.py describes the columns."""

    component: str
    smoothing: float
    edf: float
    variance: float
    ratio: float
    cumulative_ratio: float
    length_scale: float
    stability: float | None
    reliability: float | None
    p_value: float | None
    retest: float | None
    reliability_low: float | None
    reliability_high: float | None
    retest_low: float | None
    retest_high: float | None
    nature: Nature | None

    @property
    def width(self) -> float:
        """The FWHM, in mm, of a Gaussian that smooths about as much."""
        return Width.of(self.length_scale).fwhm


class ReliabilityTest(Record):
    """What the components were tested on."""

    source: Literal["halves", "windows", "repeats"]
    count: int  # of the units with halves, the disjoint windows, or the people with repeats
    flips: int
    occasions: Literal["sessions", "runs"]  # which the retest compares
    retest_people: int  # those with several

    @property
    def wording(self) -> Wording:
        """How the verdicts speak of it."""
        repeated = {
            "halves": "between the halves of a run",
            "windows": "between the halves of a window",
            "repeats": "between a person's repeated maps",
        }[self.source]
        retested = "between sessions" if self.occasions == "sessions" else "between a person's runs"
        return Wording(repeated, retested, f"{self.shortage}.{self.advice}")

    @property
    def shortage(self) -> str:
        """Why a component that has no p-value has none."""
        if self.source == "repeats" and not self.count:
            return "ready-made maps can be tested only on repeats, and none were found"
        what = {
            "halves": "units that are long enough to halve",
            "windows": "windows that share no frame and are long enough to halve",
            "repeats": "people with repeated maps",
        }[self.source]
        return f"there are too few {what} ({self.count}; component k needs k + 5)"

    @property
    def advice(self) -> str:
        """What to do about the `shortage`, as sentences that follow it."""
        if self.source != "repeats":
            return " More frames, fewer confounds or no low-pass make a unit easier to halve."
        if self.count:
            return ""
        return (
            " If each file holds independent repeats of its maps, set data.repeats. 'fcpca "
            "compare' can still test groups and traits."
        )


class FitRecord(Record):
    """One seed's components, what to make of them, and how their smoothing was chosen."""

    components: list[Component]
    verdicts: list[Verdict]  # one for each component
    test: ReliabilityTest
    model: str | None  # the name of the folder that the components came from, if not from a fit
    replication: list[float | None]  # each component's p-value, under a model
    rule: str | None  # by which λ was chosen, if it was
    curves: list[list[tuple[float, float]]]  # each component's (λ, loss) pairs
    errors: list[float]  # with `shared`: the standard error of each loss less the best
    folds: int
    is_leave_one_out: bool
    by_subject: bool  # whether the folds kept people together
    has_gaps: bool

    @property
    def is_tested(self) -> bool:
        """Whether any component was tested against noise."""
        return any(row.p_value is not None for row in self.components)

    def headline(self, row: Component) -> str:
        """A component's verdict in a few words, which say what repeated."""
        kind, wording = self.verdicts[self.components.index(row)].kind, self.test.wording
        if kind != "reliable":
            return kind
        lasting = {
            "trait": f"; a trait, which lasts {wording.retested}",
            "state": f"; a state, which does not last {wording.retested}",
            "unclear": f"; unclear {wording.retested}",
            None: "",
        }[row.nature]
        return f"reliable {wording.repeated}{lasting}"

    @property
    def has_retest(self) -> bool:
        """Whether any component has one."""
        return any(row.retest is not None for row in self.components)


Fits = dict[str, Result[FitRecord]]
"""By the seed's name."""


def component_title(seed: str, row: Component) -> str:
    """Such as "pcc pc1". Ready-made maps have no seed to name."""
    return row.component if seed == MAPS_NAME else f"{seed} {row.component}"


def verdict_rows(fits: Fits) -> dict[tuple[str, str], tuple[str, str, bool]]:
    """What to make of each component of each seed, for a Finding; without the advice."""
    return {
        (name, row.component): (
            f"{component_title(name, row)} ({row.ratio:.1%} of the variance): "
            + _with_nature(verdict, row),
            verdict.sentence.replace(fit.record.test.advice, ""),
            verdict.kind == "reliable",
        )
        for name, fit in fits.items()
        for row, verdict in zip(fit.record.components, fit.record.verdicts, strict=True)
    }


def _with_nature(verdict: Verdict, row: Component) -> str:
    is_named = verdict.kind == "reliable" and row.nature in ("trait", "state")
    return f"reliable, a {row.nature}" if is_named else verdict.kind
