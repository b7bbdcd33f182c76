import numpy as np
import pytest
from scipy import sparse

import fcpca
from fcpca.arguments import checked, unmasked, whole_number

HIDDEN = np.ma.array([1, 7], mask=[False, True])
POINTS, CELLS = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]), np.array([[0, 1, 2], [0, 2, 3]])


@pytest.mark.parametrize("values", [HIDDEN, [HIDDEN], [[HIDDEN]], list(HIDDEN), [1, None]])
def test_a_masked_entry_is_missing_or_refused(values):
    assert np.array_equal(checked("x", values, missing=True).ravel(), [1, np.nan], equal_nan=True)
    with pytest.raises(fcpca.InputError, match="x must be finite"):
        checked("x", values)


@pytest.mark.parametrize(
    "values",
    [
        [1j, 2],
        np.array([1j, 2], dtype=object),
        [np.inf, 2],
        [[1, 2], [3]],
        ["a", "b"],
        {"a": 1},
        np.array(["2020", "2021"], dtype="datetime64"),
        sparse.eye_array(2),
        [10**400, 1],
        [1, 2, 3],
        np.empty((0, 2)),
    ],
)
def test_odd_arguments_are_refused_by_name(values):
    with pytest.raises(fcpca.InputError, match=r"^x must"):
        checked("x", values, (2,), ("rows", 2), missing=True)


def test_large_arrays_are_not_copied():
    maps = np.ones((2, 3), dtype=np.float32)
    assert np.shares_memory(checked("maps", maps, ("units", 3)), maps)


def test_labels_and_counts():
    assert unmasked("groups", ["a", "b"]).tolist() == ["a", "b"]
    assert whole_number("n", np.int32(3), least=1) == 3
    with pytest.raises(fcpca.InputError, match="masked"):
        unmasked("groups", HIDDEN)
    for odd in (True, 2.5, "3", 0):
        with pytest.raises(fcpca.InputError, match="whole number"):
            whole_number("n", odd, least=1)


def smooth(**arguments):
    return fcpca.smooth(fcpca.Mesh(POINTS, CELLS), [1, 3, 2, 5], 1.0, **arguments)


@pytest.mark.parametrize(
    "spoil", [lambda a: a + 1j, lambda a: a + np.inf, lambda a: np.ma.masked_equal(a, a.flat[0])]
)
@pytest.mark.parametrize(
    ("call", "sound"),
    [
        (lambda a: fcpca.Mesh(a, CELLS), POINTS),
        (lambda a: fcpca.Mesh(POINTS, a), CELLS),
        (lambda a: smooth(pde=fcpca.PDE(reaction=1, forcing=a)), np.ones(4)),
        (lambda a: smooth(pde=fcpca.PDE(transport=a)), np.ones(2)),
        (lambda a: smooth(boundary=fcpca.Dirichlet([0, 1], a)), np.ones(2)),
        (lambda a: smooth(boundary=fcpca.Dirichlet([0, 1], lambda _: a)), np.ones(2)),
        (lambda a: smooth(boundary=fcpca.Dirichlet(a)), np.arange(2)),
        (lambda a: smooth(boundary=fcpca.Robin(coefficient=a)), np.ones(4)),
        (lambda a: smooth(locations=a), POINTS),
        (lambda a: smooth(covariates=[0, 1, 1, 0]).wald_test([1], a), np.ones(1)),
    ],
)
def test_meshes_equations_and_regressions_use_the_check(call, sound, spoil):
    call(sound)
    with pytest.raises(fcpca.InputError):
        call(spoil(sound))
