import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fcpca.models.p_values import monte_carlo


def test_the_data_count_as_a_draw_and_a_tie_counts_against_them():
    found = monte_carlo(np.array([0, 2, 2.5, 9, np.nan]), np.array([3.0, 1, 2]))
    np.testing.assert_allclose(found, [1, 0.75, 0.5, 0.25, np.nan])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("observed", [-3.0, 3.0])
def test_the_data_drawn_again_are_a_tie_in_spite_of_rounding(dtype, observed):
    again = dtype(observed) - 20 * np.finfo(dtype).eps * abs(observed)
    assert monte_carlo(observed, np.array([again], dtype)) == 1
    assert monte_carlo(observed, np.array([observed - 1e-3], dtype)) == 0.5


@given(st.lists(st.integers(-5, 5), min_size=2, max_size=30))
def test_among_exchangeable_statistics_the_level_is_never_exceeded(values):
    values = np.array(values, dtype=float)
    p = np.array([monte_carlo(own, np.delete(values, k)) for k, own in enumerate(values)])
    assert all(np.mean(p <= level) <= level + 1e-12 for level in p)
