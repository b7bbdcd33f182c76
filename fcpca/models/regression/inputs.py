"""From the arguments of `smooth` to observations."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fcpca.arguments import finite_matrix, numbers
from fcpca.errors import InputError
from fcpca.fem.forms import region_means
from fcpca.fem.space import Space
from fcpca.models.regression.families import Family
from fcpca.models.regression.problem import AnySpace, Observations


def observations(
    space: AnySpace,
    values: np.ndarray,
    locations: ArrayLike | None,
    regions: ArrayLike | None,
    covariates: ArrayLike | None,
    family: Family,
    snap: float | None,
    areal: str,
) -> Observations:
    """`values` is (times, places), with NaN where missing."""
    if areal not in ("mean", "integral"):
        raise InputError(f"areal must be 'mean' or 'integral', not {areal!r}.")
    if areal == "integral" and (regions is None or family.name == "binomial"):
        raise InputError("areal 'integral' needs regions, and a family other than binomial.")
    basis, weights, places = _basis(space, locations, regions, snap)
    if values.shape[1] != basis.shape[0]:
        entries = "entries a time" if len(values) > 1 else "entries"
        raise InputError(f"values has {values.shape[1]} {entries} for {basis.shape[0]} {places}.")
    observed = ~np.isnan(values) & (weights > 0)
    if not observed.any():
        raise InputError("values holds no data: every entry is NaN.")
    family.check(values[observed])
    columns = (
        np.empty((0, *values.shape))
        if covariates is None
        else checked_covariates(covariates, observed)
    )
    # An integral is the mean times the measure. A linear model's covariates add to the integral.
    exposure = weights if areal == "integral" else np.ones(len(weights))
    means = values / exposure
    return Observations(
        basis,
        np.where(observed, means, means[observed].mean()),
        observed * weights,
        columns / exposure if family.is_gaussian else columns,
        exposure,
    )


def checked_covariates(covariates: ArrayLike, observed: np.ndarray) -> np.ndarray:
    """(q, m, n) from (n,), (n, q), (m, n), (m, n, q) or (m · n, q), zero where unobserved."""
    array, (m, n) = numbers("covariates", covariates), observed.shape
    if array.shape in ((n,), (m, n)) and (m != n or array.ndim == 1):
        array = array[..., None]
    if array.ndim == 2 and len(array) == m * n:
        array = array.reshape(m, n, -1)
    if array.shape[:-1] not in ((n,), (m, n)):
        expected = f"({n}, q) or ({m}, {n}, q)" if m > 1 else f"({n}, q)"
        raise InputError(f"covariates must have shape {expected}, not {np.shape(covariates)}.")
    by_covariate = np.where(
        observed, np.moveaxis(np.broadcast_to(array, (m, n, array.shape[-1])), -1, 0), 0
    )
    if not np.isfinite(by_covariate).all():
        raise InputError(
            "covariates must be finite wherever there is a value. Set those values to NaN to drop "
            "them."
        )
    return by_covariate.astype(float)


def _basis(
    space: AnySpace, locations: ArrayLike | None, regions: ArrayLike | None, snap: float | None
) -> tuple[sparse.csr_array, np.ndarray, str]:
    """Ψ, the weight of each of its rows, and what they are."""
    mesh = space.mesh
    if locations is not None and regions is not None:
        raise InputError("Give locations or regions, not both.")
    if regions is not None:
        count, kind = (
            (len(space.mesh.cells), "cells") if isinstance(space, Space) else (space.size, "nodes")
        )
        labels = numbers("regions", regions)
        if labels.shape != (count,) or (labels != labels.round()).any() or labels.min() < -1:
            raise InputError(
                f"regions must be a region number, or -1 for none, for each of the {count} {kind}."
            )
        present = np.unique(labels[labels >= 0])
        if not len(present) or present[-1] != len(present) - 1:
            raise InputError(
                "regions must be numbered from 0 without gaps, as values is, and none may be empty."
            )
        if isinstance(space, Space):
            return *region_means(space, labels.astype(np.int64)), "regions"
        return *space.region_means(labels.astype(np.int64)), "regions"
    if locations is not None:
        points = finite_matrix("locations", locations, mesh.points.shape[1])
        return space.basis_at(points, snap), np.ones(len(points)), "locations"
    nodes = np.arange(len(mesh.points))
    in_a_cell = np.isin(nodes, space.mesh.cells if isinstance(space, Space) else nodes)
    return sparse.eye_array(len(nodes), space.size, format="csr"), in_a_cell.astype(float), "nodes"
