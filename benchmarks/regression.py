"""Penalised regression of simulated data: its speed, its intervals and its error."""

import runpy
import tempfile
from pathlib import Path

import meshio
import numpy as np
from scipy.interpolate import RBFInterpolator

import fcpca
from benchmarks.datasets import grey_matter
from benchmarks.harness import apart, command, show, show_figure, timed
from benchmarks.planted import planted_maps
from benchmarks.shapes import box, horseshoe

BETA = np.array([1.0, -0.5])


def speed():
    show("smooth, 45k nodes, two covariates, GCV", apart(_field), limit=1.5, memory=2)
    show("smooth_time, 10k nodes × 50 times, fixed λ", apart(_series), limit=4, memory=4)


def accuracy():
    for family in ("gaussian", "poisson", "binomial", "gamma"):
        show_figure(f"95% intervals for β cover, {family}", coverage(family, 500), 0.92, 0.98)
    for shape in ((77, 9), (39, 5, 5)):
        ratio = np.mean([horseshoe_ratio(shape, seed) for seed in range(5)])
        show_figure(f"horseshoe in {len(shape)}D: RMSE over the thin-plate spline's", ratio, 0, 0.5)
    for name, options in [("the PDE", []), ("the Laplacian", ["--set", "smooth.pde=null"])]:
        show_figure(f"artery example: RMSE in m/s with {name}", _artery_error(options))


def _artery_error(options):
    folder = Path(__file__).parents[1] / "configs/artery"
    with tempfile.TemporaryDirectory() as out:
        command("smooth", "-c", folder / "artery.yaml", "-o", out, *options)
        result = meshio.read(Path(out, "smooth/field.vtu"))
    truth = runpy.run_path(folder / "simulate.py")["velocity"](result.points[:, :2])
    return np.sqrt(np.mean((result.point_data["field"] - truth) ** 2))


def coverage(family, repeats, smoothing="gcv"):
    """The share of intervals that hold β. One covariate follows the field in part."""
    mesh, hits = box((8, 8)), []
    for seed in range(repeats):
        rng = np.random.default_rng(seed)
        locations = rng.random((300, 2))
        field = np.sin(np.pi * locations[:, 0]) * np.cos(np.pi * locations[:, 1])
        covariates = rng.normal(0, 0.5, (300, 2)) + np.outer(field, [0.3, 0])
        values = responses(family, field + covariates @ BETA, rng)
        fit = fcpca.smooth(mesh, values, smoothing, locations, covariates=covariates, family=family)
        low, high = fit.beta_interval().T
        hits.append((low < BETA) & (high > BETA))
    return np.mean(hits)


def responses(family, predictor, rng):
    if family == "gaussian":
        return predictor + rng.normal(0, 0.3, predictor.shape)
    if family == "binomial":
        return (rng.random(predictor.shape) < 1 / (1 + np.exp(-predictor))).astype(float)
    mean = np.exp(predictor)
    return rng.poisson(mean).astype(float) if family == "poisson" else rng.gamma(5, mean / 5)


def horseshoe_ratio(shape, seed):
    """Our RMSE at the nodes with λ by GCV, over a thin-plate spline's at its best smoothing."""
    mesh, field = horseshoe(shape)
    rng = np.random.default_rng(seed)
    cells = mesh.cells[rng.integers(len(mesh.cells), size=400)]
    weights = rng.dirichlet(np.ones(cells.shape[1]), len(cells))
    locations = np.einsum("ik,ikd->id", weights, mesh.points[cells])
    values = np.sum(weights * field[cells], axis=1) + rng.normal(0, 0.5, len(cells))
    spline = min(
        np.linalg.norm(RBFInterpolator(locations, values, smoothing=s)(mesh.points) - field)
        for s in np.logspace(-4, 2, 13)
    )
    return np.linalg.norm(fcpca.smooth(mesh, values, locations=locations).field - field) / spline


def _field():
    mesh, rng = grey_matter(), np.random.default_rng(0)
    covariates = rng.normal(size=(len(mesh.points), 2))
    values = planted_maps(mesh.points, 1, fwhm=0)[0][0] + covariates @ BETA
    return timed(lambda: fcpca.smooth(mesh, values, covariates=covariates).beta_se)


def _series():
    mesh = grey_matter("10k")
    values = planted_maps(mesh.points, 50, fwhm=0)[0]
    return timed(
        lambda: fcpca.smooth_time(mesh, values, np.arange(50), "separable", 100, 0.01).field
    )


TIMED = {"smooth": speed}
UNTIMED = {"smooth-accuracy": accuracy}
