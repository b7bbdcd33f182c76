"""The sections of the main job. Their docstrings become the JSON Schema's descriptions."""

from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from fcpca.pipeline.config.fields import (
    Count,
    File,
    Files,
    Globs,
    KeyProblem,
    Labels,
    Number,
    Point,
    Positive,
    Positives,
    RandomState,
    RuleOr,
    Section,
    Share,
    Text,
    Word,
)

FILTERS = {"subject": "sub", "session": "ses"} | {
    name: name for name in ("task", "run", "echo", "space", "cohort", "res", "den", "desc")
}


class MeshSettings(Section):
    """The domain: one of file, image and template."""

    file: Files | None = None
    """A tetrahedral or triangle mesh; or [left, right] surfaces; or [nodes, elements] tables."""
    label: int | None = None
    """The tissue to keep. Required when the file holds several."""
    reference: File | None = None
    """The image in whose voxel units the nodes are."""
    voxel_origin: Number | None = None
    """With reference, the coordinate of the first voxel's centre. Default: Brain2Mesh's 0.5."""
    affine: list[list[Number]] | None = None
    """Instead of reference, a 4 × 4 transform from the file's coordinates to world mm."""
    offset: Point | None = None
    """Millimetres to add to the nodes, after any other transform."""
    index_base: Annotated[int, Field(ge=0, le=1)] | None = None
    """The first node's number in tables (default: inferred) and .mat files (default: 1)."""
    image: File | None = None
    """A probability image or mask to build a mesh from."""
    template: Word[Literal["mni152", "fsaverage5"]] | None = None
    """MNI152 grey matter, or the fsaverage5 mid-thickness surfaces."""
    spacing: Positive | None = None
    """Millimetres between the nodes of a built mesh. Default: 3.4."""
    threshold: Positive | None = None
    """The level above which the image is meshed. Default: 0.5."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        source = self._exactly_one("file", "image", "template")
        self._only_with(
            source == "file", "file", "label", "reference", "affine", "offset", "index_base"
        )
        self._only_with(self.reference is not None, "reference", "voxel_origin")
        self._only_with(self.reference is None, "no reference", "affine")
        is_built = source == "image" or self.template == "mni152"
        self._only_with(is_built, "image or template: mni152", "spacing", "threshold")
        if self.affine is not None and [len(row) for row in self.affine] != [4] * 4:
            raise KeyProblem("affine", "it must be four rows of four numbers.")
        return self


class Sides(Section):
    """Surface files, by hemisphere."""

    left: Globs | None = None
    right: Globs | None = None

    @model_validator(mode="after")
    def _some(self) -> Self:
        if not self._given("left", "right"):
            raise ValueError("give left, right or both.")
        return self


Sources = Annotated[
    Annotated[Globs, Tag("[globs]")] | Annotated[Sides, Tag("[sides]")],
    Discriminator(lambda value: "[sides]" if isinstance(value, dict | Sides) else "[globs]"),
]


class Window(Section):
    """Cut each run into windows, each of which is a unit."""

    length: Count
    """Frames in a window."""
    step: Count | None = None
    """Frames from one window's start to the next. Default: the length."""


class DataSettings(Section):
    """Which files to use. By default, fMRIPrep's. Paths are relative to the data folder."""

    subject: Labels | None = None
    session: Labels | None = None
    task: Labels | None = None
    run: Labels | None = None
    echo: Labels | None = None
    space: Labels | None = None
    cohort: Labels | None = None
    res: Labels | None = None
    den: Labels | None = None
    desc: Labels | None = None
    bold: Sources | None = None
    """Runs by glob or list, or {left: …, right: …}. A folder is a run of 3D frames."""
    frames: Text | None = None
    """A glob for the frames within such a folder."""
    maps: Sources | None = None
    """Ready-made maps, one a unit, instead of runs and seeds."""
    streamlines: Globs | None = None
    """For continuous: each subject's tractogram, SBCI endpoints or table of endpoints."""
    tr: Annotated[Positive, Field(le=30)] | None = None
    """Seconds between frames. Default: the sidecar's, else the header's."""
    mask: Text | None = None
    """A brain mask for every run. Default: fMRIPrep's, else none."""
    min_overlap: Share | None = None
    """Accept any run with this share of the nodes on its brain, instead of judging alignment."""
    window: Window | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._only_with(
            self.streamlines is None,
            "images, not with streamlines",
            "bold",
            "maps",
            "tr",
            "window",
            "mask",
        )
        self._only_with(self.maps is None, "runs, not with maps", "bold", "tr", "window")
        self._only_with(self.bold is not None, "bold", "frames")
        return self

    @property
    def filters(self) -> dict[str, list[str]]:
        return {FILTERS[name]: getattr(self, name) for name in self._given(*FILTERS)}


class DenoiseSettings(Section):
    """What is taken out of each run before correlating. `denoise: none` turns all of it off."""

    strategy: Word[Literal["none", "simple", "scrubbing", "compcor"]] | None = None
    """Which confounds. Default: simple, or none if no run has a table."""
    confounds: Text | None = None
    """A glob for a table beside each run, where there is no fMRIPrep."""
    detrend: bool = True
    high_pass: Positive | None = 0.008
    """Hz, or null."""
    low_pass: Positive | None = None
    """Hz, or null."""

    @model_validator(mode="after")
    def _band(self) -> Self:
        if self.high_pass and self.low_pass and self.high_pass >= self.low_pass:
            raise KeyProblem("low_pass", f"it must be above high_pass ({self.high_pass:g} Hz).")
        return self


class ExcludeSettings(Section):
    """Which units to leave out."""

    min_frames: Count = 10
    min_dof: Annotated[Number, Field(ge=0)] = 5
    """Frames' worth of freedom left after regression and filtering."""
    min_seed_coverage: Share = 0.5
    """Share of a seed's nodes that the unit must observe."""
    bad_runs: bool = False
    """Go on without runs that are unreadable or misplaced, instead of stopping."""
    units: Labels | None = None
    """Runs or windows to leave out, by id."""


class SeedSettings(Section):
    """A sphere, a mask or regions of an atlas."""

    center: Point | None = None
    """World mm."""
    radius: Positive | None = None
    """Millimetres."""
    mask: File | None = None
    atlas: File | None = None
    labels: File | None = None
    """A table that names the atlas's regions."""
    region: Labels | None = None
    """A name, a number, or a list of them."""
    hemisphere: Word[Literal["left", "right"]] | None = None
    """Which surface the seed is on."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        kind = self._exactly_one("center", "mask", "atlas")
        self._only_with(kind == "center", "center", "radius")
        self._only_with(kind == "atlas", "atlas", "labels", "region")
        needed = {"center": "radius", "atlas": "region"}.get(kind)
        if needed and not self._given(needed):
            raise ValueError(f"with {kind}, give {needed} too.")
        return self


class FpcaSettings(Section):
    """The smooth principal components."""

    components: Count = 3
    smoothing: RuleOr[Literal["cv", "gcv"], Positives] = "cv"
    """cv, gcv, one λ, or one λ per component."""
    grid: Positives | None = None
    """Candidates for λ. Default: searched from the mesh's own scale."""
    random_state: RandomState = 0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if isinstance(self.smoothing, list) and len(self.smoothing) not in (1, self.components):
            raise KeyProblem(
                "smoothing", f"give one λ, or one for each of the {self.components} components."
            )
        return self
