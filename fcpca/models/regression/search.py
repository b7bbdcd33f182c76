"""Choosing λ in space, in time or both, by GCV or K-fold cross-validation."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from fcpca.errors import InputError, warn
from fcpca.models.regression.fitting import Fitter, NotConverged
from fcpca.models.regression.problem import Problem

FOLDS = 5
HELD_OUT_WEIGHT = 1e-12  # not zero, so that every fold still determines every piece of the mesh
STEPS = (1.0, 0.5, 0.25, 0.125)  # decades
SCAN = (-2, -1, 1, 2)

Place = tuple[float, ...]
"""log10 of λ in space and in time."""


@dataclass(frozen=True)
class SearchRange:
    name: str
    start: float
    low: float
    high: float


def choose(
    fitter: Fitter, smoothing: str | float, time_smoothing: str | float
) -> tuple[float, float, dict[Place, float]]:
    """Both λ, and the criterion at each pair that was tried. A number stays as it is."""
    given = smoothing, time_smoothing
    rules = {value for value in given if isinstance(value, str)}
    if not rules:
        return float(smoothing), float(time_smoothing), {}
    if len(rules) > 1:
        raise InputError("smoothing and time_smoothing must be chosen by the same rule.")
    axes = [
        axis if isinstance(value, str) else SearchRange(axis.name, *[float(np.log10(value))] * 3)
        for axis, value in zip(_natural_axes(fitter.problem), given, strict=True)
    ]
    criterion = (
        _cross_validation(fitter) if "cv" in rules else lambda pair: fitter.gcv(fitter.fit(*pair))
    )

    def loss(place: Place) -> float:
        try:
            return criterion(10 ** np.array(place))
        except NotConverged:
            return np.inf

    # A binomial's GCV falls again towards an exact fit, so other families only descend.
    losses = _minimise(loss, axes, scan=fitter.problem.family.is_gaussian)
    best = min(losses, key=losses.__getitem__)
    if not np.isfinite(losses[best]):
        fitter.fit(*10 ** np.array(best))  # raises the reason, if it is one of convergence
        raise InputError("There are too few observations to choose λ. Give smoothing as a number.")
    for axis, at in zip(axes, best, strict=True):
        if axis.low < axis.high and at in (axis.low, axis.high):
            warn(
                f"The search for {axis.name} stopped at its "
                f"{'lower' if at == axis.low else 'upper'} bound, {10**at:.3g}. The data do not "
                "settle it, so look at the result, or set it yourself."
            )
    chosen = [
        10**at if isinstance(value, str) else value for at, value in zip(best, given, strict=True)
    ]
    return (
        chosen[0],
        chosen[1],
        {tuple(10**at for at in place): value for place, value in sorted(losses.items())},
    )


def _cross_validation(fitter: Fitter) -> Callable[[np.ndarray], float]:
    """The mean held-out deviance."""
    data = fitter.problem.data
    fold = np.full(data.weights.shape, -1)
    fold[data.weights > 0] = (
        np.random.default_rng(fitter.random_state).permutation(data.count) % FOLDS
    )

    def held_out(pair: np.ndarray, number: int) -> float:
        training = data.weights * np.where(fold == number, HELD_OUT_WEIGHT, 1)
        return fitter.deviance(
            fitter.fit(pair[0], pair[1], training).predictor, data.weights * (fold == number)
        )

    return lambda pair: (
        sum(held_out(pair, number) for number in range(min(FOLDS, data.count))) / data.count
    )


def _natural_axes(problem: Problem) -> tuple[SearchRange, SearchRange]:
    """Where each penalty begins to matter, judged by the traces of its terms and the data's."""
    space, time, density = problem.terms, problem.time.terms(1.0, 1.0), problem.density
    mass = space.mass.diagonal()
    # Medians, since a few slivers dominate any sum.
    roughness = np.median(space.operator.multiply(space.operator).T @ (1 / mass) / mass)
    # At `finest` the penalty halves the mesh's shortest waves; `span` more decades flatten it all.
    finest = np.log10(density / (roughness * problem.time.total_weight))
    span = 4 * np.log10(
        np.linalg.norm(np.ptp(problem.space.points, axis=0)) / problem.space.spacing
    )
    start = finest + (min(3, span / 2) if problem.family.is_gaussian else 0.75 * span)
    in_space = SearchRange("smoothing", round(start), round(finest - 3), round(finest + span + 4))

    m = len(problem.time.times)
    if time.curvature.any():
        finest = np.log10(density / m / np.median(time.curvature.diagonal()))
        return in_space, SearchRange(
            "time_smoothing",
            round(finest + 1),
            round(finest - 4),
            round(finest + 4 * np.log10(m) + 4),
        )
    # The rate of change balances the spatial operator on waves of middling length.
    balance = round(np.log10(np.sqrt(roughness) / (np.abs(time.rate).max() or 1)) - span / 4)
    return in_space, SearchRange("time_smoothing", balance, balance - 6, balance + 6)


def _minimise(
    loss: Callable[[Place], float], axes: list[SearchRange], scan: bool
) -> dict[Place, float]:
    """A compass search: it strides for as long as it gains, so its range widens by itself."""
    losses: dict[Place, float] = {}
    low, high = [axis.low for axis in axes], [axis.high for axis in axes]

    def tried(origin: Place, move: np.ndarray) -> Place:
        place = tuple(map(float, np.clip(origin + move, low, high)))
        if place not in losses:
            losses[place] = loss(place)
        return place

    best = tried(tuple(axis.start for axis in axes), np.zeros(len(axes)))
    if scan:
        for direction in np.eye(len(axes)):
            along = [tried(best, decades * direction) for decades in SCAN]
            best = min([best, *along], key=losses.__getitem__)
    # Diagonal moves come last; they follow the valleys in which the two penalties trade off.
    moves = sorted(
        (np.array(move) for move in product((1, -1, 0), repeat=len(axes)) if any(move)),
        key=np.count_nonzero,
    )
    for step in STEPS:
        while better := next(
            (p for move in moves if losses[p := tried(best, step * move)] < losses[best]), None
        ):
            best = better
    return losses
