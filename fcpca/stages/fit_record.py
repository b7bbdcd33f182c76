"""What the fit stage found for one seed."""

from math import log

from fcpca.models.fpca.verdict import Verdict
from fcpca.records import Record
from fcpca.stages.replicates import ReliabilityTest

# Waves of 2π length scales are halved; a Gaussian does that at this FWHM, in length scales.
FWHM_PER_LENGTH_SCALE = 4 * log(2)


class Component(Record):
    """A row of variance.tsv. sidecars.py describes the columns."""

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
    def reliability_method(self) -> str:
        """Sentences for a methods paragraph on the test that ran, or on why none did."""
        if all(row.p_value is None for row in self.components):
            return f"The components were not tested against noise: {self.test.shortage}."
        sentences = [self.test.method]
        if not self.model:
            sentences.append(
                "For the test the component was refitted at each flip, and for the reliability it "
                "was refitted without the units that were scored."
            )
        if any(row.retest is not None for row in self.components):
            sentences.append(
                "Test–retest reliability was found likewise, between the earlier and later "
                f"sessions of {self.test.session_people} people."
            )
        return " ".join(sentences)
