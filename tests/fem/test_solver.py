import sys

import numpy as np
import pytest

from benchmarks.shapes import box
from fcpca import InputError, Mesh, machine
from fcpca.fem import backends
from fcpca.fem.locate import locate_on
from fcpca.fem.smoother import Smoother
from fcpca.fem.space import Space
from tests.support.meshes import dense_penalty, dense_smoother

MESH = box((6, 5, 4))
VALUES = np.random.default_rng(0).normal(size=(3, len(MESH.points)))


@pytest.fixture(params=[(), ("rslab",), ("rslab", "pymetis")], ids=str)
def without_packages(request, monkeypatch):
    for package in request.param:
        monkeypatch.setitem(sys.modules, package, None)


@pytest.mark.parametrize("smoothing", [1e-8, 1e-2, 1e3])
def test_every_backend_gives_the_dense_answer(without_packages, smoothing):
    expected = VALUES @ dense_smoother(MESH, smoothing)
    np.testing.assert_allclose(Smoother(MESH).fields(smoothing, VALUES), expected, atol=1e-9)


@pytest.mark.parametrize("smoothing", [1e-6, 1e-2, 1e4])
def test_a_rough_solution_has_four_digits(without_packages, monkeypatch, smoothing):
    monkeypatch.setattr("fcpca.fem.solver.ROUGH_FROM", 0)
    expected = VALUES @ dense_smoother(MESH, smoothing)
    error = np.abs(Smoother(MESH).roughly_fitted(smoothing, VALUES) - expected).sum()
    assert 1e-9 < error / np.abs(expected).sum() < 1e-4


def test_fewer_locations_than_nodes(without_packages):
    basis = Space(MESH).basis_matrix(*locate_on(MESH, np.random.default_rng(1).random((15, 3))))
    psi, values = basis.toarray(), VALUES[:, :15]
    expected = np.linalg.solve(psi.T @ psi + 1e-3 * dense_penalty(MESH), psi.T @ values.T).T
    np.testing.assert_allclose(Smoother(MESH, basis).fields(1e-3, values), expected, atol=1e-8)


@pytest.mark.parametrize(
    "spoil", [lambda x: 0.5 * x, lambda x: x * np.nan, lambda x: x * (1 + 1e-7)]
)
def test_a_poor_solution_is_refined_or_replaced(monkeypatch, spoil):
    factor = backends.Rslab.factor
    monkeypatch.setattr(
        backends.Rslab, "factor", lambda self, a: lambda b: spoil(factor(self, a)(b))
    )
    expected = VALUES @ dense_smoother(MESH, 0.01)
    np.testing.assert_allclose(Smoother(MESH).fields(0.01, VALUES), expected, atol=1e-11)
    monkeypatch.setattr("fcpca.fem.solver.ROUGH_FROM", 0)
    np.testing.assert_allclose(Smoother(MESH).roughly_fitted(0.01, VALUES), expected, atol=1e-5)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_the_length_unit_only_rescales_the_smoothing(scale):
    scaled = Smoother(Mesh(MESH.points * scale, MESH.cells))
    np.testing.assert_allclose(
        scaled.fields(0.01 * scale, VALUES), Smoother(MESH).fields(0.01, VALUES), atol=1e-10
    )


def test_a_factorisation_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(machine, "available_memory", lambda: 1000)
    with pytest.raises(InputError, match=r"120 nodes needs about \S+ GB.*coarser mesh"):
        Smoother(MESH).fields(1.0, VALUES)


def test_edf_is_the_trace():
    assert Smoother(MESH).edf(0.01, 0) == pytest.approx(np.trace(dense_smoother(MESH, 0.01)))
    large = box((34, 33))
    assert Smoother(large).edf(1e-5, 0) == pytest.approx(
        np.trace(dense_smoother(large, 1e-5)), rel=0.03
    )


def test_threads_follow_the_affinity_and_the_workflow_engine(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {3, 5, 7}, raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert machine.thread_count() == 3
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert machine.thread_count() == 2
