"""The first time of the parabolic model: a given state, or a smoothing of its own."""

import warnings
from dataclasses import replace

import numpy as np

from fcpca.arguments import checked
from fcpca.errors import InputError
from fcpca.fem.operator import Operator
from fcpca.fem.pde import Coefficient
from fcpca.models.regression.families import Family
from fcpca.models.regression.fitting import Fitter
from fcpca.models.regression.problem import AnySpace, Observations, Problem
from fcpca.models.regression.search import choose
from fcpca.models.regression.time_models import (
    Static,
)


def initial_state(space: AnySpace, initial: Coefficient) -> np.ndarray:
    """(unknowns,) from a number, one for each node, or a function of points."""
    count = space.size if callable(initial) else len(space.mesh.points)
    given = initial(space.points) if callable(initial) else initial
    state = checked("initial", given, (), (count,))
    state = np.broadcast_to(state, count)
    return state if callable(initial) else space.from_nodes(state)


def first_smoothing(
    space: AnySpace, operator: Operator, data: Observations, family: Family, random_state: int
) -> float | None:
    """The λ that GCV gives the first time's data alone, if they suffice to choose one."""
    used = data.weights[0] > 0
    if not used.any():
        return None
    varying = np.ptp(data.covariates[:, 0, used], axis=1) > 0
    first = replace(
        data,
        values=data.values[:1],
        weights=data.weights[:1],
        covariates=data.covariates[varying, :1],
    )
    try:
        with warnings.catch_warnings(action="ignore"):
            family.check(first.values[0, used])
            return choose(
                Fitter(Problem(space, operator, first, Static(), family), random_state), "gcv", 1.0
            )[0]
    except InputError:
        return None
