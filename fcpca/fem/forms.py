"""Matrices and loads of a general second-order operator, by quadrature (Sangalli, section 4)."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from fcpca.arguments import checked
from fcpca.errors import InputError
from fcpca.fem import geometry, upwind
from fcpca.fem.elements import checked_corners, scatter
from fcpca.fem.mesh import Mesh
from fcpca.fem.pde import PDE, Coefficient
from fcpca.fem.space import Space

Field = Callable[[np.ndarray], np.ndarray]
"""A coefficient's value in every simplex, at one barycentric point."""


def field_on(
    mesh: Mesh,
    simplices: np.ndarray,
    name: str,
    given: Coefficient,
    shapes: tuple[tuple[int, ...], ...] = ((),),
) -> Field:
    """A coefficient whose value at a point has one of `shapes`, on cells or on boundary facets."""

    def in_each(array: np.ndarray) -> np.ndarray:
        if array.shape in shapes:
            return np.broadcast_to(array, (len(simplices), *array.shape))
        if array.shape[:1] != (len(simplices),) or array.shape[1:] not in shapes:
            each = " or ".join(str(shape) if shape else "a number" for shape in shapes)
            raise InputError(
                f"{name} has shape {array.shape}. Give {each}: once, or for each of the "
                f"{len(mesh.points)} nodes, or for each cell, or for each point that a function is "
                "given."
            )
        return array

    if callable(given):
        return lambda weight: in_each(checked(name, given(weight @ mesh.points[simplices])))
    array = checked(name, given)
    if (
        array.shape not in shapes
        and array.shape[:1] == (len(mesh.points),)
        and array.shape[1:] in shapes
    ):
        return lambda weight: np.einsum("k,sk...->s...", weight, array[simplices])
    constant = in_each(array)
    return lambda weight: constant


def product_matrix(
    space: Space, simplices: np.ndarray, factor: Field | None = None
) -> sparse.csr_array:
    """∫ factor ψi ψj over the simplices."""
    local = sum(
        (size * (1 if factor is None else factor(weight)))[:, None, None] * np.outer(values, values)
        for weight, values, size in _quadrature(space, simplices)
    )
    return scatter(space.unknowns(simplices), np.asarray(local), space.size)


def load_vector(space: Space, simplices: np.ndarray, source: Field) -> np.ndarray:
    """∫ source ψi over the simplices."""
    local = sum(
        np.outer(size * source(weight), values)
        for weight, values, size in _quadrature(space, simplices)
    )
    return np.bincount(space.unknowns(simplices).ravel(), np.ravel(local), space.size)


def region_means(space: Space, regions: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """The (regions, unknowns) matrix that averages over each region, and the regions' measures."""
    cells, numbers = space.mesh.cells[regions >= 0], regions[regions >= 0]
    local = np.asarray(sum(np.outer(size, values) for _, values, size in _quadrature(space, cells)))
    sizes = np.bincount(numbers, local.sum(axis=1))
    rows, columns = np.repeat(numbers, local.shape[1]), space.unknowns(cells).ravel()
    shares = (local / sizes[numbers, None]).ravel()
    return sparse.csr_array((shares, (rows, columns)), shape=(len(sizes), space.size)), sizes


def weak_form(space: Space, pde: PDE) -> tuple[sparse.csr_array, np.ndarray]:
    """R1[i, j] = ∫ ∇ψi · K ∇ψj + ψi b · ∇ψj + c ψi ψj, and the load ∫ u ψi.

    The row is the test function. Cells with strong transport are stabilised: see `upwind`.
    """
    mesh, d = space.mesh, space.mesh.points.shape[1]
    corners = checked_corners(mesh)
    corner_gradients = geometry.basis_gradients(corners)[..., :d]
    diffusion = field_on(
        mesh, mesh.cells, "diffusion", 1 if pde.diffusion is None else pde.diffusion, ((), (d, d))
    )
    transport = (
        None
        if pde.transport is None
        else field_on(mesh, mesh.cells, "transport", pde.transport, ((d,),))
    )
    reaction = field_on(mesh, mesh.cells, "reaction", pde.reaction)
    forcing = field_on(mesh, mesh.cells, "forcing", pde.forcing)

    unknowns = space.unknowns(mesh.cells)
    local, loads = np.zeros((*unknowns.shape, unknowns.shape[1])), np.zeros(unknowns.shape)
    for weight, values, size in _quadrature(space, mesh.cells):
        gradients = space.basis_slopes(weight) @ corner_gradients
        tensor = _positive_definite(diffusion(weight))
        term = _flux(gradients, tensor) @ gradients.mT
        lower = np.outer(not_negative("reaction", reaction(weight)), values)  # Lψ without diffusion
        tests = np.broadcast_to(values, unknowns.shape)
        if transport is not None:
            flow = transport(weight)
            drift = np.einsum("sjd,sd->sj", gradients, flow)
            delay = upwind.delays(corners[..., :d], corner_gradients, tensor, flow, space.order)
            shift = delay[:, None] * drift
            term -= shift[:, :, None] * _divergences(space, corner_gradients, tensor)[:, None]
            lower, tests = lower + drift, tests + shift
        local += size[:, None, None] * (term + tests[:, :, None] * lower[:, None])
        loads += (size * forcing(weight))[:, None] * tests
    load = np.bincount(unknowns.ravel(), loads.ravel(), space.size)
    return scatter(unknowns, local, space.size), load


def _flux(gradients: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    return gradients * tensor[:, None, None] if tensor.ndim == 1 else gradients @ tensor


def _divergences(space: Space, corner_gradients: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    """(cells, functions): div(K ∇ψ) for a K that is constant in the cell. 0 for linear elements."""
    units = np.eye(corner_gradients.shape[1])
    curvatures = [space.basis_slopes(unit) - space.basis_slopes(0 * unit) for unit in units]
    metric = _flux(corner_gradients, tensor) @ corner_gradients.mT
    return np.einsum("ajb,sab->sj", curvatures, metric)


def not_negative(name: str, values: np.ndarray) -> np.ndarray:
    if (values < 0).any():
        raise InputError(f"{name} must not be negative, and reaches {values.min():.3g}.")
    return values


def _positive_definite(tensors: np.ndarray) -> np.ndarray:
    distinct = tensors[:1] if tensors.strides[0] == 0 else tensors
    if distinct.ndim > 1 and not np.allclose(
        distinct, distinct.mT, atol=1e-10 * np.abs(distinct).max()
    ):
        raise InputError(
            "diffusion must be a symmetric positive definite tensor, and is not symmetric."
        )
    smallest = distinct.min() if distinct.ndim == 1 else np.linalg.eigvalsh(distinct).min()
    if not smallest > 1e-14 * np.abs(distinct).max():
        raise InputError(
            "diffusion must be positive definite everywhere, and has an eigenvalue of "
            f"{smallest:.3g}."
        )
    return tensors


def _quadrature(
    space: Space, simplices: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Each point's barycentric weights, the basis there, and the measure that it stands for."""
    sizes = geometry.measures(geometry.in_space(space.mesh.points)[simplices])
    points, shares = space.quadrature(simplices.shape[1] - 1)
    for weight, values, share in zip(points, space.basis_values(points), shares, strict=True):
        yield weight, values, share * sizes
