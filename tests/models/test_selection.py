from functools import cache, partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.datasets import grey_matter
from benchmarks.planted import blank_slabs, largest_angle, plain_pca, planted_maps
from benchmarks.shapes import box
from fcpca import SmoothPCA
from fcpca.fem.smoother import Smoother
from fcpca.models import Resampling, Smoothers, decompose
from fcpca.models.fpca.trials import RELATIVE_ERROR, Spectrum
from tests.support.meshes import dense_smoother, noisy_maps

MESH = box((14, 13))
MAPS = noisy_maps(MESH, 25, noise=2.0)
CENTRED = MAPS - MAPS.mean(axis=0)
smoother_at = cache(partial(dense_smoother, MESH))
GRID = list(10 ** np.arange(-5, 0.1, 0.5))
UNITS = Resampling(np.arange(len(MAPS)))


@given(a=st.floats(-6, 0), b=st.floats(-6, 0))
def test_interpolated_gram_matrices_keep_their_error_bound(a, b):
    spectrum = Spectrum(Smoother(MESH), CENTRED, origin=1e-3)
    first, second = dense_smoother(MESH, 10**a), dense_smoother(MESH, 10**b)
    for found, smoother in [
        (spectrum.gram(10**a), first),
        (spectrum.gram(10**a, 10**b), first @ second),
    ]:
        exact = CENTRED @ smoother @ CENTRED.T
        assert np.linalg.norm(found - exact, 2) <= RELATIVE_ERROR * np.linalg.norm(exact, 2)


@pytest.mark.parametrize("is_direct", [True, False])
def test_cross_validation_equals_refitting_each_fold(iterate, is_direct):
    if not is_direct:
        iterate()
    fit = decompose(Smoothers(MESH), MAPS, 2, "cv", UNITS, GRID)

    def held_out(smoothings):
        gained = total = 0
        for train, test in UNITS.folds(0):
            seen, unseen = MAPS[train] - MAPS[train].mean(0), MAPS[test] - MAPS[train].mean(0)
            total += np.sum(unseen**2)
            fields = np.empty((len(MESH.points), 0))
            for smoother in (smoother_at(value) for value in smoothings):
                unseen = unseen - unseen @ fields @ np.linalg.pinv(fields)
                s = np.linalg.eigh(seen @ smoother @ seen.T)[1][:, -1]
                fields = np.column_stack([fields, smoother @ seen.T @ s])
                seen = seen - np.outer(s, s @ seen)
            gained += np.sum((unseen @ fields[:, -1]) ** 2) / np.sum(fields[:, -1] ** 2)
        return gained / total

    for k, choice in enumerate(fit.choices):
        exact = [held_out([*fit.smoothing[:k], value]) for value in GRID]
        np.testing.assert_allclose([-loss for loss in choice.curve.values()], exact, rtol=0.01)
        assert choice.smoothing == GRID[np.argmax(exact)]


@pytest.mark.parametrize("is_direct", [True, False])
def test_gcv_equals_its_formula(iterate, is_direct):
    if not is_direct:
        iterate()
    (choice,) = decompose(Smoothers(MESH), MAPS, 1, "gcv", UNITS, GRID).choices
    exact, n = [], len(MESH.points)
    for smoother in (smoother_at(value) for value in GRID):
        y = CENTRED.T @ np.linalg.eigh(CENTRED @ smoother @ CENTRED.T)[1][:, -1]
        exact.append(n * np.sum((y - smoother @ y) ** 2) / (n - np.trace(smoother)) ** 2)
    np.testing.assert_allclose(list(choice.curve.values()), exact, rtol=0.005)
    assert choice.smoothing == GRID[np.argmin(exact)]


def test_the_search_widens_and_says_where_it_stops():
    rng = np.random.default_rng(0)
    flat = rng.normal(size=(30, 1)) + rng.normal(size=(30, len(MESH.points)))
    assert SmoothPCA(MESH, 1).fit(flat).edf_[0] < 3
    with pytest.warns(UserWarning, match="upper bound.*Widen the grid"):
        SmoothPCA(MESH, 1, grid=[1e-6, 1e-5]).fit(flat)
    rough = np.outer(rng.normal(size=30), rng.normal(size=len(MESH.points)))
    with pytest.warns(UserWarning, match="lower bound"):
        SmoothPCA(MESH, 1).fit(rough)


def test_too_few_units_fall_back_on_the_stated_rule():
    with pytest.warns(UserWarning, match="too few independent units"):
        pca = SmoothPCA(MESH, 1).fit(MAPS[:2])
    two_spacings = (2 / np.sqrt(len(MESH.points))) ** 4 * len(MESH.points)
    assert abs(np.log10(pca.smoothing_[0] / two_spacings)) <= 0.25


def test_splits_keep_people_together_and_frames_apart():
    people = np.repeat(list("abc"), 4)
    folds = Resampling(people).folds(0)
    assert sorted(people[test][0] for _, test in folds) == list("abc")
    assert all(not set(people[train]) & set(people[test]) for train, test in folds)

    spans = np.arange(20)[:, None] * 10 + (0, 30)
    windows = Resampling(np.arange(20), spans)
    assert [list(test) for _, test in windows.folds(0)] == np.arange(20).reshape(5, 4).tolist()
    for one, other in windows.folds(0) + windows.halves(5, 0):
        assert np.abs(one[:, None] - other).min() == 3


@pytest.mark.exhaustive
@pytest.mark.parametrize(("missing", "limit"), [(0, 0.65), (0.2, 0.75)])
def test_planted_modes_come_back_better_than_by_plain_pca(data, missing, limit):
    mesh = grey_matter("10k")
    maps, modes = planted_maps(mesh.points, fwhm=8)
    maps = blank_slabs(maps, mesh.points, missing)
    smooth = largest_angle(SmoothPCA(mesh).fit(maps).components_, modes, mesh)
    assert smooth <= limit * largest_angle(plain_pca(maps), modes, mesh)
