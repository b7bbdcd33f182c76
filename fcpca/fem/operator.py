"""A PDE with its boundary conditions, as matrices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fcpca.arguments import checked, numbers, unmasked
from fcpca.errors import InputError
from fcpca.fem import forms
from fcpca.fem.compound import AnyMesh
from fcpca.fem.pde import PDE, Coefficient, Condition, Dirichlet, Nodes, Robin
from fcpca.fem.space import Space
from fcpca.fem.topology import boundary_facets


@dataclass(frozen=True)
class Operator:
    """The misfit of a field f is R1 f − load, tested on the unknowns that are not fixed."""

    matrix: sparse.csr_array  # R1
    mass: sparse.csr_array  # R0
    load: np.ndarray
    fixed: np.ndarray  # each unknown's Dirichlet value, or NaN


def discretise(space: Space, pde: PDE, conditions: Sequence[Condition]) -> Operator:
    """Dirichlet conditions take precedence, and among those the later one."""
    mesh = space.mesh
    matrix, load = forms.weak_form(space, pde)
    fixed = np.full(space.size, np.nan)
    facets = boundary_facets(mesh) if conditions else mesh.cells[:0, 1:]
    claimed = np.zeros(len(facets), dtype=bool)
    for condition in conditions:
        name = type(condition).__name__
        nodes = node_numbers(mesh, facets, name, condition.nodes)
        chosen = np.isin(facets, nodes).all(axis=1)
        values = by_node(mesh, nodes, f"{name} values", condition.values)
        if isinstance(condition, Dirichlet):
            whole_cells = mesh.cells[np.isin(mesh.cells, nodes).all(axis=1)]
            # A cell in a corner has all its nodes on the boundary, and yet an edge inside.
            whole_cells = whole_cells[~np.isin(whole_cells, facets).all(axis=1)]
            unknowns = np.unique(
                np.r_[
                    nodes,
                    space.unknowns(facets[chosen]).ravel(),
                    space.unknowns(whole_cells).ravel(),
                ]
            )
            fixed[unknowns] = _at_unknowns(space, unknowns, values)
            continue
        if not chosen.any():
            raise InputError(f"The {name} nodes make up no whole facet of the mesh's boundary.")
        if (claimed & chosen).any():
            raise InputError(
                f"The {name} condition overlaps another on {(claimed & chosen).sum()} facets."
            )
        claimed |= chosen
        load += forms.load_vector(
            space, facets[chosen], forms.field_on(mesh, facets[chosen], f"{name} values", values)
        )
        if isinstance(condition, Robin):
            matrix = matrix + _robin_matrix(
                space,
                facets[chosen],
                by_node(mesh, nodes, "Robin coefficient", condition.coefficient),
            )
    return Operator(matrix, forms.product_matrix(space, mesh.cells), load, fixed)


def _robin_matrix(space: Space, facets: np.ndarray, coefficient: Coefficient) -> sparse.csr_array:
    field = forms.field_on(space.mesh, facets, "Robin coefficient", coefficient)
    return forms.product_matrix(
        space, facets, lambda at: forms.not_negative("Robin coefficient", field(at))
    )


def node_numbers(mesh: AnyMesh, boundary: np.ndarray, name: str, given: Nodes) -> np.ndarray:
    """The nodes of a condition. None and a function choose among the `boundary` nodes."""
    if given is None or callable(given):
        nodes = np.unique(boundary)
        if given is not None:
            nodes = nodes[checked(f"{name} nodes", given(mesh.points[nodes]), nodes.shape) != 0]
    else:
        nodes = np.atleast_1d(unmasked(f"{name} nodes", given))
        if nodes.dtype == bool and nodes.shape == (len(mesh.points),):
            nodes = np.flatnonzero(nodes)
    if not nodes.size:
        raise InputError(f"The {name} condition has no nodes. A closed surface has no boundary.")
    if (
        nodes.ndim != 1
        or nodes.dtype.kind not in "iuf"
        or not np.isin(nodes, np.arange(len(mesh.points))).all()
    ):
        raise InputError(
            f"{name} nodes must be node numbers from 0 to {len(mesh.points) - 1}, or a mask of all "
            "nodes."
        )
    return nodes.astype(np.int64)


def by_node(mesh: AnyMesh, nodes: np.ndarray, name: str, given: Coefficient) -> Coefficient:
    """A function as it is, and anything else as one value for each node of the mesh."""
    if callable(given):
        return given
    values, full = numbers(name, given), np.zeros(len(mesh.points))
    if values.shape not in ((), nodes.shape, full.shape):
        raise InputError(
            f"{name} have shape {values.shape}. Give one, or one for each of the {len(nodes)} "
            "nodes."
        )
    full[nodes] = values if values.shape in ((), nodes.shape) else values[nodes]
    return full


def _at_unknowns(space: Space, unknowns: np.ndarray, values: Any) -> np.ndarray:
    found = (
        values(space.points[unknowns]) if callable(values) else space.from_nodes(values)[unknowns]
    )
    return checked("Dirichlet values", found, (), unknowns.shape)
