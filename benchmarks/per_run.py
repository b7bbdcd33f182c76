"""What one more run costs in sample and connect, against merely reading it."""

import shutil
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
import yaml

from benchmarks.harness import Cost, apart, command, show, show_figure, timed
from benchmarks.runs import BAND, inflate_run, volume_config, write_runs
from fcpca import imaging, io
from fcpca.denoising.linear_map import plan_denoising
from fcpca.denoising.nuisance import Nuisance
from fcpca.imaging import connectivity

FRAMES, TR, RUNS = 1200, 0.72, 4
VOXELS = 91_282 - 59_412


def cifti_run():
    """Simulated runs of the HCP's size: 91,282 grayordinates and 1,200 frames."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        apart(_write_cifti_runs, folder)
        config = {
            "mesh": {"template": "grayordinates"},
            "data": {"bold": "run*/bold.dtseries.nii"},
            "denoise": {"confounds": "motion.txt", "high_pass": 0.01, "low_pass": 0.08},
            "seeds": {"pcc": {"center": [0, -52, 26], "radius": 8}},
        }
        (folder / "study.yaml").write_text(yaml.safe_dump(config))
        plain = _best(_correlate_raw, folder / "run00/bold.dtseries.nii")
        show("loading a CIFTI run and correlating it with NumPy", plain, plain.seconds, "× NumPy")
        _, further = _first_and_further(folder, folder / "study.yaml")
        show("a further run, band-passed, one worker", further, plain.seconds, "× NumPy", 4, 0.5)
        _show_halves(further, FRAMES, 91_282, TR, (0.01, 0.08))
        cached = sum(path.stat().st_size for path in folder.glob("all/work/[cms]*/*/*.npy"))
        whole = sum(path.stat().st_size for path in folder.glob("run*/*.nii"))
        show_figure(
            "  the cache's maps and samples, as a share of the input", cached / whole, high=0.1
        )


def volume_run():
    """Simulated 2 mm runs of 200 frames, on the 45,000-node mesh."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        apart(write_runs, folder, RUNS + 1, 2)
        plain = _best(inflate_run, folder / "run00/bold.nii.gz")
        show("inflating a 2 mm run with isal", plain, plain.seconds, "× inflating")
        alone, further = _first_and_further(folder, volume_config(folder, seeds=1))
        show("a further run, band-passed, one worker", further, plain.seconds, "× inflating", 1.6)
        show("one run alone, as a workflow's job", alone, plain.seconds, "× inflating", 2.5)
        _show_halves(further, 200, 45_000, 2, tuple(BAND.values()))


def _show_halves(further, *problem):
    """What untying the halves adds to a run. Their sums cost nothing: they make the whole's."""
    whole, both = (
        min(apart(_correlate, *problem, has_halves) for _ in range(3)) for has_halves in (0, 1)
    )
    share = (both - whole) / (further.seconds - (both - whole))
    show_figure("  time that untying the halves adds, as a share of the rest", share, high=0.2)


def _best(function, path):
    return min((apart(timed, function, path) for _ in range(3)), key=lambda cost: cost.seconds)


def _first_and_further(folder, config):
    """The cost of one run in a command of its own, and what each further run adds to a command."""

    def connect(out, numbers):
        units = [word for n in numbers for word in ("--unit", f"run{n:02}_bold")]
        return command("connect", "-c", config, "-o", folder / out, "--jobs", 1, *units)

    connect("all", [RUNS])  # builds the mesh and the seed
    shutil.copytree(folder / "all", folder / "one")
    connect("one", [RUNS])  # a copy's files are hashed again
    one, every = connect("one", [0]), connect("all", range(RUNS))
    return one, Cost((every.seconds - one.seconds) / (RUNS - 1), every.gigabytes)


def _write_cifti_runs(folder):
    """Copies of one run that differ in their last value."""
    rng, model = np.random.default_rng(0), nib.cifti2.BrainModelAxis
    block = np.arange(32**3).reshape(32, 32, 32) < VOXELS
    axis = model.from_mask(
        block, "cerebellum", nib.affines.from_matvec(2 * np.eye(3), [-32, -90, -90])
    )
    for side in "right", "left":
        axis = model.from_mask(np.isfinite(io.fslr.sulcal_depth(side)), f"cortex_{side}") + axis
    series = 1e4 + 100 * rng.standard_normal((len(axis), FRAMES), dtype=np.float32).T
    for number in range(RUNS + 1):
        (run := folder / f"run{number:02}").mkdir()
        np.savetxt(run / "motion.txt", rng.normal(size=(FRAMES, 24)).cumsum(axis=0))
        series[-1, -1] += 1
        image = nib.Cifti2Image(series, (nib.cifti2.SeriesAxis(0, TR, FRAMES), axis))
        image.to_filename(run / "bold.dtseries.nii")


def _correlate_raw(path):
    series = np.asarray(nib.load(path, mmap=False).dataobj)
    series -= series.mean(axis=0)
    series[:, :50].mean(axis=1) @ series / np.sqrt(np.einsum("ij,ij->j", series, series))


def _correlate(frames, nodes, tr, band, has_halves):
    rng = np.random.default_rng(0)
    series = rng.standard_normal((nodes, frames), dtype=np.float32).T
    nuisance = Nuisance(rng.normal(size=(frames, 24)), np.ones(frames, bool), np.zeros(frames))
    if not has_halves:
        connectivity.noise_covariance = lambda *_: np.empty((0, 0))
        connectivity.shared_directions = lambda *_: ([], 0)

    def work():
        plan = plan_denoising(nuisance, True, *band, tr)
        imaging.seed_maps(series, plan, [(np.arange(50), np.ones(50))], [(0, frames)])

    return timed(work).seconds


TIMED = {"cifti_run": cifti_run, "volume_run": volume_run}
