"""The level and power of the tests of `smooth`'s covariates, on simulated data.

Each fit has one covariate under test. A withheld p-value rejects nothing.
"""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import signal
from scipy.special import expit

import fcpca
from benchmarks.shapes import box
from fcpca.fem.compound import Compound, FiniteVolumes, Sheet

PLANE, CUBE = box((16, 16), 0, 15), box((7, 7, 7), 0, 6)
COARSE = box((7, 7), 0, 15)
STRUCTURES = Compound.of(
    [
        Sheet(PLANE, 2.5),
        FiniteVolumes(np.argwhere(np.ones((6, 6, 4))) + np.array([5, 5, 3]), np.eye(3)),
    ]
)


def smooth_field(rng, points, width):
    """Unit variance: white noise after a Gaussian of standard deviation `width`, which may be 0."""
    if not width:
        return rng.normal(size=len(points))
    waves = rng.normal(size=(points.shape[1], 300)) / (np.sqrt(2) * width)
    return np.cos(points @ waves + rng.uniform(0, 2 * np.pi, 300)).sum(axis=1) / np.sqrt(150)


def trend(points):
    return np.sin(points[:, 0] / 4) * np.cos(points[:, 1] / 5)


def a_map(mesh, smoothing, covariate, noise, rng, beta, unequal=False, others=0):
    x = np.column_stack([smooth_field(rng, mesh.points, covariate) for _ in range(1 + others)])
    errors = smooth_field(rng, mesh.points, noise)
    if unequal:
        size = np.exp(1.5 * mesh.points[:, 0] / mesh.points.max() - 0.75)
        x, errors = x * size[:, None], errors * size
    return fcpca.smooth(mesh, trend(mesh.points) + beta * x[:, 0] + errors, smoothing, covariates=x)


def scattered(covariate, noise, rng, beta, count=150, size=1):
    points = rng.uniform(0, 15, (count, 2))
    x = smooth_field(rng, points, covariate)
    values = trend(points) + beta * x + size * smooth_field(rng, points, noise)
    return fcpca.smooth(COARSE, values, "gcv", points, covariates=x)


def counts(kind, rng, beta):
    points = PLANE.points
    x = smooth_field(rng, points, 1.5 * (kind == "patchy"))
    rate = np.exp(1 + trend(points) / 2 + beta * x)
    if kind == "over-dispersed":
        rate *= rng.gamma(1.0, size=len(rate))
    if kind == "patchy":
        rate *= np.exp(0.6 * smooth_field(rng, points, 1.5))
    return fcpca.smooth(PLANE, rng.poisson(rate), 300.0, covariates=x, family="poisson")


def regions(family, rng, beta, areal="mean"):
    """72 regions, whose areas differ up to a hundredfold."""
    mesh = fcpca.Mesh(COARSE.points**1.8, COARSE.cells)
    areas = np.abs(np.linalg.det(np.diff(mesh.points[mesh.cells], axis=1)))
    x = rng.normal(size=len(areas))
    if family == "binomial":
        values = rng.binomial(1, expit(0.5 + beta * x))
    else:
        exposure = areas / areas.mean() if areal == "integral" else 1
        values = rng.poisson(exposure * np.exp(0.5 + beta * x))
    options = {"regions": np.arange(len(x)), "covariates": x, "family": family, "areal": areal}
    return fcpca.smooth(mesh, values, 1e9, **options)


def few_large_counts(rng, beta):
    """A second covariate varies the rate so widely that a few regions carry the estimate."""
    x = rng.normal(size=(len(COARSE.cells), 2))
    values = rng.poisson(np.exp(0.5 + x @ [beta, 1.5]))
    options = {"regions": np.arange(len(x)), "covariates": x, "family": "poisson"}
    return fcpca.smooth(COARSE, values, 1e9, noise="correlated", **options)


def series(shared, rng, beta):
    """Noise that is AR(1) in time, or that all places share and a covariate of time alone."""
    mesh = box((5, 5), 0, 15)
    x, errors = signal.lfilter([0.6], [1, -0.8], rng.normal(size=(2, 44, 25)), axis=1)[:, 20:]
    if shared:
        x = np.tile(rng.normal(size=(24, 1)), 25)
        errors = rng.normal(size=(24, 25)) + rng.normal(size=(24, 1))
    values = trend(mesh.points) + beta * x + errors
    return fcpca.smooth_time(mesh, values, np.arange(24), "separable", 10, 1e3, covariates=x)


DESIGNS = {  # each with the effect at which its power is measured
    "white noise, 60 points, little smoothing by GCV": (
        partial(scattered, 0, 0, count=60, size=0.15),
        0.08,
    ),
    "white noise, smooth covariate, GCV": (partial(scattered, 2, 0), 0.7),
    "smooth noise, scattered points, GCV": (partial(scattered, 1, 1), 0.7),
    "smooth noise in a plane, GCV": (partial(a_map, box((10, 10), 0, 9), "gcv", 1, 1), 0.6),
    "smooth noise in a volume, λ near 0": (partial(a_map, CUBE, 1e-3, 1.5, 1.5), 0.6),
    "smooth noise in a volume, large λ": (partial(a_map, CUBE, 1e3, 1, 1), 0.7),
    "smooth noise, 8 smooth covariates": (partial(a_map, PLANE, 10, 1.5, 1.5, others=7), 1),
    "noise and covariate nearly as wide as the mesh": (partial(a_map, PLANE, 1e4, 3, 3), 2),
    "smooth noise of unequal variance": (partial(a_map, PLANE, 10, 1, 1, unequal=True), 0.7),
    "smooth noise on a surface and voxels": (partial(a_map, STRUCTURES, 10, 1, 1), 0.6),
    "Poisson counts": (partial(counts, "plain"), 0.12),
    "over-dispersed counts": (partial(counts, "over-dispersed"), 0.25),
    "counts with correlated rates": (partial(counts, "patchy"), 0.7),
    "counts in unequal regions": (partial(regions, "poisson"), 0.4),
    "totals of unequal regions": (partial(regions, "poisson", areal="integral"), 0.3),
    "a few large counts, robust errors": (few_large_counts, 0.3),
    "yes or no in unequal regions": (partial(regions, "binomial"), 1.3),
    "noise correlated in time": (partial(series, False), 0.3),
    "noise that all places share": (partial(series, True), 0.9),
}


def p_values(design: str, repeats: int, with_effect: bool = False) -> np.ndarray:
    """The first covariate's p-value in each of as many seeded simulations."""
    simulate, effect = DESIGNS[design]
    rng = np.random.default_rng(int(with_effect))
    with warnings.catch_warnings(action="ignore"):
        fits = (simulate(rng, effect * with_effect) for _ in range(repeats))
        return np.array([fit.wald_test(np.eye(len(fit.beta))[0])[1] for fit in fits])


def rows(repeats: int = 500) -> Iterator[tuple[str, str, int, float, float]]:
    """The test, the design, the null repeats, the level at 5%, and the power in 50 repeats."""
    for design in DESIGNS:
        null, effect = p_values(design, repeats), p_values(design, 50, with_effect=True)
        yield "smooth: a covariate", design, repeats, np.mean(null <= 0.05), np.mean(effect <= 0.05)
