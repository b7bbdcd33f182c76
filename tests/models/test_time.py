"""`smooth_time` against dense formulas."""

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.interpolate import BSpline

from benchmarks.regression import BETA, responses
from benchmarks.shapes import box
from fcpca import PDE, Dirichlet, InputError, Mesh, smooth_time
from tests.support.meshes import dense_matrices

MESH, TIMES, RNG = box((5, 5)), np.array([0, 0.5, 1.5, 2, 3]), np.random.default_rng(0)
MASS, STIFFNESS = dense_matrices(MESH)
REGIONS = np.arange(32) // 2 - 1
PDE_GIVEN, EDGE = PDE(diffusion=0.5, reaction=2, forcing=3), Dirichlet(np.arange(5), 1.5)
COVARIATES = RNG.normal(size=(5, 15, 2))
VALUES = np.where(RNG.random((5, 15)) < 0.2, np.nan, RNG.normal(size=(5, 15)) + COVARIATES @ BETA)


@pytest.fixture(params=["direct", "iterative"])
def solver(request, monkeypatch):
    if request.param == "iterative":
        monkeypatch.setattr("fcpca.fem.spacetime.DIRECT_UP_TO", 0)


def dense_fit(in_time, misfit, target, weight, extra):
    """Minimises the areal squares + ‖misfit θ − target‖² in `weight` + θᵀ extra θ."""
    means = np.zeros((15, 25))
    for cell, region in zip(MESH.cells[2:], REGIONS[2:], strict=True):
        means[region, cell] += 1 / 6
    seen, k = np.isfinite(VALUES).ravel(), in_time.shape[1]
    design = np.hstack([np.kron(in_time, means), COVARIATES.reshape(-1, 2)])[seen]
    misfit = np.pad(misfit, [(0, 0), (0, 2)])
    system = design.T @ design / 16 + misfit.T @ weight @ misfit + np.pad(extra, (0, 2))
    right = design.T @ VALUES.ravel()[seen] / 16 + misfit.T @ weight @ target
    free = np.r_[np.tile(np.arange(25) >= 5, k), True, True]
    theta = 1.5 * ~free
    theta[free] = np.linalg.solve(system[free][:, free], (right - system @ theta)[free])
    edf = np.trace(design[:, free] @ np.linalg.solve(system[free][:, free], design[:, free].T)) / 16
    return in_time @ theta[:-2].reshape(k, 25), theta[-2:], edf


def check(fit, expected):
    np.testing.assert_allclose(fit.field, expected[0], atol=1e-6)
    np.testing.assert_allclose(fit.beta, expected[1], atol=1e-6)
    assert fit.edf == pytest.approx(expected[2], rel=0.15)


OPERATOR, LOAD = (0.5 * STIFFNESS + 2 * MASS)[5:], 3 * MASS.sum(axis=1)[5:]
OPTIONS = {"regions": REGIONS, "covariates": COVARIATES, "pde": PDE_GIVEN, "boundary": EDGE}


def test_separable_with_covariates_a_pde_regions_and_gaps(solver):
    splines = BSpline(np.r_[0, 0, 0, TIMES, 3, 3, 3], np.eye(7), 3)
    mass, curvature = (
        quad_vec(lambda t, nu=nu: np.outer(splines(t, nu), splines(t, nu)), 0, 3, points=TIMES)[0]
        for nu in (0, 2)
    )
    weight = 0.01 * np.kron(mass, np.linalg.inv(MASS[5:, 5:]))
    expected = dense_fit(
        splines(TIMES),
        np.kron(np.eye(7), OPERATOR),
        np.tile(LOAD, 7),
        weight,
        0.2 * np.kron(curvature, MASS),
    )
    check(smooth_time(MESH, VALUES, TIMES, "separable", 0.01, 0.2, **OPTIONS), expected)


def test_parabolic_with_covariates_a_pde_regions_and_gaps(solver):
    initial = np.r_[np.full(5, 1.5), RNG.normal(size=20)]
    rate = 0.7 * (np.eye(5) - np.eye(5, k=-1)) / np.diff(TIMES, prepend=-1)[:, None]
    misfit = np.kron(np.eye(5), OPERATOR) + np.kron(rate, MASS[5:])
    target = np.tile(LOAD, 5) + np.kron(np.eye(5)[0], 0.7 * MASS[5:] @ initial)
    steps = np.diff(TIMES, prepend=-1)
    weight = 0.01 * np.kron(np.diag(steps / steps.mean()), np.linalg.inv(MASS[5:, 5:]))
    expected = dense_fit(np.eye(5), misfit, target, weight, np.zeros((125, 125)))
    check(
        smooth_time(MESH, VALUES, np.r_[-1, TIMES], "parabolic", 0.01, 0.7, initial, **OPTIONS),
        expected,
    )


def test_unequal_steps_approach_the_integral_in_time():
    """A level that rises from 0 to one late value costs ∫ f′², however the time is divided."""
    for times in ([0, 0.25, 0.5, 0.75, 1], [0, 0.01, 0.02, 0.3, 1]):
        values = np.full((4, 25), np.nan)
        values[-1] = 1
        fit = smooth_time(MESH, values, times, "parabolic", 5, 1, initial=0)
        # 25 (1 − a)² + 5 a² / (the mean step), with the mean over the mesh's mass
        assert fit.field @ MASS.sum(axis=1) == pytest.approx(25 / 45 * np.array(times[1:]), 0.01)


INTERVALS = np.array([[0, 1], [1, 1.5], [2, 4], [3, 5], [5, 6.0]])


