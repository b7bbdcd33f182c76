"""What the fit of `fcpca fanova` hands to its report."""

from fcpca.analyses.clusters import ClusterTable
from fcpca.denoising.nuisance import Treatment
from fcpca.models.anova.result import Method
from fcpca.records import Record

ARRAYS = "_fanova.npz"  # design, autocorrelation, and each kind of (maps, nodes) fields


class ContrastTest(Record):
    """One contrast's result."""

    contrast: str
    expression: str
    rows: int
    null: str
    p_value: float
    p_fwe: float  # the smallest on the mesh; NaN without a z map
    clusters: ClusterTable
    method: Method

    def row(self) -> dict[str, object]:
        """Its row of tests.tsv."""
        return self.model_dump(exclude={"clusters", "method"}) | {
            "clusters": len(self.clusters.rows) if self.method.correction else None,
            "errors": self.method.errors,
            "subjects": self.method.subjects if self.method.errors == "subjects" else None,
        }


class Projection(Record):
    """A row of projections.tsv."""

    contrast: str
    projection: int
    length_scale: float
    statistic: float
    p_value: float


class FanovaSummary(Record):
    """The row of summary.tsv."""

    runs: int
    frames: int
    regressors: int
    directions: int
    explained: float
    remainder_autocorrelation: float
    sst: float
    sse: float
    ssr: float
    f: float
    subjects: int
    censored_frames: int


class FanovaRecord(Record):
    """The fit's tables, and the names of its maps by their kind."""

    tests: list[ContrastTest]
    projections: list[Projection]
    summary: FanovaSummary
    confounds: list[str]  # the first run's
    treatment: Treatment  # of all the runs
    maps: dict[str, list[str]]
