"""`smooth`'s standard errors when the noise is not the paper's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.levels.smooth import PLANE, p_values, smooth_field, trend
from benchmarks.shapes import box
from fcpca import Mesh, smooth
from fcpca.errors import InputWarning
from fcpca.models.regression.lanczos import inverse_root_times
from tests.support.meshes import dense_smoother

POINTS = PLANE.points


def smooth_data(seed=0):
    rng = np.random.default_rng(seed)
    noise, *covariates = (smooth_field(rng, POINTS, 1) for _ in range(3))
    return trend(POINTS) + noise, np.transpose(covariates)


@given(st.integers(0, 1000), st.integers(1, 10))
def test_lanczos_gives_the_inverse_root(seed, rank):
    rng = np.random.default_rng(seed)
    basis, values = np.linalg.qr(rng.normal(size=(30, rank)))[0], rng.uniform(0.01, 1, rank)
    vectors = np.vstack([rng.normal(size=(2, rank)) @ basis.T, np.zeros(30)])
    found = inverse_root_times(lambda rows: rows @ basis * values @ basis.T, vectors)
    np.testing.assert_allclose(found, vectors @ basis * values**-0.5 @ basis.T, atol=1e-5)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "design",
    ["smooth noise of unequal variance", "over-dispersed counts", "noise that all places share"],
)
def test_levels_hold_where_the_papers_errors_reject_a_third_of_nulls(design):
    assert np.sum(p_values(design, 25) <= 0.05) <= 4
    assert np.sum(p_values(design, 5, with_effect=True) <= 0.05) >= 3


def test_robust_errors_are_near_the_true_ones():
    rough = np.eye(256) - dense_smoother(PLANE, 10)
    covariance = np.exp(-np.sum((POINTS[:, None] - POINTS) ** 2, axis=-1) / 4)
    ratios = {"auto": [], "independent": []}
    for seed in range(8):
        values, x = smooth_data(seed)
        influence = np.linalg.solve(x.T @ rough @ x, x.T @ rough)
        true = np.sqrt(np.diag(influence @ covariance @ influence.T))
        for noise, found in ratios.items():
            found.append(smooth(PLANE, values, 10, covariates=x, noise=noise).beta_se / true)
    assert 0.8 < np.mean(ratios["auto"]) < 1.3
    assert np.mean(ratios["independent"]) < 0.5


def test_robust_tests_and_intervals_agree_in_any_unit():
    values, x = smooth_data()
    fit = smooth(PLANE, values, 10, covariates=x)
    assert fit.wald_test([1, 0], fit.beta_interval(0.9)[0, 1])[1] == pytest.approx(0.1)
    assert fit.wald_test(np.eye(2), fit.beta + 20 * fit.beta_se)[1] < 0.01
    moved = smooth(Mesh(10 * POINTS + 3, PLANE.cells), 1e3 * values, 1e3, covariates=x * [1, 1e-4])
    assert moved.beta_p_values == pytest.approx(fit.beta_p_values, rel=1e-4)


def test_a_smooth_covariate_has_few_degrees_of_freedom_in_a_nearly_exact_fit_too():
    mesh, rng = box((10, 10), 0, 9), np.random.default_rng(0)
    for _ in range(5):
        x, values = (smooth_field(rng, mesh.points, 1) for _ in range(2))
        assert smooth(mesh, values, 1e-5, covariates=x).beta_dof[0] <= 6


def test_a_test_that_the_data_cannot_support_is_withheld():
    places = np.repeat([[0.2, 0.2], [0.8, 0.8]], 20, axis=0)
    values, x = np.random.default_rng(0).normal(size=(2, 40))
    fit = smooth(box((4, 4)), values, 10, places, covariates=x, noise="correlated")
    with pytest.warns(InputWarning, match="withheld: .* correlated"):
        assert np.isnan([*fit.beta_p_values, *fit.beta_se, *fit.beta_interval()[0]]).all()


def test_over_dispersed_counts_have_quasi_poisson_errors():
    rng = np.random.default_rng(0)
    x, counts = rng.normal(size=256), 4 * rng.poisson(3, 256)
    plain, quasi = (
        smooth(PLANE, counts, 1e6, covariates=x, family="poisson", noise=noise)
        for noise in ("independent", "auto")
    )
    dof = 256 - quasi.edf
    assert quasi.sigma2 == pytest.approx(np.sum((counts - quasi.fitted) ** 2 / quasi.fitted) / dof)
    assert quasi.beta_se == pytest.approx(plain.beta_se * np.sqrt(quasi.sigma2))
    assert quasi.field_se == pytest.approx(plain.field_se * np.sqrt(quasi.sigma2))
    assert quasi.beta_p_values == pytest.approx(
        2 * stats.t.sf(abs(quasi.beta / quasi.beta_se), dof)
    )


@pytest.mark.parametrize(("width", "smoothing"), [(0, 10), (0, 1e-5), (1, 10), (1.5, 1e-3)])
def test_the_fields_errors_follow_the_noise(width, smoothing):
    hat, squares = dense_smoother(PLANE, smoothing), np.sum((POINTS[:, None] - POINTS) ** 2, -1)
    covariance = np.exp(-squares / (4 * width**2)) if width else np.eye(256)
    rng = np.random.default_rng(0)
    fits = [smooth(PLANE, smooth_field(rng, POINTS, width), smoothing) for _ in range(4)]
    true = np.sqrt(np.diag(hat @ covariance @ hat))
    assert np.mean([fit.field_se / true for fit in fits]) == pytest.approx(1, abs=0.2)
    fit = fits[0]
    assert fit.predict_covariance(POINTS[:9]).diagonal() == pytest.approx(fit.field_se[:9] ** 2)


def test_simulated_errors_of_smooth_noise_equal_the_exact_ones(monkeypatch):
    exact = smooth(PLANE, smooth_data()[0], 10).field_se
    monkeypatch.setattr("fcpca.models.regression.linear.EXACT_TRACE_UP_TO", 0)
    assert smooth(PLANE, smooth_data()[0], 10).field_se == pytest.approx(exact, rel=0.2)


@pytest.mark.parametrize("missing", [0, 0.6])
def test_the_errors_of_a_fine_field_from_few_smooth_data_equal_the_exact_ones(missing):
    mesh, rng = box((33, 33), POINTS.min(), POINTS.max()), np.random.default_rng(0)
    values = smooth_field(rng, POINTS, 1) + rng.normal(0, 0.7, 256)
    values[rng.random(256) < missing] = np.nan
    fit = smooth(mesh, values, 0.01, locations=POINTS, noise="correlated")
    assert fit.inference.has_smooth_noise
    ratios = fit.field_se[::5] / np.sqrt(fit.predict_covariance(mesh.points[::5]).diagonal())
    assert ratios.mean() == pytest.approx(1, abs=0.02)
    assert ratios.std() < 0.05


def test_a_rough_covariate_that_few_values_carry_gets_whites_errors():
    rng = np.random.default_rng(3)
    x = rng.normal(size=len(POINTS))
    x[[0, 2]] = 60, 55  # too close together for slow cosines to tell apart
    values = 0.5 * x + rng.normal(size=len(x))
    fit = smooth(PLANE, values, 1e9, covariates=x, noise="correlated")
    centred = x - x.mean()
    influence = centred / (centred @ centred)
    residuals = values - values.mean() - centred * (influence @ values)
    white = np.linalg.norm(influence * residuals / (1 - influence * centred))
    assert fit.beta_se[0] == pytest.approx(white, rel=0.01)
    assert 1.5 < fit.beta_dof[0] < 3
