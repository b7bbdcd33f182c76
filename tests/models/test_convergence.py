"""Manufactured solutions: a fit to exact data that also satisfy the PDE converges to them."""

import numpy as np
import pytest

from benchmarks.shapes import box, sector
from fcpca import PDE, Dirichlet, Neumann, Robin, smooth
from tests.support.meshes import sphere


def solution(points):
    return np.sin(2 * points[:, 0] + 0.3) * np.exp(points[:, 1:].sum(axis=1) / 2)


def derivative(function, points, axis, step=1e-4):
    shift = step * np.eye(points.shape[1])[axis]
    return (function(points + shift) - function(points - shift)) / (2 * step)


def gradient(points):
    return np.column_stack([derivative(solution, points, a) for a in range(points.shape[1])])


def diffusion(points):
    return np.eye(points.shape[1]) + points[:, :, None] * points[:, None] / 2


def transport(points):
    return np.cos(points[:, ::-1])


def reaction(points):
    return 1 + points[:, 0] ** 2


def flux(points):
    return np.einsum("nij,nj->ni", diffusion(points), gradient(points))


def forcing(points):
    divergence = sum(derivative(flux, points, a)[:, a] for a in range(points.shape[1]))
    return (
        np.sum(transport(points) * gradient(points), axis=1)
        + reaction(points) * solution(points)
        - divergence
    )


def outflow(points):
    """On the unit box's faces; quadrature points never lie on two."""
    normals = np.isclose(points, 1).astype(float) - np.isclose(points, 0)
    return np.sum(flux(points) * normals, axis=1)


def robin(nodes=None):
    return Robin(nodes, lambda p: outflow(p) + (2 + p[:, 1]) * solution(p), lambda p: 2 + p[:, 1])


CONDITIONS = {
    "dirichlet": [Dirichlet(values=solution)],
    "neumann": [Neumann(values=outflow)],
    "robin": [robin()],
    "mixed": [
        Dirichlet(lambda p: p[:, 0] == 0, solution),
        robin(lambda p: p[:, 0] == 1),
        Neumann(lambda p: np.isin(p[:, 1:], (0, 1)).any(axis=1), outflow),
    ],
}


def observed_order(errors):
    return np.log2(errors[0] / errors[1])


@pytest.mark.exhaustive
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("name", "d"), [*((name, 2) for name in CONDITIONS), ("dirichlet", 3), ("robin", 3)]
)
def test_the_order_for_each_condition_with_varying_coefficients(name, d, order):
    # So few data and so large a λ leave it to the PDE to find the solution.
    data, probes = np.split(np.random.default_rng(0).random((1010, d)), [10])
    pde, errors = PDE(diffusion, transport, reaction, forcing), []
    for cells in (12, 24) if d == 2 else (8 // order, 16 // order):
        fit = smooth(
            box((cells + 1,) * d),
            solution(data),
            1e4,
            data,
            pde=pde,
            boundary=CONDITIONS[name],
            order=order,
        )
        errors.append(np.linalg.norm(fit.predict(probes) - solution(probes)))
    assert observed_order(errors) == pytest.approx(order + 1, abs=0.25)


def test_coefficients_given_by_node_or_by_cell():
    for where in (lambda mesh: mesh.points, lambda mesh: mesh.points[mesh.cells].mean(axis=1)):
        errors = []
        for mesh in (box((11, 11)), box((21, 21))):
            pde = PDE(
                *(function(where(mesh)) for function in (diffusion, transport, reaction, forcing))
            )
            exact = solution(mesh.points)
            fit = smooth(mesh, exact, 1e6, pde=pde, boundary=Dirichlet(values=exact))
            errors.append(np.abs(fit.field - exact).max())
        assert observed_order(errors) == pytest.approx(2, abs=0.25)


def test_zero_conditions_on_a_disk_and_none_on_a_sphere():
    cases = [
        ([sector(8), sector(16)], lambda p: 1 - np.sum(p**2, axis=1), PDE(forcing=4), Dirichlet()),
        (
            [sphere(300), sphere(1200)],
            lambda p: p[:, 2],
            PDE(reaction=1, forcing=lambda p: 3 * p[:, 2]),
            None,
        ),
    ]
    for meshes, exact, pde, boundary in cases:
        fits = [
            smooth(mesh, exact(mesh.points), 1e6, pde=pde, boundary=boundary) for mesh in meshes
        ]
        errors = [
            np.std(fit.field - exact(mesh.points)) for fit, mesh in zip(fits, meshes, strict=True)
        ]
        assert observed_order(errors) == pytest.approx(2, abs=0.4)
