"""The iterative fit for many units, against the direct one and against dense formulas."""

import tracemalloc

import numpy as np
import pytest

from benchmarks.shapes import box
from fcpca import InputError, Mesh, SmoothPCA, machine
from fcpca.fem.smoother import Smoother
from fcpca.fem.solver import PenalisedSystem
from fcpca.models import Resampling, Smoothers, decompose, plain_components
from fcpca.models.fpca import residual
from fcpca.models.fpca.residual import Residual, observed_mean
from fcpca.models.fpca.trials import Fold, LeadingSpaces
from tests.support.meshes import dense_smoother, noisy_maps, reference

MESH = box((14, 13))
MAPS = noisy_maps(MESH, 150, noise=2.0)
UNITS = Resampling(np.arange(len(MAPS)))


@pytest.mark.parametrize("name", ["fpca_plane_scattered", "fpca_surface", "fpca_volume"])
def test_fdapde_is_reproduced(iterate, name):
    iterate()
    case = reference(name)
    mesh, expected = Mesh(case["points"], case["cells"]), case["expected_components"]
    found = SmoothPCA(mesh, 3, case["smoothing"], case.get("locations")).fit(case["maps"])
    signs = np.sign(np.sum(found.components_ * expected, axis=1))[:, None]
    np.testing.assert_allclose(
        found.components_ * signs, expected, atol=1e-5 * np.abs(expected).max()
    )


@pytest.mark.parametrize("gaps", [False, True])
def test_both_paths_give_one_fit_also_of_noise(iterate, gaps):
    maps = MAPS.astype(np.float32) + 3
    if gaps:
        maps[np.random.default_rng(0).random(maps.shape) < 0.1] = maps[:, :13] = np.nan
    settings = maps, 4, [1e-3, 1e-4, 1e-3, 1e-5], UNITS, None, 3
    direct = decompose(Smoothers(MESH), *settings)
    iterate()
    found = decompose(Smoothers(MESH), *settings)
    for name in ("components", "scores", "variance", "ratio"):
        np.testing.assert_allclose(getattr(found, name), getattr(direct, name), atol=1e-6)
    np.testing.assert_allclose(found.stability[:2], direct.stability[:2], atol=1e-6)
    np.testing.assert_allclose(found.stability, direct.stability, atol=1e-3)


def test_a_mode_that_smoothing_mostly_leaves_behind_leads_again(iterate):
    strengths, shapes = np.linalg.eigh(dense_smoother(MESH, 0.01))
    draws = np.random.default_rng(0).normal(size=(150, 8))
    scores = np.linalg.qr(draws - draws.mean(axis=0))[0] * (3, 1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4)
    own = [-40, *range(-8, -1)]
    maps = scores / np.sqrt(strengths[own]) @ shapes[:, own].T
    direct = SmoothPCA(MESH, 2, 0.01).fit(maps)
    iterate()
    found = SmoothPCA(MESH, 2, 0.01).fit(maps)
    np.testing.assert_allclose(np.abs(found.scores_), np.abs(direct.scores_), atol=1e-6)


def test_held_out_units_stay_unseen():
    train, test = UNITS.folds(0)[0]
    changed = MAPS.copy()
    changed[test] = 5 * np.random.default_rng(1).normal(size=changed[test].shape)
    scores = []
    for maps in (MAPS, changed):
        centred = Residual.about(maps, observed_mean(maps), np.arange(maps.shape[1]))
        spaces = LeadingSpaces(Smoother(MESH), centred, [train], 3)
        scores.append(spaces.refit([1e-4], [Fold(0, train, test)])[0].scores)
    assert abs(scores[0] @ scores[1]) == pytest.approx(1, abs=1e-9)


def test_solves_do_not_grow_with_the_units(iterate, monkeypatch):
    iterate()
    solve, counts = PenalisedSystem.solve, []

    def counted(self, smoothing, loads, **options):
        counts[-1] += len(loads)
        return solve(self, smoothing, loads, **options)

    monkeypatch.setattr(PenalisedSystem, "solve", counted)
    for n_units in (200, 2000):
        counts.append(0)
        SmoothPCA(MESH, 2, grid=[1e-3, 1e-2, 0.1, 1, 10]).fit(noisy_maps(MESH, n_units, noise=2.0))
    assert counts[1] <= counts[0]


def test_mapped_maps_are_not_copied(tmp_path, monkeypatch):
    mesh = box((40, 40))
    np.save(tmp_path / "maps.npy", np.tile(noisy_maps(mesh, 500).astype(np.float32), (12, 1)))
    maps = np.load(tmp_path / "maps.npy", mmap_mode="r")
    monkeypatch.setattr(residual, "RESIDENT_BYTES", 0)
    tracemalloc.start()
    fit = decompose(Smoothers(mesh), maps, 1, [1e-4], Resampling(np.arange(len(maps))))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < maps.nbytes / 3
    once = SmoothPCA(mesh, 1, 1e-4).fit(np.array(maps[:500]))
    np.testing.assert_allclose(fit.components, once.components_, atol=1e-6)


def test_a_fit_too_large_for_memory_is_refused_with_its_estimate(monkeypatch):
    monkeypatch.setattr(machine, "available_memory", lambda: 100_000)
    with pytest.raises(InputError, match=r"150 maps on 182 nodes needs about 0\.00\d+ GB"):
        SmoothPCA(MESH).fit(MAPS)


def test_plain_components_are_those_of_the_svd():
    expected = np.linalg.svd(MAPS - MAPS.mean(axis=0), full_matrices=False)[2][:3]
    found = plain_components(MESH, MAPS, expected)
    cosines = np.sum(found * expected, axis=1) / np.linalg.norm(found, axis=1)
    np.testing.assert_allclose(cosines, 1, atol=1e-4)
