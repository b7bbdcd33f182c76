"""Functional ANOVA: the paper's simulation, the test's level, the Haxby runs, and speed."""

import warnings

import nibabel
import numpy as np
import pandas
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import make_first_level_design_matrix, run_glm
from scipy import linalg, ndimage, signal

import fcpca
from benchmarks.datasets import SHARED, grey_matter
from benchmarks.harness import apart, show, show_figure, timed
from benchmarks.shapes import box, sector
from fcpca import imaging, io
from fcpca.fem.assembly import mass_matrix
from fcpca.fem.eigen import laplacian_eigenpairs

# Each domain, its truncation, and the paper's error of β for p = 4 and 9 (its section 4).
DOMAINS = {
    "rectangle": (lambda: box((41, 41), -2.0, 3.0), 16, {4: 1.07e-3, 9: 9.4e-4}),
    "disk": (lambda: sector(20, 25.0), 7, {4: 7.4e-4, 9: 7.1e-4}),
    "sector": (lambda: sector(30, 25.0, 2 * np.pi / 3), 7, {4: 1.2e-4, 9: 1.9e-4}),
}
QUICK = {"basis": "neumann", "truncation": 1, "remainder": False}  # the tests don't depend on it
HAXBY = SHARED / "data/haxby"
STIMULI = ("bottle", "cat", "chair", "face", "house", "scissors", "scrambledpix", "shoe")


def papers_simulation():
    for name, (make_mesh, truncation, published) in DOMAINS.items():
        for p, figure in published.items():
            errors, power = simulate_paper(make_mesh(), truncation, p, 150, figure)
            print(
                f"{name}, p = {p}: error of β {errors[0]:.3g} with Λ known, {errors[1]:.3g} with Λ "
                f"estimated, {errors[2]:.3g} by ordinary least squares; the paper has {figure:.3g}"
            )
            show_figure("  power at the 5% level, with Λ estimated", power, low=0.97)


def simulate_paper(mesh, truncation, p, repeats, ordinary_error, n=200):
    """Mean ‖β̂ − β‖² in L² by GLS with Λ known and estimated and by OLS; and the power.

    As in equation 22, the variances v fall as the Dirichlet eigenvalues to the power −2(2 − γ),
    and correlations as exp(−lag / 2v). The paper gives neither γ nor the scale. Here γ is ½, the
    first v is 0.9, and the noise is then scaled so that OLS is expected to have `ordinary_error`.
    """
    rng, mass = np.random.default_rng(0), mass_matrix(mesh)
    eigenvalues, functions = laplacian_eigenpairs(mesh, truncation, dirichlet=True)
    lags = linalg.toeplitz(np.arange(n))
    variances = 0.9 * (eigenvalues / eigenvalues[0]) ** -3
    covariances = np.array([v * np.exp(-lags / (2 * v)) for v in variances])
    covariances *= ordinary_error / (p * variances.sum())
    design = np.linalg.qr(rng.normal(size=(n, p)))[0]
    place = (mesh.points - mesh.points.min(axis=0)) / np.ptp(mesh.points, axis=0)
    shapes = np.array([np.sin(np.pi * s * place).prod(axis=1) for s in range(1, p + 1)])
    beta = shapes @ mass @ functions.T @ functions  # case C1, within the truncation

    errors, rejected = [], []
    for _ in range(repeats):
        noise = np.linalg.cholesky(covariances) @ rng.normal(size=(truncation, n, 1))
        values = design @ beta + noise[..., 0].T @ functions
        known = fcpca.fanova(mesh, values, design, basis="dirichlet", covariance=covariances)
        fit = fcpca.fanova(mesh, values, design, basis="dirichlet", truncation=truncation)
        gaps = [estimate - beta for estimate in (known.beta, fit.beta, design.T @ values)]
        errors.append([np.vdot(gap @ mass, gap) for gap in gaps])
        rejected.append(fit.p_value <= 0.05)
    return np.mean(errors, axis=0), np.mean(rejected)


def block_design(n_frames):
    """Two conditions and rest in blocks of eight frames, a drift and a constant."""
    blocks = np.arange(n_frames) // 8 % 3
    return np.column_stack([blocks == 1, blocks == 2, np.vander(np.linspace(-1, 1, n_frames), 2)])


def ar1_noise(rng, rho, n_frames, n_nodes):
    shocks = rng.normal(size=(n_frames, n_nodes))
    shocks[0] /= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], shocks, axis=0)


