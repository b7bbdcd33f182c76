import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special, stats

from benchmarks.anova import ar1_noise, block_design, simulate_paper
from benchmarks.shapes import box, sector
from fcpca import InputError, fanova
from fcpca.fem.eigen import laplacian_eigenpairs
from tests.support.meshes import dense_matrices

MESH, DESIGN, CONTRAST = box((4, 3), 0.0, (1.3, 1.0)), block_design(40), [1, -1, 0, 0]
MASS, STIFFNESS = dense_matrices(MESH)
FUNCTIONS = linalg.eigh(STIFFNESS, MASS)[1]
RHOS = np.linspace(0.8, -0.3, 12)
COVARIANCES = np.array(
    [(k + 1) * rho ** linalg.toeplitz(np.arange(40)) for k, rho in enumerate(RHOS)]
)
VALUES = ar1_noise(np.random.default_rng(0), 0.4, 40, 12)


def test_with_known_covariance_beta_is_the_dense_gls():
    covariance = sum(
        np.kron(c, np.outer(f, f)) for c, f in zip(COVARIANCES, FUNCTIONS.T, strict=True)
    )
    design = np.kron(DESIGN, np.eye(12))
    weighted = np.linalg.solve(covariance, design)
    expected = np.linalg.solve(design.T @ weighted, weighted.T @ VALUES.ravel()).reshape(4, 12)
    fit = fanova(MESH, VALUES, DESIGN, CONTRAST, basis="neumann", covariance=COVARIANCES)
    np.testing.assert_allclose(fit.beta, expected, atol=1e-9)

    sst = sse = 0
    for k, (own, series) in enumerate(
        zip(COVARIANCES, (VALUES @ MASS @ FUNCTIONS).T, strict=True), 1
    ):
        y, precision = (own + np.eye(40) / k**2) @ series, np.linalg.inv(own)
        residual = y - DESIGN @ np.linalg.solve(
            DESIGN.T @ precision @ DESIGN, DESIGN.T @ precision @ y
        )
        sst, sse = sst + y @ precision @ y, sse + residual @ precision @ residual
    assert (fit.sst, fit.sse, fit.f) == pytest.approx((sst, sse, sst / sse - 1))


@pytest.mark.exhaustive
def test_with_known_covariance_the_statistic_is_chi_squared():
    rng, roots, statistics = np.random.default_rng(0), np.linalg.cholesky(COVARIANCES), []
    for _ in range(400):
        values = (roots @ rng.normal(size=(12, 40, 1)))[..., 0].T @ FUNCTIONS.T
        options = {"basis": "neumann", "covariance": COVARIANCES, "n_projections": 1}
        fit = fanova(MESH, values, DESIGN, np.eye(4)[:2], **options)
        statistics.append(fit.statistics[0])
    assert fit.p_value == pytest.approx(stats.chi2.sf(statistics[-1], 2))
    assert stats.kstest(statistics, stats.chi2(2).cdf).pvalue > 0.01


def bessel_zeros(orders):
    """The first zeros of each J, by sign changes."""
    x = np.linspace(0.5, 15, 200_000)
    return [at for order in orders for at in x[1:][np.diff(np.sign(special.jv(order, x))) != 0]]


@pytest.mark.parametrize(
    ("make", "roots"),
    [
        (
            lambda n: box((n + 1, n + 1), 0.0, (2.0, 1.0)),
            np.pi * np.hypot(*np.mgrid[0.5:3:0.5, 1:4]).ravel(),
        ),
        (sector, bessel_zeros([0, 1, 1, 2, 2, 3, 3])),
        (lambda n: sector(n, 1, 2 * np.pi / 3), bessel_zeros(1.5 * np.arange(1, 6))),
    ],
    ids=["rectangle", "disk", "sector"],
)
def test_dirichlet_eigenvalues_converge(make, roots):
    exact = np.sort(roots)[:6] ** 2
    coarse, fine = (
        laplacian_eigenpairs(make(n), 6, dirichlet=True)[0] / exact - 1 for n in (18, 36)
    )
    assert fine.max() < 0.02
    np.testing.assert_allclose(coarse / fine, 4, rtol=0.15)


def test_the_papers_simulation_in_brief():
    (known, estimated, ordinary), power = simulate_paper(box((15, 15), -2.0, 3.0), 16, 4, 20, 1e-3)
    assert max(known, estimated) < ordinary
    assert power == 1


@pytest.mark.parametrize("rho", [0, 0.4, 0.8])
def test_autocorrelations_when_nodes_far_outnumber_frames(rho):
    values = ar1_noise(np.random.default_rng(0), rho, 200, 4900)
    fit = fanova(box((70, 70)), values, block_design(200), CONTRAST)
    assert fit.autocorrelation.mean() == pytest.approx(rho, abs=0.03)
    np.testing.assert_allclose(fit.autocorrelation, rho, atol=0.15)  # two standard errors of one
    assert fit.remainder_autocorrelation == pytest.approx(rho, abs=0.02)


def test_each_direction_has_its_own_autocorrelation():
    rng = np.random.default_rng(0)
    series = np.hstack(
        [ar1_noise(rng, rho, 1500, 1) * size for rho, size in [(0.7, 9), (-0.4, 3), (0.2, 1)]]
    )
    for basis in ("covariance", "neumann"):
        fit = fanova(
            MESH, series @ FUNCTIONS.T[:3], block_design(1500), CONTRAST, basis=basis, truncation=3
        )
        np.testing.assert_allclose(fit.autocorrelation, [0.7, -0.4, 0.2], atol=0.07)


def test_the_remainder_keeps_an_effect_that_the_directions_miss():
    values = VALUES + np.outer(DESIGN[:, 0], 50 * FUNCTIONS[:, -1])
    kept, dropped = (
        fanova(MESH, values, DESIGN, basis="neumann", truncation=3, remainder=r).beta[0]
        for r in (True, False)
    )
    assert (kept @ MASS @ FUNCTIONS[:, -1], dropped @ MASS @ FUNCTIONS[:, -1]) == pytest.approx(
        (50, 0), abs=1
    )


@given(seed=st.integers(0, 1000))
def test_runs_are_independent_so_their_order_and_the_scale_do_not_matter(seed):
    rng, runs = np.random.default_rng(seed), np.arange(40) // 10
    values, order = (
        ar1_noise(rng, 0.6, 40, 12),
        (10 * rng.permutation(4)[:, None] + np.arange(10)).ravel(),
    )
    first = fanova(MESH, values, DESIGN, CONTRAST, runs=runs, basis="neumann")
    second = fanova(
        MESH, 1e3 * values[order], DESIGN[order], CONTRAST, runs=runs[order], basis="neumann"
    )
    np.testing.assert_allclose(second.beta, 1e3 * first.beta, atol=1e-5)
    assert second.p_value == pytest.approx(first.p_value)


@pytest.mark.parametrize(
    ("design", "contrast", "message"),
    [
        (DESIGN[:, [0, 1, 1, 3]], CONTRAST, "rank-deficient: its columns 1, 2"),
        (DESIGN[1:], CONTRAST, "39 rows for 40 frames"),
        (np.eye(40, 35), None, "too few"),
        (DESIGN, [1, -1], "contrast must have shape"),
        (DESIGN, [CONTRAST, CONTRAST], "independent"),
    ],
)
def test_bad_input_is_named(design, contrast, message):
    with pytest.raises(InputError, match=message):
        fanova(MESH, VALUES, design, contrast)
