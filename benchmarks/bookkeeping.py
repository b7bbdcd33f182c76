"""What a study costs for its number of runs alone. The runs are simulated, and tiny."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np

from benchmarks.harness import command, show, show_figure, timed
from benchmarks.shapes import box

SHAPE, FRAMES = (6, 6, 6), 50
AFFINE = nib.affines.from_matvec(8 * np.eye(3), [-20, -20, -20])
MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
CONFIG = {
    "mesh": {"file": "box.npz"},
    "denoise": {"columns": MOTION},
    "seeds": {"a": {"center": [-12, 0, 0], "radius": 9}},
    "fpca": {"components": 1, "smoothing": 1},
}


def write_study(folder, count):
    """An fMRIPrep folder with a run, mask, sidecar and confounds for each of `count` people."""
    mesh, rng = box((4, 4, 4), (-14, -14, -14), (14, 14, 14)), np.random.default_rng(0)
    np.savez(folder / "box.npz", points=mesh.points, cells=mesh.cells)
    (folder / "study.yaml").write_text(json.dumps(CONFIG))
    mask = nib.Nifti1Image(np.ones(SHAPE, np.uint8), AFFINE).to_bytes()
    for number in range(count):
        func = folder / f"data/sub-{number:05}/func"
        func.mkdir(parents=True)
        stem = f"{func}/sub-{number:05}_task-rest"
        spaced = f"{stem}_space-MNI152NLin2009cAsym"
        series = 1000 + 10 * (rng.normal(size=(*SHAPE, FRAMES)) + rng.normal(size=FRAMES))
        image = nib.Nifti1Image(series.astype(np.int16), AFFINE)
        Path(f"{spaced}_desc-preproc_bold.nii").write_bytes(image.to_bytes())
        Path(f"{spaced}_desc-preproc_bold.json").write_text('{"RepetitionTime": 2}')
        Path(f"{spaced}_desc-brain_mask.nii").write_bytes(mask)
        motion, heading = rng.normal(0, 1e-3, (FRAMES, 6)), "\t".join(MOTION)
        table = f"{stem}_desc-confounds_timeseries.tsv"
        np.savetxt(table, motion, "%.6f", "\t", header=heading, comments="")
    return [folder / "data", "-c", folder / "study.yaml", "-o", folder / "out"]


def unchanged(count):
    """`run` and `check` on a study whose results are all up to date."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = write_study(Path(folder), count)
        show(f"{count:,} tiny runs, the first time", command("run", *arguments), 1, "s")
        for name in ("run", "check"):
            cost = command(name, *arguments)
            show(f"{name} on {count:,} runs with nothing changed", cost, 1, "s", 30)


def snakemake(count=300, batches=6):
    """Some hundreds of runs in a few jobs. The scores must be those of one `fcpca fit`."""
    snakefile = Path(__file__).parents[1] / "workflows/Snakefile"
    settings = ["data=data", "study=study.yaml", "out=flow", f"batches={batches}"]
    call = ["snakemake", "-s", snakefile, "--cores", "all", "--config", *settings]
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    with tempfile.TemporaryDirectory() as folder:
        arguments = write_study(Path(folder), count)
        cost = timed(
            subprocess.run, call, cwd=folder, env=environment, capture_output=True, text=True
        )
        assert cost.value.returncode == 0, cost.value.stderr
        jobs = cost.value.stderr.count("rule connect:")
        show_figure(f"Snakemake: seconds for {count} tiny runs in {jobs} jobs", cost.seconds)
        command("fit", *arguments)
        scores = {Path(folder, out, "a/scores.tsv").read_text() for out in ("flow", "out")}
        assert len(scores) == 1


TIMED = {"unchanged_10000": lambda: unchanged(10_000), "snakemake": snakemake}
