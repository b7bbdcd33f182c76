"""The differential equation that a penalty pulls a field towards, and its boundary conditions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

Coefficient = ArrayLike | Callable[[np.ndarray], ArrayLike]
"""A constant; an array with a first axis of nodes or of cells; or a function of (n, d) points."""

Nodes = ArrayLike | Callable[[np.ndarray], ArrayLike] | None
"""Node numbers; a mask of the nodes; a function that marks (n, d) boundary points; or None for
the whole boundary."""


@dataclass(frozen=True)
class PDE:
    """−div(K ∇f) + b · ∇f + c f = u, in the mesh's d coordinates and length unit.

    Parameters
    ----------
    diffusion
        K: a positive number or a symmetric positive definite (d, d) tensor. By default 1.
    transport
        b: a (d,) vector. By default 0.
    reaction
        c, not negative.
    forcing
        u.

    Each is a constant, an array of one per node or per cell, or a function that takes (n, d)
    points and returns one per point.
    """

    diffusion: Coefficient | None = None
    transport: Coefficient | None = None
    reaction: Coefficient = 0
    forcing: Coefficient = 0


@dataclass(frozen=True)
class Dirichlet:
    """f = `values` at `nodes`.

    `nodes` are node numbers, a mask, a function that marks (n, d) boundary points, or None for the
    whole boundary. `values` is a number, one per listed node, one per mesh node, or a function of
    (n, d) points.
    """

    nodes: Nodes = None
    values: Coefficient = 0


@dataclass(frozen=True)
class Neumann:
    """K ∇f · ν = `values` on the boundary facets whose corners are all among `nodes`.

    ν is the outward normal. The arguments are as for Dirichlet. Zero flux holds wherever no
    condition is given.
    """

    nodes: Nodes = None
    values: Coefficient = 0


@dataclass(frozen=True)
class Robin:
    """K ∇f · ν + `coefficient` · f = `values`, on facets chosen as for Neumann."""

    nodes: Nodes = None
    values: Coefficient = 0
    coefficient: Coefficient = 1


Condition = Dirichlet | Neumann | Robin
