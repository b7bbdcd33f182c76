"""What the fit of `fcpca smooth` hands to its report."""

from fcpca.records import Record

ARRAYS = "_smooth.npz"  # field and errors, (times, nodes); values and fitted, (times, places)


class SmoothSummary(Record):
    """The row of summary.tsv."""

    smoothing: float
    time_smoothing: float | None
    edf: float
    gcv: float
    sigma2: float | None
    observations: int


class Coefficient(Record):
    """A row of coefficients.tsv."""

    covariate: str
    beta: float
    se: float
    lower_95: float
    upper_95: float
    p_value: float
    dof: float | None  # of the t distribution; None for the normal
    errors: str  # "independent", "robust", or why they are withheld


class SmoothRecord(Record):
    """The fit's tables, and the search for λ."""

    summary: SmoothSummary
    coefficients: list[Coefficient]
    is_robust: bool  # the coefficients' errors allow for correlated noise and unequal variances
    is_whites: tuple[bool, ...]  # by coefficient: its robust errors are White's, not the cosines'
    is_checked: bool  # the residuals decided that, not the config
    is_overdispersed: bool
    has_smooth_noise: bool  # the field's errors rest on a model of correlated noise
    has_voxels: bool  # some structures are finite volumes, not finite elements
    times: list[float] | None  # for intervals, their midpoints
    criteria: list[list[float | None]]  # λ, λ in time and the loss, at each place tried
    rule: str  # the name of that loss
