"""`smooth` against fdaPDE, dense formulas and simulations."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import fcpca
from benchmarks.regression import BETA, coverage, horseshoe_ratio, responses
from benchmarks.shapes import box
from fcpca import PDE, Dirichlet, InputError, Mesh, smooth
from fcpca.errors import InputWarning
from tests.support.meshes import dense_basis, dense_penalty, joined, reference, sphere

CASES = sorted(path.stem for path in (Path(__file__).parents[1] / "reference").glob("[gst]*.npz"))
TOLERANCES = {"glm_binomial": 1e-5, "glm_poisson": 1e-5, "time_separable": 1e-3}
MESH, RNG = box((7, 6)), np.random.default_rng(0)
LOCATIONS, COVARIATES = RNG.random((80, 2)), RNG.normal(0, 0.5, (80, 2))
PREDICTOR = np.sin(3 * LOCATIONS[:, 0]) + COVARIATES @ BETA
VALUES = responses("gaussian", PREDICTOR, RNG)
DESIGN = np.hstack([dense_basis(MESH, LOCATIONS), COVARIATES])
PENALTY = np.pad(dense_penalty(MESH), (0, 2))


def fitted(values=VALUES, smoothing=0.01, **options):
    return smooth(
        MESH, values, smoothing, **{"locations": LOCATIONS, "covariates": COVARIATES} | options
    )


def test_every_reference_case_is_here():
    assert len(CASES) == 14


@pytest.mark.parametrize("name", CASES)
def test_fdapdes_answers(name):
    case = reference(name)
    mesh = Mesh(case.pop("points"), case.pop("cells"))
    expected = {key[9:]: case.pop(key) for key in list(case) if key.startswith("expected_")}
    terms = ("diffusion", "transport", "reaction", "forcing")
    case["pde"] = PDE(**{key: case.pop(key) for key in terms if key in case})
    if "dirichlet_nodes" in case:
        case["boundary"] = [Dirichlet(case.pop("dirichlet_nodes"), case.pop("dirichlet_values"))]
    if "times" in case:
        fit = fcpca.smooth_time(mesh, model=case.pop("time_model"), **case)
    else:
        fit = smooth(mesh, **case)
    for key, value in expected.items():
        allowed = TOLERANCES.get(name, 1e-7) * np.abs(value).max()
        np.testing.assert_allclose(getattr(fit, key), value, rtol=0, atol=allowed)


def test_uncertainty_equals_the_dense_formulas():
    fit, points, new = fitted(), RNG.random((5, 2)), RNG.normal(size=(5, 2))
    influence = np.linalg.solve(DESIGN.T @ DESIGN + 0.01 * PENALTY, DESIGN.T)
    dof = 80 - np.trace(DESIGN @ influence)
    sigma2 = np.sum((VALUES - DESIGN @ influence @ VALUES) ** 2) / dof
    covariance = sigma2 * influence @ influence.T
    assert fit.sigma2 == pytest.approx(sigma2)
    np.testing.assert_allclose(np.r_[fit.field_se, fit.beta_se] ** 2, covariance.diagonal())
    np.testing.assert_allclose(
        fit.beta_p_values, 2 * stats.t.sf(np.abs(fit.beta / fit.beta_se), dof)
    )
    gap = fit.beta - BETA
    assert fit.wald_test(np.eye(2), BETA)[0] == pytest.approx(
        gap @ np.linalg.solve(covariance[-2:, -2:], gap)
    )

    rows = np.hstack([dense_basis(MESH, points), new])
    np.testing.assert_allclose(fit.predict_covariance(points, new), rows @ covariance @ rows.T)
    reach = stats.t.ppf(0.95, dof) * np.sqrt(np.diag(rows @ covariance @ rows.T) + sigma2)
    limits = fit.predict_interval(points, new, level=0.9, new_observation=True)
    np.testing.assert_allclose(limits, rows @ influence @ VALUES + np.array([-reach, reach]))


def test_large_problems_estimate_edf_and_errors_from_a_seed():
    mesh = box((36, 36))
    values, hat = RNG.normal(size=36**2), np.linalg.inv(np.eye(36**2) + 1e-4 * dense_penalty(mesh))
    fit = smooth(mesh, values, 1e-4)
    assert fit.edf == smooth(mesh, values, 1e-4).edf == pytest.approx(np.trace(hat), rel=0.03)
    np.testing.assert_allclose(fit.field_se, np.sqrt(fit.sigma2 * np.sum(hat**2, axis=1)), rtol=0.2)


@pytest.mark.parametrize(
    ("family", "link"),
    [("binomial", None), ("poisson", None), ("gamma", None), ("gamma", "inverse")],
)
def test_a_glm_minimises_the_penalised_deviance(family, link):
    values = responses(family, PREDICTOR / 2, np.random.default_rng(1))
    fit = fitted(values, 0.05, family=family, link=link)

    def objective(theta):
        eta = DESIGN @ theta
        losses = {
            ("binomial", None): lambda: np.logaddexp(0, eta) - values * eta,
            ("poisson", None): lambda: np.exp(eta) - values * eta,
            ("gamma", None): lambda: values * np.exp(-eta) + eta,
            ("gamma", "inverse"): lambda: values * eta - np.log(eta),
        }
        return 2 * losses[family, link]().sum() + 0.05 * theta @ PENALTY @ theta

    assert np.abs(optimize.approx_fprime(np.r_[fit.field, fit.beta], objective, 1e-9)).max() < 1e-3


@pytest.mark.parametrize("scale", [1e-3, 1, 1e4])
def test_gcv_finds_its_minimum_in_any_length_unit(scale):
    best = min(fitted(smoothing=value).gcv for value in np.logspace(-5, 1, 25))
    fit = smooth(
        Mesh(MESH.points * scale, MESH.cells),
        VALUES,
        "gcv",
        LOCATIONS * scale,
        covariates=COVARIATES,
    )
    assert fit.gcv <= 1.001 * best


def test_k_fold_chooses_about_as_gcv_does():
    assert fitted(smoothing="cv").gcv < 1.05 * fitted(smoothing="gcv").gcv


def test_a_search_that_ends_at_a_bound_says_so():
    with pytest.warns(UserWarning, match="upper bound"):
        smooth(MESH, np.indices((7, 6)).sum(axis=0).ravel() % 2)


@pytest.mark.exhaustive
def test_intervals_cover_as_often_as_they_claim():
    assert 0.92 <= coverage("gaussian", 150, smoothing=0.003) <= 0.98


@pytest.mark.parametrize("shape", [(77, 9), (39, 5, 5)])
def test_a_horseshoe_beats_the_thin_plate_spline(shape):
    assert horseshoe_ratio(shape, seed=0) <= 0.5


def test_gaps_at_nodes_and_a_piece_without_data():
    values = np.where(RNG.random(42) < 0.4, np.nan, RNG.normal(size=42))
    system = np.diag(np.isfinite(values)) + 0.1 * dense_penalty(MESH)
    with pytest.warns(UserWarning, match="9 nodes are in pieces"):
        fit = smooth(joined(MESH, box((3, 3), 2.0, 3.0)), np.r_[values, [np.nan] * 9], 0.1)
    np.testing.assert_allclose(
        fit.field, np.r_[np.linalg.solve(system, np.nan_to_num(values)), [np.nan] * 9]
    )


def test_points_are_projected_on_a_surface_and_snapped_to_a_plane():
    globe = sphere(200)
    on_it = smooth(globe, globe.points[:, 0], 0.01)
    np.testing.assert_allclose(
        smooth(globe, globe.points[:, 0], 0.01, 1.05 * globe.points).field, on_it.field
    )
    beyond = np.vstack([LOCATIONS[2:], [(1.1, 0.5), (0.5, -0.05)]])
    with pytest.raises(InputError, match="2 of 80 locations lie outside the mesh, by up to"):
        fitted(locations=beyond)
    np.testing.assert_allclose(
        fitted(locations=beyond, snap=0.11).field, fitted(locations=beyond.clip(0, 1)).field
    )


@given(seed=st.integers(0, 1000), order=st.sampled_from([1, 2]))
def test_rigid_motion_and_renumbering_change_nothing(seed, order):
    rng = np.random.default_rng(seed)
    turn, shift, new = (
        np.linalg.qr(rng.normal(size=(2, 2)))[0],
        rng.normal(size=2),
        rng.permutation(42),
    )
    moved = Mesh(MESH.points[new] @ turn + shift, np.argsort(new)[MESH.cells])
    diffusion, transport = np.diag([1.0, 3.0]), np.array([2.0, -1.0])
    pde = PDE(turn.T @ diffusion @ turn, transport @ turn)
    fit = smooth(
        moved, VALUES, 0.01, LOCATIONS @ turn + shift, covariates=COVARIATES, pde=pde, order=order
    )
    np.testing.assert_allclose(
        fit.field, fitted(pde=PDE(diffusion, transport), order=order).field[new], atol=1e-8
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": COVARIATES[:, [0, 1, 0]]}, "columns 0, 2 .* collinear with each other"),
        ({"covariates": np.c_[COVARIATES, np.full(80, 3)]}, "columns 2 .* constant"),
        ({"pde": PDE([[1, 2], [2, 1]])}, "positive definite"),
        ({"pde": PDE(lambda points: points[:, 0] - 0.5)}, "positive definite"),
        ({"pde": PDE([[1, 0.5], [0, 1]])}, "not symmetric"),
        ({"pde": PDE(transport=[1, 2, 3])}, "transport has shape"),
        ({"family": "poisson"}, "needs values 0 or more"),
        ({"family": "binomial"}, "between 0 and 1"),
        ({"family": "gamma"}, "above 0"),
        ({"family": "binomial", "values": COVARIATES[:, 0] > 0}, "covariates may separate"),
        ({"areal": "integral"}, "needs regions"),
        ({"noise": "white"}, "noise must be one of"),
        ({"random_state": -1}, "whole number"),
        ({"values": VALUES[1:]}, "79 entries for 80 locations"),
        ({"smoothing": -1}, "positive"),
        ({"boundary": Dirichlet([99])}, "node numbers from 0 to 41"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        fitted(**options)


UNEVEN = Mesh(3 * MESH.points**2, MESH.cells)
AREAS = np.abs(np.linalg.det(np.diff(UNEVEN.points[UNEVEN.cells], axis=1))) / 2
BY_CELL = {"regions": np.arange(60), "covariates": COVARIATES[:60]}


def test_integrals_over_regions_equal_the_dense_formula():
    integrals = np.zeros((60, 42))
    np.put_along_axis(integrals, UNEVEN.cells, AREAS[:, None] / 3, axis=1)
    design = np.hstack([integrals, COVARIATES[:60]])
    system = design.T / AREAS @ design + 0.1 * np.pad(dense_penalty(UNEVEN), (0, 2))
    theta = np.linalg.solve(system, design.T / AREAS @ VALUES[:60])
    fit = smooth(UNEVEN, VALUES[:60], 0.1, areal="integral", **BY_CELL)
    np.testing.assert_allclose(np.r_[fit.field, fit.beta], theta, atol=1e-9)
    np.testing.assert_allclose(fit.fitted, design @ theta, atol=1e-9)


def test_total_counts_are_a_rate_times_the_area():
    counts = np.random.default_rng(0).poisson(20 * AREAS)
    fit = smooth(UNEVEN, counts, 1e8, regions=np.arange(60), family="poisson", areal="integral")
    assert np.exp(fit.field) == pytest.approx(counts.sum() / 9, rel=1e-5)
    assert fit.field_se == pytest.approx(counts.sum() ** -0.5, rel=1e-3)


@pytest.mark.parametrize("family", ["poisson", "binomial", "gamma"])
def test_an_areal_glms_errors_do_not_depend_on_the_unit_of_length(family):
    values = responses(family, COVARIATES[:60] @ BETA, np.random.default_rng(0))
    cm, mm = (
        smooth(Mesh(unit * UNEVEN.points, UNEVEN.cells), values, unit**4, family=family, **BY_CELL)
        for unit in (1, 10)
    )
    np.testing.assert_allclose(np.r_[cm.beta_se, cm.field_se], np.r_[mm.beta_se, mm.field_se], 1e-5)


@pytest.mark.parametrize("smoothing", [1e7, 1e9, 1e12, 1e22])
def test_a_huge_smoothing_gives_the_ordinary_glm(smoothing):
    values = responses("binomial", COVARIATES[:60] @ BETA, np.random.default_rng(0))
    fit = smooth(MESH, values, smoothing, family="binomial", **BY_CELL)
    assert np.ptp(fit.field) < 1e-6
    scores = np.c_[np.ones(60), COVARIATES[:60]].T @ (values - fit.fitted)
    assert scores == pytest.approx(0, abs=1e-3)


def test_a_constant_column_is_fine_where_the_penalty_holds_the_level():
    fit = fitted(np.full(80, 3.0), covariates=np.ones(80), boundary=Dirichlet())
    assert fit.beta == pytest.approx([3])


def test_the_noise_of_a_fit_that_interpolates_is_doubted():
    mesh = box((4, 4))
    with pytest.warns(InputWarning, match="far too small"):
        assert smooth(mesh, VALUES[:16], 1e-10).sigma2 < 1e-3 * VALUES[:16].var()
