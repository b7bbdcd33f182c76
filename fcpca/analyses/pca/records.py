"""What the fit stage found for one seed."""

from math import log
from typing import Literal

from fcpca.engine.cache import Result
from fcpca.models.fpca.verdicts import Verdict
from fcpca.records import Record
from fcpca.study.units import MAPS_NAME

ARRAYS = "_fit.npz"  # mean, components, scores and stability
# Waves of 2π length scales are halved; a Gaussian does that at this FWHM, in length scales.
FWHM_PER_LENGTH_SCALE = 4 * log(2)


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

    @property
    def width(self) -> float:
        """The FWHM, in mm, of a Gaussian that smooths about as much."""
        return FWHM_PER_LENGTH_SCALE * self.length_scale


class ReliabilityTest(Record):
    """What the components were tested on."""

    source: Literal["halves", "windows", "repeats"]
    count: int  # of the units with halves, the disjoint windows, or the people with repeats
    flips: int
    session_people: int  # those with several sessions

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
    curves: list[list[tuple[float, float]]]  # each component's (λ, loss) pairs
    folds: int
    by_subject: bool  # whether the folds kept people together
    has_gaps: bool

    @property
    def is_tested(self) -> bool:
        """Whether any component was tested against noise."""
        return any(row.p_value is not None for row in self.components)

    @property
    def has_retest(self) -> bool:
        """Whether any component has one."""
        return any(row.retest is not None for row in self.components)


Fits = dict[str, Result[FitRecord]]
"""By the seed's name."""


def component_title(seed: str, row: Component) -> str:
    """Such as "pcc pc1". Ready-made maps have no seed to name."""
    return row.component if seed == MAPS_NAME else f"{seed} {row.component}"


def verdict_rows(fits: Fits) -> list[tuple[str, str, str, bool]]:
    """What to make of each component of each seed, as a page takes it."""
    return [
        (component_title(name, row), verdict.kind, verdict.sentence, verdict.kind == "reliable")
        for name, fit in fits.items()
        for row, verdict in zip(fit.record.components, fit.record.verdicts, strict=True)
    ]
