"""The table of analyses. Their commands, config sections and checks all follow from it."""

from typing import Literal, NamedTuple


class Listing(NamedTuple):
    """An analysis has `job.py` with Job, and `settings.py` with SectionSettings for its section."""

    summary: str  # its command's help
    reads: Literal["maps", "runs", "streamlines", "scores"]
    makes_scores: bool = False  # for compare
    section: str | None = None  # of the config, if that is not the name

    @property
    def by_run(self) -> bool:
        """Whether it has work for each run, which --unit can limit."""
        return self.reads in ("runs", "streamlines")


MAIN = "pca"  # its commands are named after its stages, and its results lie in OUT itself
SCAN = "scan"  # its scores are for compare too, beside any of the main job's

ANALYSES = {
    MAIN: Listing(
        "Make the maps, find their components and write the report.",
        "runs",
        makes_scores=True,
        section="fpca",
    ),
    SCAN: Listing("Take every region of an atlas as a seed, and show which are reliable.", "runs"),
    "smooth": Listing(
        "Smooth one map or table of values along the mesh, with any covariates.", "maps"
    ),
    "fanova": Listing("Estimate and test the effects in task fMRI by functional ANOVA.", "runs"),
    "continuous": Listing(
        "Find how tractograms differ between people, without an atlas.",
        "streamlines",
        makes_scores=True,
    ),
    "compare": Listing("Test whether the maps differ between groups, or follow a trait.", "scores"),
}


SECTIONS = {name: listing.section or name for name, listing in ANALYSES.items()}
