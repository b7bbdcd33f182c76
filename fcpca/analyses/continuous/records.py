"""What the fit of `fcpca continuous` hands to its report."""

from fcpca.records import Record

BASIS = "basis.npz"
MAPS = "_maps.npz"  # the (K, nodes) basis; with a region, its nodes and their mean connectivity


class BasisFunction(Record):
    """A row of variance.tsv."""

    component: str
    variance: float
    ratio: float
    cumulative_ratio: float
    coefficients: int


class BasisSummary(Record):
    """The row of summary.tsv. The last two are None for a basis that was learnt before."""

    subjects: int
    splines: int
    bandwidth: float | None
    n_grid: int
    normalise: bool
    roughness: float | None = None
    spline_variance_ratio: float | None = None


class BasisRecord(Record):
    """The basis's tables, and the subjects' first scores."""

    components: list[BasisFunction]
    summary: BasisSummary
    scores: list[list[float]]
