"""`smooth` and `smooth_time`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fcpca.arguments import checked, positive_numbers
from fcpca.errors import InputError, listing
from fcpca.fem.compound import AnyMesh, Compound, require_mesh
from fcpca.fem.compound_space import CompoundSpace, discretise_compound
from fcpca.fem.operator import Operator, discretise
from fcpca.fem.pde import PDE, Coefficient, Condition
from fcpca.fem.space import Space
from fcpca.models.regression.families import Family
from fcpca.models.regression.fitting import Fitter
from fcpca.models.regression.initial import first_smoothing, initial_state
from fcpca.models.regression.inputs import observations
from fcpca.models.regression.problem import AnySpace, Problem
from fcpca.models.regression.result import SmoothFit
from fcpca.models.regression.search import choose
from fcpca.models.regression.time_models import (
    Parabolic,
    Separable,
    Static,
    TimeModel,
    checked_times,
)
from fcpca.models.regression.uncertainty import NOISES
from fcpca.widths import Width


def smooth(
    mesh: AnyMesh,
    values: ArrayLike,
    smoothing: str | float = "gcv",
    locations: ArrayLike | None = None,
    regions: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    pde: PDE | None = None,
    boundary: Sequence[Condition] | Condition | None = None,
    family: str = "gaussian",
    order: int = 1,
    *,
    link: str | None = None,
    snap: float | None = None,
    areal: str = "mean",
    noise: str = "auto",
    random_state: int = 0,
) -> SmoothFit:
    """Fit g(E z) = xᵀβ + f, minimising deviance + λ ∫ (Lf − u)² (Sangalli 2021).

    Parameters
    ----------
    mesh
        A plane, surface or volume with N nodes in d coordinates.
    values : (n,)
        At the nodes, the `locations` or the `regions`. NaN marks a missing value.
    smoothing
        λ; a FWHM such as "8 mm"; "gcv"; or "cv" for five-fold cross-validation.
    locations : (n, d), optional
        Scattered points in the mesh's frame. Points near a surface are projected on it.
    regions : (cells,), optional
        Each cell's region, from 0, or -1 for none. Values then belong to the regions: see `areal`.
    covariates : (n, q), optional
        Without an intercept: the field holds the level.
    pde
        L and u. By default the Laplacian, and 0.
    boundary
        Dirichlet, Neumann and Robin conditions. Zero flux holds wherever none is given.
    family, link
        "gaussian", "binomial" (logit), "poisson" (log) or "gamma" (log, or "inverse" for 1/μ).
    order
        1 for linear elements, 2 for quadratic.
    snap
        Locations up to this far outside the mesh move to its nearest point. Others are refused.
    areal
        "mean": values are means over the regions, and are weighted by the regions' measures.
        "integral": they are totals, whose variance grows with the measure. A log link then
        models the total per unit measure.
    noise
        "independent" gives the paper's standard errors, and "correlated" ones that allow for
        correlated noise and unequal variances. "auto" lets the residuals decide.
    random_state
        Seeds the folds, and the estimates of edf and standard errors in large problems.
    """
    array = checked("values", values, missing=True)
    if array.ndim != 1:
        raise InputError(
            f"values must be one-dimensional, not of shape {array.shape}. For times, use "
            "smooth_time."
        )
    space, operator = _discretised(mesh, order, pde, boundary)
    response = Family.named(family, link)
    data = observations(space, array[None], locations, regions, covariates, response, snap, areal)
    problem = Problem(space, operator, data, Static(), response)
    return _fit(problem, _in_space(smoothing, problem, pde), 1.0, noise, random_state)


def smooth_time(
    mesh: AnyMesh,
    values: ArrayLike,
    times: ArrayLike,
    model: str = "separable",
    smoothing: str | float = "gcv",
    time_smoothing: str | float = "gcv",
    initial: Coefficient | None = None,
    *,
    locations: ArrayLike | None = None,
    regions: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    pde: PDE | None = None,
    boundary: Sequence[Condition] | Condition | None = None,
    family: str = "gaussian",
    order: int = 1,
    link: str | None = None,
    snap: float | None = None,
    areal: str = "mean",
    noise: str = "auto",
    random_state: int = 0,
) -> SmoothFit:
    """Fit a field in space and time. Other arguments are as in `smooth`.

    Parameters
    ----------
    values : (m, n)
        One row for each observed time. NaN marks a missing value.
    times : (m,), (m + 1,) or (m, 2)
        Increasing. With `initial`, the initial state's time comes first. Two columns hold the
        starts and ends of intervals: values are then means over them, weighted by their lengths,
        and `initial` is at the first start, unless a first row holds its time twice.
    model
        "separable" penalises λs ∫∫ (Lf − u)² + λt ∫∫ (∂²f/∂t²)².
        "parabolic" penalises λs ∫ (λt ∂f/∂t + Lf − u)² at each step of implicit Euler,
        weighted by the step's length over the mean length.
    smoothing, time_smoothing
        λs and λt: each a number, "gcv" or "cv". λs may also be a FWHM such as "8 mm".
    initial
        For the parabolic model, the state at times[0]: a number, one per node, or a function of
        points. By default the state at the first observed time is estimated with the rest.
    covariates : (m, n, q), or (n, q) if they do not change in time
    """
    array = checked("values", values, ("times", "places"), missing=True)
    if model not in ("separable", "parabolic"):
        raise InputError(f"model must be 'separable' or 'parabolic', not {model!r}.")
    if initial is not None and model != "parabolic":
        raise InputError("Only the parabolic model takes an initial state.")
    bounds, start = checked_times(times, len(array), initial is not None)
    space, operator = _discretised(mesh, order, pde, boundary)
    response = Family.named(family, link)
    data = observations(space, array, locations, regions, covariates, response, snap, areal)
    if (lengths := np.diff(bounds)).any():
        data = replace(data, weights=data.weights * lengths / lengths.mean())

    time: TimeModel
    if model == "separable":
        time = Separable(bounds)
    elif initial is None:
        first = first_smoothing(space, operator, data, response, random_state)
        time = Parabolic(bounds, first_smoothing=first)
    else:
        time = Parabolic(bounds, start, initial_state(space, initial))
    problem = Problem(space, operator, data, time, response)
    return _fit(problem, _in_space(smoothing, problem, pde), time_smoothing, noise, random_state)


def _discretised(
    mesh: AnyMesh, order: int, pde: PDE | None, boundary: Sequence[Condition] | Condition | None
) -> tuple[AnySpace, Operator]:
    require_mesh(mesh)
    if boundary is None:
        boundary = []
    conditions = list(boundary) if isinstance(boundary, Sequence) else [boundary]
    if order not in (1, 2):
        raise InputError(f"order must be 1 or 2, not {order!r}.")
    if not isinstance(pde, PDE | None) or not all(
        isinstance(item, Condition) for item in conditions
    ):
        raise InputError(
            "pde must be an fcpca.PDE, and boundary a list of Dirichlet, Neumann and Robin."
        )
    if isinstance(mesh, Compound):
        return CompoundSpace(mesh, order), discretise_compound(mesh, pde or PDE(), conditions)
    space = Space(mesh, order)
    return space, discretise(space, pde or PDE(), conditions)


def _in_space(smoothing: str | float, problem: Problem, pde: PDE | None) -> str | float:
    """The λ of a width, and anything else as it is."""
    width = Width.read(smoothing) if isinstance(smoothing, str) else None
    if width is None:
        return smoothing
    pde = pde or PDE()
    has_reaction = callable(pde.reaction) or np.count_nonzero(pde.reaction)
    if pde.diffusion is not None or pde.transport is not None or has_reaction:
        raise InputError(
            f"smoothing cannot be {width} with a diffusion, transport or reaction, which change "
            f"the width. Give λ as a number. Without them it is {problem.smoothing_at(width):.3g}."
        )
    return problem.smoothing_at(width)


def _fit(
    problem: Problem,
    smoothing: str | float,
    time_smoothing: str | float,
    noise: str,
    random_state: int,
) -> SmoothFit:
    if noise not in NOISES:
        raise InputError(f"noise must be one of {listing(NOISES)}, not {noise!r}.")
    fitter = Fitter(problem, random_state)
    in_space, in_time, criteria = choose(
        fitter, _rule("smoothing", smoothing), _rule("time_smoothing", time_smoothing)
    )
    return SmoothFit(fitter, fitter.fit(in_space, in_time), criteria, noise)


def _rule(name: str, given: str | float) -> str | float:
    if isinstance(given, str) and given in ("gcv", "cv"):
        return given
    if isinstance(given, str) or np.size(given) != 1:
        width = "a width such as '8 mm', " if name == "smoothing" else ""
        raise InputError(
            f"{name} must be {width}'gcv', 'cv' or one positive number, not {given!r}."
        )
    return positive_numbers(name, given)[0]
