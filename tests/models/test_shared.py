"""`smoothing: shared` against its dense formulas, and smoothing in millimetres."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import fcpca
from benchmarks.planted import blank_slabs
from benchmarks.shapes import box
from fcpca import SmoothPCA
from fcpca.errors import InputError
from fcpca.fem.compound import Compound, FiniteVolumes, Sheet
from fcpca.models import Resampling, Smoothers, decompose
from fcpca.widths import Width
from tests.support.meshes import dense_penalty, dense_smoother, noisy_maps

MESH = box((9, 8))
MAPS = noisy_maps(MESH, 24, noise=1.0)
GRID = [10.0**power for power in range(-7, 1)]


def components(maps, smoother, count):
    centred = maps - maps.mean(axis=0)
    return np.linalg.eigh(centred @ smoother @ centred.T)[1][:, -count:].T @ centred @ smoother


def cosines(first, second):
    first, second = (rows / np.linalg.norm(rows, axis=1)[:, None] for rows in (first, second))
    return np.abs(first @ second.T)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("is_direct", "n_people"), [(True, 24), (True, 8), (False, 5)])
def test_the_choice_equals_refitting_without_each_person(iterate, is_direct, n_people):
    if not is_direct:
        iterate()
    people = np.arange(24) % n_people
    caught, total = np.zeros((len(GRID), n_people)), 0
    for person in range(n_people):
        train = MAPS[people != person]
        new = MAPS[people == person] - train.mean(axis=0)
        total += np.sum(new**2)
        for row, smoothing in zip(caught, GRID, strict=True):
            basis = linalg.orth(components(train, dense_smoother(MESH, smoothing), 3).T)
            row[person] = np.sum((new @ basis) ** 2)
    shortfalls = caught[caught.sum(axis=1).argmax()] - caught
    errors = shortfalls.std(axis=1, ddof=1) * np.sqrt(n_people)

    choice = decompose(Smoothers(MESH), MAPS, 3, "shared", Resampling(people), GRID).choices[0]
    assert list(choice.curve.values()) == pytest.approx(-caught.sum(axis=1) / total, rel=1e-3)
    assert list(choice.errors.values()) == pytest.approx(errors / total, rel=1e-2, abs=1e-6)
    assert choice.smoothing == GRID[np.argmax(shortfalls.sum(axis=1) <= errors)]
    assert GRID[0] < choice.smoothing < GRID[-1]


@pytest.mark.parametrize("is_direct", [True, False])
def test_components_are_joint_eigenvectors_in_order_of_variance(iterate, is_direct):
    if not is_direct:
        iterate()
    pca = SmoothPCA(MESH, 5, "shared", grid=[0.01]).fit(MAPS)
    expected = components(MAPS, dense_smoother(MESH, 0.01), 5)
    assert cosines(pca.components_, expected).max(axis=0) == pytest.approx(1, abs=1e-9)
    assert np.corrcoef(pca.scores_.T) == pytest.approx(np.eye(5), abs=1e-6)
    assert pca.explained_variance_ == pytest.approx(np.sort(pca.scores_.var(axis=0))[::-1])
    assert pca.transform(MAPS) == pytest.approx(pca.scores_)


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_both_paths_search_alike_in_any_units(iterate, scale):
    people = Resampling(np.arange(24) % 5)
    direct = decompose(Smoothers(MESH), MAPS, 3, "shared", people).choices[0]
    iterate()
    iterative = decompose(Smoothers(MESH), scale * MAPS, 3, "shared", people).choices[0]
    assert iterative.smoothing == direct.smoothing
    assert iterative.curve == pytest.approx(direct.curve, rel=1e-3)


def test_a_rough_mode_of_more_variance_comes_first():
    rng, (x, y) = np.random.default_rng(0), MESH.points.T
    modes = np.array([np.ones(len(x)), np.cos(2 * np.pi * x) * np.cos(np.pi * y)])
    scores = np.linalg.qr(rng.normal(size=(20, 2)))[0]
    for size in np.geomspace(1, 10, 12):  # in between, the eigenvalues are in the other order
        pca = SmoothPCA(MESH, 2, "shared", grid=[0.02]).fit(scores * (1, size) @ modes)
        assert pca.explained_variance_[0] >= pca.explained_variance_[1]


def test_a_mode_whose_shape_survives_any_smoothing_keeps_its_variance():
    wave = np.cos(np.pi * MESH.points[:, 0])
    for seed in range(10):
        rng = np.random.default_rng(seed)
        signal = np.outer(rng.normal(0, 2, 20), wave) + rng.normal(0, 0.1, (20, 1))
        pca = SmoothPCA(MESH, 2, "shared").fit(signal + rng.normal(size=signal.shape))
        assert cosines(pca.components_[:1], wave[None]) > 0.98
        assert pca.explained_variance_ratio_[0] > 0.3


@given(seed=st.integers(0, 10**6), random_state=st.integers(1, 1000))
def test_neither_the_seed_nor_the_order_of_the_maps_matters(seed, random_state):
    maps = noisy_maps(MESH, 12, noise=1.0, seed=seed)
    shuffled = np.random.default_rng(seed).permutation(maps)
    first = SmoothPCA(MESH, 2, "shared").fit(maps)
    second = SmoothPCA(MESH, 2, "shared", random_state=random_state).fit(shuffled)
    assert first.smoothing_[0] == first.smoothing_[1] == second.smoothing_[0]
    assert first.components_ == pytest.approx(second.components_, abs=1e-6)


def test_with_gaps_each_unit_is_regressed_on_what_it_has():
    maps = blank_slabs(noisy_maps(MESH, 40, 0.3), MESH.points, 0.2, np.random.default_rng(0))
    pca = SmoothPCA(MESH, 3, "shared").fit(maps)
    whole = SmoothPCA(MESH, 3, "shared").fit(noisy_maps(MESH, 40, 0.3))
    assert np.degrees(linalg.subspace_angles(pca.components_.T, whole.components_.T))[-2] < 10
    penalty = pca.smoothing_[0] * pca.components_ @ dense_penalty(MESH) @ pca.components_.T
    for values, scores in zip(maps - pca.mean_, pca.scores_, strict=True):
        seen = pca.components_[:, np.isfinite(values)]
        expected = np.linalg.solve(seen @ seen.T + penalty, seen @ values[np.isfinite(values)])
        assert scores == pytest.approx(expected, abs=1e-8)


def test_fixed_folds_keep_people_together_and_frames_apart():
    people = Resampling(np.arange(24) // 2)
    assert people.fixed_folds(5)[0][1].tolist() == [0, 1, 10, 11, 20, 21]
    spans = 10 * np.arange(20)[:, None] + [0, 30]
    windows = Resampling(np.arange(20), spans)
    folds = windows.fixed_folds(5)
    assert windows.cases(folds).tolist() == np.repeat(range(5), 4).tolist()
    assert folds[1][0].tolist() == [0, 1, *range(10, 20)]


def test_few_units_and_few_modes():
    with pytest.warns(UserWarning, match="All components: too few independent units"):
        SmoothPCA(MESH, 1, "shared").fit(MAPS[:2])
    assert np.isfinite(SmoothPCA(MESH, 3, "shared").fit(MAPS[:4]).components_).all()
    with pytest.raises(InputError, match="vary in only 1 ways"):
        SmoothPCA(MESH, 2, "shared").fit(np.outer(np.arange(8), MAPS[0]))


LINE = Compound.of([FiniteVolumes(np.arange(200)[:, None] * [0.5, 0, 0], np.eye(3) / 2)])
MIXED = Compound.of([*LINE.parts, Sheet(box((101, 5), (0, 0), (100, 4)), 2.0)])


@pytest.mark.parametrize("mesh", [LINE, MIXED])
def test_a_width_halves_the_wave_that_a_gaussian_of_that_fwhm_halves(mesh):
    wavenumber, x = 2 * np.pi / 20, mesh.points[:, 0]
    fwhm = np.sqrt(8 * np.log(2)) * np.sqrt(2 * np.log(2)) / wavenumber
    wave, inside = np.cos(wavenumber * x), np.abs(x - 50) < 20
    fit = fcpca.smooth(mesh, wave, f"{fwhm} mm")
    assert fit.field[inside] == pytest.approx(wave[inside] / 2, abs=0.07)
    pca = SmoothPCA(mesh, 1, f"{fwhm} mm").fit(np.outer([1, 2, 4], wave))
    assert pca.smoothing_ == pytest.approx([fit.smoothing])


@pytest.mark.parametrize(("model", "in_time"), [("separable", 1e6), ("parabolic", 1e-6)])
def test_a_width_means_the_same_for_a_steady_field_and_beside_missing_data(model, in_time):
    wave = np.cos(np.pi * LINE.points[:, 0] / 10)
    alone = fcpca.smooth(LINE, wave, "9 mm").field
    repeated = fcpca.smooth_time(LINE, [wave] * 5, 7.0 * np.arange(5), model, "9 mm", in_time)
    assert repeated.field[-1] == pytest.approx(alone, abs=0.01)
    half = fcpca.smooth(LINE, np.where(np.arange(200) < 100, wave, np.nan), "9 mm").field
    assert half[:50] == pytest.approx(alone[:50], abs=0.01)


def test_widths_as_people_write_them():
    assert {Width.read(text) for text in ("7.5 mm", "7,5mm", " 7.50 MM", "7.5\u00a0mm")} == {
        Width(7.5)
    }
    assert not any(map(Width.read, ("0 mm", "-8 mm", "8", "8 cm", "mm", "1,000 mm", "nan mm")))
    mixed = SmoothPCA(MESH, 2, ["0.2 mm", 0.5]).fit(MAPS).smoothing_
    assert mixed == pytest.approx([72 * (0.2 / (4 * np.log(2))) ** 4, 0.5])
    with pytest.raises(InputError, match="a width such as '8 mm', not '8 cm'"):
        SmoothPCA(MESH, 2, "8 cm").fit(MAPS)
    with pytest.raises(InputError, match="Give λ as a number"):
        fcpca.smooth(MESH, MAPS[0], "1 mm", pde=fcpca.PDE(diffusion=4))