def haxby():
    mesh = imaging.mesh_from_image(*io.read_volume(HAXBY / "brain.nii.gz"), 12, 0.5).mesh
    values, runs, events = haxby_at(mesh.points)
    design = haxby_design(events)
    contrast = np.r_[np.full(8, 1 / 8), np.zeros(design.shape[1] - 8)]
    fit = fcpca.fanova(mesh, values, design, contrast, runs=runs)
    show_figure("Haxby, all stimuli against rest: p", fit.p_value, high=0.05)
    others = (
        fcpca.fanova(mesh, values, design, contrast, runs=runs, random_state=seed, **QUICK)
        for seed in range(1, 21)
    )
    show_figure("  the largest p with 20 other seeds", max(other.p_value for other in others))
    agreement = np.corrcoef(fit.contrast_maps[0], nilearn_effect(values, design, contrast))[0, 1]
    show_figure("  correlation with nilearn's AR(1) map", agreement, low=0.9)

    def rejected(name, change, weights):
        designs = (haxby_design([change(table) for table in events]) for _ in range(100))
        fits = (fcpca.fanova(mesh, values, x, weights, runs=runs, **QUICK) for x in designs)
        rates = np.mean([(own.p_value <= 0.05, np.nanmin(own.p_fwe) <= 0.05) for own in fits], 0)
        show_figure(f"  {name}: rejected overall", rates[0])
        show_figure("    and at any node", rates[1])

    def shifted(table):
        return table.assign(onset=(table.onset + rng.uniform(0, 300)) % 300)

    def shuffled(table):
        return table.assign(trial_type=rng.permutation(table.trial_type))

    rng, face_house = np.random.default_rng(0), np.subtract(*np.eye(len(contrast))[[3, 4]])
    rejected("each run's design shifted at random", shifted, contrast)
    rejected("stimuli shuffled, face against house", shuffled, face_house)


def haxby_faces():
    """Face − house on the one slice at full resolution, beside nilearn's voxelwise GLM."""
    ours, p_fwe, theirs, points = haxby_slice()
    show_figure(
        "Haxby, face − house: correlation with nilearn's z",
        np.corrcoef(ours, theirs)[0, 1],
        low=0.9,
    )
    peak = np.abs(theirs).argmax()
    show_figure(f"  z at nilearn's peak, where it has {theirs[peak]:.1f}", ours[peak])
    show_figure("  p_fwe there", p_fwe[peak], high=0.05)
    show_figure(
        "  mm between the two peaks", np.linalg.norm(points[np.abs(ours).argmax()] - points[peak])
    )


def haxby_slice():
    """fcpca's z and p_fwe, nilearn's z, and the position in mm of each voxel that both fit."""
    folders = sorted(HAXBY.glob("run*"))
    images = [nibabel.load(folder / "bold_1slice.nii.gz") for folder in folders]
    shape, size = images[0].shape[:2], images[0].header.get_zooms()[:2]
    mesh = box(shape, 0.0, (np.array(shape) - 1) * size)
    voxels = tuple(np.round(mesh.points / size).astype(int).T)
    values = np.vstack([image.get_fdata()[:, :, 0][voxels].T for image in images])
    values[:, (values == 0).any(axis=0)] = np.nan
    design = haxby_design([pandas.read_csv(f / "bold_events.tsv", sep="\t") for f in folders])
    contrast = np.subtract(*np.eye(design.shape[1])[[3, 4]])
    fit = fcpca.fanova(mesh, values, design, contrast, runs=np.arange(len(values)) // 121)
    used = np.isfinite(fit.z)
    theirs = compute_contrast(*run_glm(values[:, used], design, "ar1"), contrast).z_score()
    return fit.z[used], fit.p_fwe[used], theirs, mesh.points[used]


def haxby_at(points):
    """(frames, points) by SciPy's interpolation, each frame's run, and each run's events."""
    series, events = [], []
    for folder in sorted(HAXBY.glob("run*")):
        image = nibabel.load(folder / "bold_25mm.nii.gz")
        voxels = nibabel.affines.apply_affine(np.linalg.inv(image.affine), points).T
        frames = np.moveaxis(image.get_fdata(), -1, 0)
        series += [ndimage.map_coordinates(f, voxels, order=1, mode="nearest") for f in frames]
        events.append(pandas.read_csv(folder / "bold_events.tsv", sep="\t"))
    return np.array(series), np.repeat(np.arange(len(events)), 121), events


def haxby_design(events):
    """The eight stimuli, and then each run's drifts and constant."""
    with warnings.catch_warnings(action="ignore"):
        runs = [make_first_level_design_matrix(2.5 * np.arange(121), table) for table in events]
    own = linalg.block_diag(*(run.drop(columns=list(STIMULI)) for run in runs))
    return np.hstack([np.vstack([run[list(STIMULI)] for run in runs]), own])


def nilearn_effect(values, design, contrast):
    return compute_contrast(*run_glm(values, design, "ar1"), contrast).effect_size().ravel()


def speed():
    theirs = apart(_timed, False)
    show("nilearn's run_glm, AR(1), 45k nodes × 500 frames", theirs, theirs.seconds, "× nilearn")
    show("fanova", apart(_timed, True), theirs.seconds, "× nilearn", 1, 1.5)


def _timed(is_ours):
    mesh, design = grey_matter(), block_design(500)
    values = ar1_noise(np.random.default_rng(0), 0.4, 500, len(mesh.points))
    if is_ours:
        return timed(lambda: fcpca.fanova(mesh, values, design, [1, -1, 0, 0]).p_value)
    return timed(lambda: len(run_glm(values, design, "ar1")))


TIMED = {"fanova": speed}
UNTIMED = {"fanova-paper": papers_simulation, "fanova-haxby": haxby, "fanova-faces": haxby_faces}
