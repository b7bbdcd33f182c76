"""What `fanova` tests across people when an operator or a truncation leaves part of a map out."""

import numpy as np
import pytest
from scipy import linalg, stats

from benchmarks.levels.fanova import BLOB, MESH, blocks, noise
from fcpca import fanova
from fcpca.fem.assembly import mass_matrix, stiffness_matrix

PEOPLE, FRAMES, CONTRAST = 6, 48, np.array([1, -1, 0, 0])
DESIGN, SUBJECTS = np.tile(blocks(FRAMES, 4), (PEOPLE, 1)), np.repeat(np.arange(PEOPLE), FRAMES)
EFFECT = 5 * BLOB
VALUES = noise(np.random.default_rng(0), 0.3, len(DESIGN)) + np.outer(DESIGN[:, 0], EFFECT)


def each_alone(**options):
    """(people, nodes) contrast maps."""
    rows = np.arange(PEOPLE)[:, None] == SUBJECTS
    fits = [fanova(MESH, VALUES[own], DESIGN[own], CONTRAST, **options) for own in rows]
    return np.vstack([fit.contrast_maps for fit in fits])


@pytest.mark.parametrize("basis", ["covariance", "neumann"])
@pytest.mark.parametrize("null", [0, EFFECT], ids=["zero", "the effect"])
def test_dropping_the_remainder_changes_the_effect_maps_and_not_the_tests(basis, null):
    options = {"basis": basis, "truncation": 3}
    whole, truncated = (
        fanova(MESH, VALUES, DESIGN, CONTRAST, null=null, subjects=SUBJECTS, remainder=r, **options)
        for r in (True, False)
    )
    t = stats.ttest_1samp(each_alone(**options) - null, 0).statistic
    np.testing.assert_allclose(truncated.z, np.sign(t) * stats.norm.isf(stats.t.sf(abs(t), 5)))
    np.testing.assert_allclose(truncated.p_values, whole.p_values)
    np.testing.assert_allclose(truncated.p_fwe, whole.p_fwe)
    expected = each_alone(remainder=False, **options).mean(axis=0)
    np.testing.assert_allclose(truncated.contrast_maps[0], expected, atol=1e-12)
    np.testing.assert_allclose(CONTRAST @ truncated.beta, expected, atol=1e-12)


def test_an_operators_null_counts_only_in_the_directions_that_it_weighs():
    mass, options = mass_matrix(MESH).toarray(), {"basis": "neumann", "truncation": 3}
    constant = linalg.eigh(stiffness_matrix(MESH).toarray(), mass)[1][:, 0]
    operator = np.array([[CONTRAST], [0 * CONTRAST]])
    fit = fanova(MESH, VALUES, DESIGN, operator, null=EFFECT, subjects=SUBJECTS, **options)
    expected = stats.ttest_1samp((each_alone(**options) - EFFECT) @ mass @ constant, 0).pvalue
    np.testing.assert_allclose(fit.p_values, expected)
    assert fit.p_value == pytest.approx(expected)
