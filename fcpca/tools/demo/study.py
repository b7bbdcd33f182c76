"""The simulated study, written as fMRIPrep would leave it, and a judgement of its results."""

import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fcpca import io
from fcpca.analyses.pca.records import ARRAYS, Fits
from fcpca.errors import InputError
from fcpca.imaging.cortex import Hemisphere
from fcpca.io.files import write_json
from fcpca.stages.mesh import MeshResult, load_domain
from fcpca.tools.demo.picture import draw_comparison
from fcpca.tools.demo.simulation import (
    SEED_CENTER,
    SEED_RADIUS,
    SimulatedStudy,
    close_sulci,
    join_cortices,
)
from fcpca.tools.demo.truth import Truth

SUBJECTS, RUNS_EACH = 20, 2
FOLDER_NAME, CONFIG_NAME, PICTURE_NAME = "simulated", "demo.yaml", "demo.png"
SPACE = "MNI152NLin2009cAsym"
CONFIG = f"""\
# The demo: simulated runs with three planted modes of connectivity. The first is a trait of each
# person, the second a state that changes from run to run, and the third is half of each.
# All of its simulated people have the same cortex, which is in the runs' space.
mesh:
  white:
    - cortex/hemi-L_space-{SPACE}_white.surf.gii
    - cortex/hemi-R_space-{SPACE}_white.surf.gii
  pial:
    - cortex/hemi-L_space-{SPACE}_pial.surf.gii
    - cortex/hemi-R_space-{SPACE}_pial.surf.gii
data:
  task: rest
seeds:
  pcc: {{center: {list(SEED_CENTER)}, radius: {SEED_RADIUS}}}
fpca:
  components: 3
  smoothing: shared
"""

log = logging.getLogger(__name__)


def simulate_study(out: Path) -> Path:
    """The config of a simulated fMRIPrep folder in `out`, which is made if it is not there."""
    folder = out / FOLDER_NAME
    if not (folder / CONFIG_NAME).exists():
        if folder.exists():
            raise InputError(
                f"{folder}: the demo's data belong here. Move it, or choose another folder."
            )
        log.info("demo: simulating %d runs in %s", SUBJECTS * RUNS_EACH, folder)
        out.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".simulating-", dir=out) as scratch:
            _write_study(Path(scratch, folder.name))
            Path(scratch, folder.name).rename(folder)
    return folder / CONFIG_NAME


def judge_demo(out: Path, mesh: MeshResult, fits: Fits) -> Iterator[str]:
    """Lines on how well the first seed's components match the planted modes. Draws them too."""
    if not (truth := Truth.load(out / FOLDER_NAME)):
        return
    components = truth.on_cortex(
        load_domain(mesh), next(iter(fits.values())).arrays(ARRAYS)["components"]
    )
    match = np.abs(truth.correlations(components))
    for number, row in enumerate(match, 1):
        yield f"planted mode {number} as pc{row.argmax() + 1}: correlation {row.max():.3f}"
    rival = zip(np.abs(truth.correlations(truth.gaussian)).diagonal(), truth.fwhms, strict=True)
    yield "Gaussian smoothing at its best widths, then PCA: " + ", ".join(
        f"{correlation:.3f} ({fwhm} mm)" for correlation, fwhm in rival
    )
    draw_comparison(out / PICTURE_NAME, truth, components[match[-1].argmax()])
    yield f"Both beside the truth: {out / PICTURE_NAME}"


def _write_study(folder: Path) -> None:
    hemispheres = [_write_hemisphere(folder / "cortex", side) for side in ("left", "right")]
    cortex, vertices = join_cortices(hemispheres)
    (grey, grid), (white, _) = io.templates.mni152("gm"), io.templates.mni152("wm")
    study = SimulatedStudy(cortex, grey + white > 0.2, grid, SUBJECTS, random_state=0)
    voxel_maps = np.array([_write_run(folder, study, n) for n in range(SUBJECTS * RUNS_EACH)])
    Truth.of(study, voxel_maps, vertices, hemispheres[0]).save(folder)

    strengths = study.scores[:, 0].reshape(SUBJECTS, RUNS_EACH).mean(axis=1)
    people = [
        {"participant_id": f"sub-{number:02}", "mode1": "strong" if is_strong else "weak"}
        for number, is_strong in enumerate(strengths > np.median(strengths), 1)
    ]
    io.write_table(folder / "participants.tsv", people)
    description = {
        "Name": "Simulated by fcpca demo",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
    }
    write_json(
        folder / "dataset_description.json", description | {"GeneratedBy": [{"Name": "fcpca"}]}
    )
    (folder / CONFIG_NAME).write_text(CONFIG)


def _write_hemisphere(folder: Path, side: str) -> Hemisphere:
    (white, triangles), (pial, _) = (io.templates.fsaverage5(k, side) for k in ("white", "pial"))
    hemisphere = close_sulci(Hemisphere(white, pial, triangles))
    folder.mkdir(parents=True, exist_ok=True)
    for name, points in {"white": hemisphere.white, "pial": hemisphere.pial}.items():
        path = folder / f"hemi-{side[0].upper()}_space-{SPACE}_{name}.surf.gii"
        io.gifti.write_surface(path, points, hemisphere.triangles, side)
    return hemisphere


def _write_run(folder: Path, study: SimulatedStudy, index: int) -> np.ndarray:
    """Returns the run's connectivity map on its voxels."""
    subject = f"sub-{index // RUNS_EACH + 1:02}"
    func = folder / subject / "func"
    func.mkdir(parents=True, exist_ok=True)
    run = f"{subject}_task-rest_run-{index % RUNS_EACH + 1}"
    in_space = f"{run}_space-{SPACE}"
    simulated = study.run(index)
    image, confounds = simulated.image, simulated.confounds
    io.write_nifti(func / f"{in_space}_desc-preproc_bold.nii.gz", image, study.grid, study.tr)
    io.write_nifti(
        func / f"{in_space}_desc-brain_mask.nii.gz", study.mask.astype(np.uint8), study.grid
    )
    write_json(func / f"{in_space}_desc-preproc_bold.json", {"RepetitionTime": study.tr})
    rows = [dict(zip(confounds, row, strict=True)) for row in zip(*confounds.values(), strict=True)]
    io.write_table(func / f"{run}_desc-confounds_timeseries.tsv", rows)
    return simulated.voxel_map
