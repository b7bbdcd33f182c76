"""`smooth` and `smooth_time` on surfaces and voxels together."""

import numpy as np
import pytest

from fcpca import PDE, Dirichlet, InputError, Neumann, Robin, smooth, smooth_time
from fcpca.fem.assembly import mass_matrix, penalty_operator
from fcpca.fem.compound import Compound, FiniteVolumes, Sheet
from tests.fem.test_compound import block, sheet

LENGTH = 20
AXES = np.diag([1.0, 3, 3])
MESH = Compound.of(
    [
        sheet(LENGTH, 4, 1),
        FiniteVolumes(block((LENGTH, 2, 1), AXES).points + np.array([0, 0, 9]), AXES),
    ]
)
X, PART, N = MESH.points[:, 0], MESH.part_of_node, len(MESH.points)
WAVE, K = np.cos(np.pi * X / LENGTH), np.pi / LENGTH


def gains(field):
    return np.bincount(PART, field * WAVE) / np.bincount(PART, WAVE**2)


def test_a_map_with_gaps_and_a_covariate_equals_the_dense_formula():
    values, x = np.random.default_rng(0).normal(size=(2, N))
    values[::7] = np.nan
    operator, mass = penalty_operator(MESH).toarray(), mass_matrix(MESH).toarray()
    design = np.c_[np.eye(N), x][np.isfinite(values)]
    system = design.T @ design + 3 * np.pad(operator.T @ np.linalg.solve(mass, operator), (0, 1))
    fit = smooth(MESH, values, 3, covariates=x)
    expected = np.linalg.solve(system, design.T @ values[np.isfinite(values)])
    np.testing.assert_allclose(np.r_[fit.field, fit.beta], expected, atol=1e-9)


def test_each_part_keeps_its_total_count():
    counts = np.random.default_rng(0).poisson(1 + 9 * PART)
    fit = smooth(MESH, counts, family="poisson")
    assert np.bincount(PART, fit.fitted) == pytest.approx(np.bincount(PART, counts))


def test_heat_spreads_equally_fast_in_every_part():
    values = np.zeros((4, N))
    fit = smooth_time(MESH, values, np.arange(5), "parabolic", 1e12, 1, WAVE, pde=PDE(diffusion=9))
    assert gains(fit.field[-1]) == pytest.approx((1 + 9 * K**2) ** -4, rel=0.01)


def test_time_is_smoothed_alike_in_every_part():
    values = np.outer([0, 1, 0, 1, 0], np.ones(N))
    field = smooth_time(MESH, values, np.arange(5), "separable", 1e6, 0.02).field
    assert np.ptp(field, axis=1).max() < 1e-3 < 0.1 < field[2, 0] < 0.5


def test_reaction_forcing_and_fixed_nodes():
    pde = PDE(diffusion=2, reaction=0.1, forcing=WAVE)
    assert gains(smooth(MESH, 0 * X, 1e12, pde=pde).field) == pytest.approx(
        1 / (2 * K**2 + 0.1), rel=0.01
    )
    ends = Dirichlet(lambda points: np.abs(points[:, 0] - 10) > 9.2, lambda points: points[:, 0])
    assert smooth(MESH, 0 * X, 1e12, boundary=[ends, Neumann()]).field == pytest.approx(X, abs=1e-5)


def test_points_are_interpolated_on_a_sheet_and_take_their_voxels_value():
    fit = smooth(MESH, X + 100 * PART, 1e-9)
    assert fit.predict([[3.3, 2.2, 1.0], [3.3, 1, 11]]) == pytest.approx([3.3, 103.5])
    assert smooth(MESH, WAVE, 5, MESH.points).field == pytest.approx(smooth(MESH, WAVE, 5).field)
    with pytest.raises(InputError, match="1 of 1 locations lie outside"):
        fit.predict([[3, 2, -30]])
    assert fit.predict([[3, 2, -30]], snap=31) == pytest.approx(3)


def test_regions_are_lists_of_nodes():
    regions, means = 2 * PART + (X > 10), np.array([1.0, 2, 5, 3])
    field, volumes = smooth(MESH, means, 1e-3, regions=regions).field, MESH.mass.sum(axis=1)
    found = np.bincount(regions, volumes * field) / np.bincount(regions, volumes)
    assert found == pytest.approx(means, abs=1e-4)


def test_a_node_in_no_triangle_keeps_its_value():
    flat = sheet(2, 2, 1).mesh
    flat.points = np.vstack([flat.points, [9, 9, 0]])
    field = smooth(Compound.of([Sheet(flat, 2)]), np.r_[np.zeros(9), 7], 10).field
    assert field == pytest.approx(np.r_[np.zeros(9), 7])


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"order": 2}, "order 2"),
        ({"pde": PDE(transport=[1, 0, 0])}, "transport"),
        ({"pde": PDE(np.eye(3))}, "diffusion tensor"),
        ({"boundary": Robin()}, "Robin"),
        ({"boundary": Neumann(values=1)}, "Neumann"),
        ({"boundary": Dirichlet()}, "Dirichlet nodes"),
    ],
)
def test_what_needs_cells_is_refused_by_name(options, name):
    with pytest.raises(InputError, match=name):
        smooth(MESH, X, 1, **options)