def test_means_over_intervals_equal_the_dense_formula(solver):
    knots = np.r_[0, 0, 0, 0, INTERVALS[1:-1].mean(axis=1), 6, 6, 6, 6]
    splines, lengths = BSpline(knots, np.eye(7), 3), np.diff(INTERVALS)
    mass, curvature = (
        quad_vec(lambda t, nu=nu: np.outer(splines(t, nu), splines(t, nu)), 0, 6, points=knots)[0]
        for nu in (0, 2)
    )
    means = np.array([quad_vec(splines, *ends, points=knots)[0] for ends in INTERVALS]) / lengths
    values, weights = np.random.default_rng(1).normal(size=(5, 25)), lengths / lengths.mean()
    penalty = 0.01 * np.kron(mass, STIFFNESS @ np.linalg.solve(MASS, STIFFNESS))
    system = np.kron(means.T @ (weights * means), np.eye(25)) + penalty
    theta = np.linalg.solve(
        system + 0.002 * np.kron(curvature, MASS), (means.T @ (weights * values)).ravel()
    ).reshape(7, 25)
    fit = smooth_time(MESH, values, INTERVALS, "separable", 0.01, 0.002)
    np.testing.assert_allclose(fit.fitted, means @ theta, atol=1e-6)
    np.testing.assert_allclose(fit.field, splines(INTERVALS.mean(axis=1)) @ theta, atol=1e-6)
    np.testing.assert_allclose(fit.predict(MESH.points, times=[0, 6]), theta[[0, -1]], atol=1e-6)


@pytest.mark.parametrize("initial", [None, 0.5])
def test_parabolic_fitted_values_are_the_fields_means_over_the_intervals(initial):
    values = np.random.default_rng(1).normal(size=(5, 25))
    fit = smooth_time(MESH, values, INTERVALS, "parabolic", 1e-3, 1, initial)
    for (start, end), fitted in zip(INTERVALS, fit.fitted, strict=True):
        within = start + (end - start) * (np.arange(200) + 0.5) / 200
        assert fit.predict(MESH.points, times=within).mean(axis=0) == pytest.approx(
            fitted, abs=1e-3
        )


def test_a_curve_is_recovered_from_its_means_over_intervals():
    ends = np.linspace(0, 2, 13)
    means = np.outer(np.diff(-np.cos(3 * ends) / 3) / np.diff(ends), np.ones(25))
    intervals = np.column_stack([ends[:-1], ends[1:]])
    fit = smooth_time(MESH, means, intervals, "separable", 1e-4, 1e-4)
    truth = np.sin(3 * intervals.mean(axis=1))
    assert np.abs(fit.field[:, 0] - truth).max() < 0.6 * np.abs(means[:, 0] - truth).max()


@pytest.mark.parametrize("model", ["separable", "parabolic"])
def test_brief_intervals_are_instants(model):
    brief = TIMES[:, None] + [-1e-6, 1e-6]
    fits = [smooth_time(MESH, VALUES, t, model, 0.01, 0.2, **OPTIONS) for t in (TIMES, brief)]
    np.testing.assert_allclose(fits[0].field, fits[1].field, atol=1e-4)


@pytest.mark.parametrize("model", ["separable", "parabolic"])
def test_both_lambdas_are_chosen_and_a_missing_time_is_filled(model):
    mesh, times, rng = box((6, 6)), np.linspace(0, 0.2, 7), np.random.default_rng(0)
    truth = 3 * np.outer(np.exp(-(np.pi**2) * times), np.cos(np.pi * mesh.points[:, 0]))
    values = truth + rng.normal(0, 0.3, truth.shape)
    values[3] = np.nan
    fit = smooth_time(mesh, values, times, model)
    assert np.sqrt(np.mean((fit.field - truth) ** 2)) < 0.15
    assert np.abs(fit.predict([(0, 0)], times=[0.11]) - 3 * np.exp(-(np.pi**2) * 0.11)) < 0.3
    for factors in [(3, 1), (1 / 3, 1), (1, 3), (1, 1 / 3)]:
        lambdas = np.multiply(factors, (fit.smoothing, fit.time_smoothing))
        assert smooth_time(mesh, values, times, model, *lambdas).gcv >= fit.gcv * (1 - 1e-9)


def test_the_parabolic_search_does_not_depend_on_the_unit_of_length():
    mesh, noise = box((7, 7)), np.random.default_rng(0).normal(0, 0.3, (5, 49))
    values = np.outer(np.exp(-TIMES / 3), np.cos(np.pi * mesh.points[:, 0])) + noise
    small, large = (
        smooth_time(Mesh(unit * mesh.points, mesh.cells), values, TIMES, "parabolic")
        for unit in (1, 1e6)
    )
    assert large.smoothing == pytest.approx(1e12 * small.smoothing)
    np.testing.assert_allclose(large.field, small.field, atol=1e-6)


def test_counts_in_time(solver):
    truth = 4 + np.outer(TIMES / 3, np.cos(np.pi * MESH.points[:, 0]))
    counts = responses("poisson", truth, np.random.default_rng(0))
    fit = smooth_time(MESH, counts, TIMES, "separable", 0.1, 100, family="poisson")
    assert np.sqrt(np.mean((fit.field - truth) ** 2)) < 0.7 * np.std(np.log(counts) - truth)
    assert fit.fitted.sum() == pytest.approx(counts.sum())  # the score equation of the free level


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": TIMES[::-1]}, "increasing"),
        ({"times": TIMES[1:]}, "one time for each row"),
        ({"times": np.c_[TIMES, TIMES - 0.1]}, "end after it starts"),
        ({"initial": 0}, "Only the parabolic"),
        (
            {"covariates": np.broadcast_to(TIMES[:, None, None], (5, 25, 1))},
            "what the penalty leaves free",
        ),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        smooth_time(MESH, RNG.normal(size=(5, 25)), **{"times": TIMES} | options)
