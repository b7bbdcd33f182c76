"""The tests of `fanova`: noise models, maps, people as random effects, nulls and operators."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

from benchmarks.levels import fanova as levels
from benchmarks.levels.fanova import BLOB, MESH, NODES, blocks, noise
from fcpca import InputError, fanova
from fcpca.fem.compound import Compound, FiniteVolumes, Sheet
from fcpca.models.anova.noise import Noise
from fcpca.models.anova.subjects import one_sample_test
from tests.models import test_fanova as small

DESIGN, CONTRAST = blocks(96, 8), np.array([1, -1, 0, 0])
VALUES = noise(np.random.default_rng(0), 0.4, 96)
QUICK = {"basis": "neumann", "truncation": 2}


def gls_statistic(series, design, covariance, contrast, null=0):
    """The contrast's χ², and the whitened residuals' mean square."""
    precision = np.linalg.inv(covariance)
    inverse = np.linalg.inv(design.T @ precision @ design)
    beta = inverse @ design.T @ precision @ series
    gap, residuals = contrast @ beta - null, series - design @ beta
    chi2 = np.sum(gap * np.linalg.solve(contrast @ inverse @ contrast.T, gap), axis=0)
    return chi2, np.sum(residuals * (precision @ residuals), axis=0) / (len(design) - len(beta))


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "name", [name for name in levels.DESIGNS if name[0] in "o6" or "plus" in name]
)
def test_the_level_holds_and_an_effect_is_found(name):
    assert (
        levels.rejected(levels.DESIGNS[name], 0, 50).max() <= stats.binom.ppf(0.99, 50, 0.05) / 50
    )
    assert levels.rejected(levels.DESIGNS[name], 1, 3).min() == 1


def test_small_p_values_are_as_rare_as_they_should_be_where_the_noise_varies_between_series():
    rng, design, count = np.random.default_rng(0), blocks(240, 20), 313 * NODES
    slow = np.hstack([noise(rng, 0.93, 240, 0.1) for _ in range(313)]) * np.geomspace(0.1, 3, count)
    series, span = (slow + rng.normal(size=slow.shape)).T, np.linalg.qr(design)[0]
    residuals, contrast = series - series @ span @ span.T, CONTRAST @ np.linalg.inv(span.T @ design)
    model = Noise(span, np.arange(240) > 0, residuals)
    p_values = model.test(
        model.whiten(residuals), contrast[None], series @ span @ contrast[:, None]
    )[1]
    assert np.mean(p_values < 0.05) == pytest.approx(0.05, abs=0.008)
    assert np.mean(p_values < 0.001) < 0.002


@pytest.mark.parametrize("contrast", [CONTRAST[None], np.eye(2, 4)])
def test_z_is_close_to_that_of_gls_with_the_true_covariance(contrast):
    rng, design = np.random.default_rng(1), blocks(360, 30)
    values = noise(rng, 0.95, 360, 0.1) + noise(rng, 0, 360, 0.1) + 3 * np.outer(design[:, 0], BLOB)
    covariance = 0.95 ** linalg.toeplitz(np.arange(360)) + np.eye(360)
    chi2, scale = gls_statistic(values, design, covariance, contrast)
    p = stats.f.sf(chi2 / scale / len(contrast), len(contrast), 356)
    fit = fanova(MESH, values, design, contrast, **QUICK)
    ours, exact = (
        (abs(fit.z), stats.norm.isf(p / 2)) if len(contrast) == 1 else (fit.z, stats.norm.isf(p))
    )
    assert np.sqrt(np.mean((ours - exact) ** 2)) < 0.25
    assert fit.method.errors == "spectrum"
    assert fit.z[27] > 4 and fit.p_fwe[27] < 0.001


def test_ar1_noise_is_tested_as_such():
    assert fanova(MESH, VALUES, DESIGN, CONTRAST, **QUICK).method.errors == "ar1"


def test_the_correction_is_sidaks_for_independent_nodes_and_none_for_identical_ones():
    values = noise(np.random.default_rng(0), 0.3, 96, 0.1)
    for series, count in ((values, NODES), (values[:, :1] + 1e-3 * values, 1)):
        fit = fanova(MESH, series, DESIGN, CONTRAST, **QUICK)
        expected = 1 - (1 - 2 * stats.norm.sf(abs(fit.z))) ** count
        np.testing.assert_allclose(fit.p_fwe, expected, atol=0.06)


def test_nodes_without_data_or_noise_are_not_tested():
    values = VALUES + 100
    values[5, 0], values[:, 20] = np.nan, 7
    fit = fanova(MESH, values, DESIGN, CONTRAST, **QUICK)
    assert (
        set(np.flatnonzero(np.isnan(fit.z))) == set(np.flatnonzero(np.isnan(fit.p_fwe))) == {0, 20}
    )


def several_people(count):
    rng, design = np.random.default_rng(0), blocks(24, 4)
    values = [noise(rng, 0.3, 24) + np.outer(design[:, 0], 2 * BLOB) for _ in range(count)]
    alone = np.array([fanova(MESH, own, design, CONTRAST, **QUICK).beta for own in values])
    return np.vstack(values), np.tile(design, (count, 1)), np.repeat(np.arange(count), 24), alone


def test_across_people_the_maps_are_students_t_and_every_flip_of_signs():
    values, design, subjects, alone = several_people(8)
    fit, maps = fanova(MESH, values, design, CONTRAST, subjects=subjects, **QUICK), CONTRAST @ alone
    t = stats.ttest_1samp(maps, 0).statistic
    np.testing.assert_allclose(fit.beta, alone.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(fit.z, stats.norm.ppf(stats.t.cdf(t, 7)), atol=1e-8)
    signs = 1 - 2 * (np.arange(256)[:, None] >> np.arange(8) & 1)
    largest = abs(stats.ttest_1samp(signs[:, :, None] * maps, 0, axis=1).statistic).max(axis=1)
    np.testing.assert_allclose(fit.p_fwe, np.mean(largest[:, None] >= abs(t) - 1e-9, axis=0))


def test_a_person_who_lacks_a_condition_counts_only_where_it_is_not_needed():
    values, design, subjects, alone = several_people(3)
    design[subjects == 0, 1] = 0
    both, first = (
        fanova(MESH, values, design, row, subjects=subjects, **QUICK)
        for row in (CONTRAST, np.eye(4)[0])
    )
    assert (both.method.subjects, first.method.subjects) == (2, 3)
    np.testing.assert_allclose(both.contrast_maps[0], CONTRAST @ alone[1:].mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(both.beta[1], alone[1:, 1].mean(axis=0), atol=1e-12)


def test_several_rows_across_people_hold_their_level_without_sphericity():
    gaps = np.random.default_rng(0).normal(size=(10, 4, 20_000)) * np.array([[5], [1], [1], [0.3]])
    assert 0.035 < np.mean(one_sample_test(gaps)[1] < 0.05) < 0.065


@settings(max_examples=5)
@given(seed=st.integers(0, 1000), people=st.sampled_from([1, 4]))
def test_an_effect_that_equals_its_null_is_no_effect(seed, people):
    beta, rows = np.random.default_rng(seed).normal(size=(4, NODES)), np.eye(2, 4) - np.eye(2, 4, 1)
    options = QUICK | {"subjects": np.arange(96) * people // 96}
    without = fanova(MESH, VALUES, DESIGN, rows, **options)
    shifted = fanova(MESH, VALUES + DESIGN @ beta, DESIGN, rows, null=rows @ beta, **options)
    for name in ("p_values", "z", "p_fwe"):
        np.testing.assert_allclose(getattr(shifted, name), getattr(without, name), atol=1e-6)
    np.testing.assert_allclose(
        shifted.contrast_maps - without.contrast_maps, rows @ beta, atol=1e-6
    )


def test_an_operator_and_a_null_give_the_dense_chi_squared_in_each_direction():
    rng = np.random.default_rng(0)
    operator, null = rng.normal(size=(5, 2, 4)), rng.normal(size=(2, 12))
    operator[2] = 0
    options = {"basis": "neumann", "covariance": small.COVARIANCES, "null": null}
    fit = fanova(small.MESH, small.VALUES, small.DESIGN, operator, **options)
    project = small.MASS @ small.FUNCTIONS
    expected = [
        gls_statistic(
            small.VALUES @ project[:, k],
            small.DESIGN,
            small.COVARIANCES[k],
            operator[k],
            null @ project[:, k],
        )[0]
        for k in (0, 1, 3, 4)
    ]
    np.testing.assert_allclose(fit.statistics, expected)
    dense = sum(
        np.kron(operator[k], np.outer(small.FUNCTIONS[:, k], project[:, k])) for k in range(5)
    )
    np.testing.assert_allclose(fit.contrast_maps.ravel(), dense @ fit.beta.ravel(), atol=1e-9)


@pytest.mark.parametrize("people", [1, 6])
def test_an_operator_sees_an_effect_only_in_the_directions_where_it_weighs_it(people):
    design, options = (
        np.tile(blocks(24, 4), (6, 1)),
        QUICK | {"subjects": np.arange(144) * people // 144},
    )
    values = noise(np.random.default_rng(0), 0.3, 144) + 2 * design[:, :1]  # the same at all nodes
    seen, unseen = (
        fanova(MESH, values, design, np.eye(4)[order][:, None], **options).p_value
        for order in ([0, 1, 1], [1, 0, 0])
    )
    assert seen < 1e-3 and unseen > 0.05


@pytest.mark.parametrize(
    ("columns", "runs", "expected"),
    [
        ([DESIGN[:, 0], np.ones(96)], None, [1, 0]),
        ([np.full(96, 0.1), *DESIGN.T[:2]], None, [0, 1, -1]),
        ([DESIGN[:, 0], 1 - DESIGN[:, 0]], None, [1, -1]),
        ([DESIGN[:, 0], np.arange(96) < 48, np.arange(96) >= 48], np.arange(96) // 48, [1, 0, 0]),
        ([np.arange(96) < 48, np.arange(96) >= 48], np.arange(96) // 48, [1, -1]),
    ],
)
def test_the_default_contrast_leaves_out_the_constants(columns, runs, expected):
    fit = fanova(MESH, 100 + VALUES, np.column_stack(columns), runs=runs, **QUICK)
    np.testing.assert_allclose(fit.contrast_maps[0], expected @ fit.beta)


@pytest.mark.parametrize("basis", ["covariance", "neumann"])
def test_a_compound_mesh_is_tested_in_all_its_structures(basis):
    centres = np.mgrid[0:2, 0:2, 0:3].reshape(3, -1).T + 5.0
    sheet = type(MESH)(np.pad(MESH.points, [(0, 0), (0, 1)]) * 7, MESH.cells)
    mesh = Compound.of([Sheet(sheet, 1.0), FiniteVolumes(centres, np.eye(3))])
    values = np.hstack([VALUES, np.random.default_rng(0).normal(size=(96, 12))])
    values[:, [27, 70]] += 4 * DESIGN[:, :1]
    fit = fanova(mesh, values, DESIGN, CONTRAST, basis=basis, truncation=5)
    assert list(np.flatnonzero(fit.p_fwe < 0.001)) == [27, 70]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {
                "contrast": None,
                "design": np.c_[
                    DESIGN[:, :2], np.arange(96) < 40, np.arange(96) >= 40, DESIGN[:, 2]
                ],
            },
            "baseline",
        ),
        ({"contrast": None, "design": np.ones((96, 1))}, "give a contrast"),
        ({"null": np.ones(5)}, "null must have shape"),
        ({"null": np.ma.masked_less(BLOB, 0.5)}, "null has no value"),
        ({"null": 1j}, "real numbers"),
        ({"contrast": np.ones((2, 1, 4))}, "dirichlet or neumann"),
        ({"runs": np.r_[np.nan, np.ones(95)]}, "none missing"),
        ({"runs": np.ma.masked_equal(np.arange(96) // 48, 1)}, "masked"),
        ({"subjects": np.arange(96) // 4}, "subject 0: .* too few"),
        (
            {
                "subjects": np.arange(96) // 48,
                "values": np.tile(VALUES[:48], (2, 1)),
                "design": np.tile(DESIGN[:48], (2, 1)),
            },
            "all the same",
        ),
        ({"truncation": "3"}, "truncation"),
        ({"truncation": np.inf}, "truncation"),
        ({"remainder": "no"}, "remainder"),
        ({"random_state": -1}, "random_state"),
        ({"n_projections": True}, "n_projections"),
    ],
)
def test_odd_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        fanova(MESH, **{"values": VALUES, "design": DESIGN, "contrast": CONTRAST} | arguments)
