"""The maximum mean discrepancy of groups, or of a trait's ends (section 7.2.1)."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist, pdist

from fcpca.errors import InputError
from fcpca.models.groups.design import Design
from fcpca.models.groups.labels import pairs
from fcpca.models.groups.linear import LinearModel, Rearranged, Rearrangements
from fcpca.models.groups.permutation import (
    ENTRIES_PER_BATCH,
    Draws,
    Null,
    rearranged_statistics,
    schemes,
)
from fcpca.models.groups.procedure import Ends, Scheme

MOST_EXACT, LANDMARKS = 2000, 500  # observations


def ends_of(design: Design, extremes: float) -> tuple[Design, Ends]:
    """The trait's bottom and top as two groups. Within people, each person has their own."""
    n = len(design)
    count = int(extremes) if extremes >= 1 else max(2, int(extremes * n))
    if not 2 <= count <= n // 2:
        raise InputError(
            f"The trait's top and bottom need between 2 and half of the {n} values each; extremes "
            f"is {extremes!r}."
        )
    if design.kind == "within":
        side, count_of_all = np.full(n, -1), 0
        order = np.argsort(design.owners, kind="stable")
        for own in np.split(order, np.bincount(design.owners).cumsum()[:-1]):
            if np.ptp(design.variable[own]) > 0:
                share = max(1, len(own) * count // n)
                side[own], count_of_all = _sides(design.variable[own], share), count_of_all + share
        cells, count = pairs(design.owners, side), count_of_all
    else:
        side, cells = _sides(design.variable, count), np.arange(n)
    groups = replace(design, variable=side, labels=("bottom", "top"))
    ends = Ends(int(np.sum(side == 0)), int(np.sum(side == 1)), count)
    return groups.merged(np.where(side < 0, -1, cells)), ends


def _sides(trait: np.ndarray, count: int) -> np.ndarray:
    """0 for the bottom, 1 for the top, -1 between them. Ties at one cut are all kept."""
    low, high = np.sort(trait)[[count - 1, -count]]
    if low < high:
        return np.select([trait <= low, trait >= high], [0, 1], -1)
    if min(np.sum(trait < low), np.sum(trait > high)) >= 2:  # one tied value spans both cuts
        return np.select([trait < low, trait > high], [0, 1], -1)
    # Most values are the same: they join the side that would else be smaller.
    return (trait >= high if (trait < low).sum() >= (trait > high).sum() else trait > high) * 1


def equally_noisy(design: Design) -> tuple[Design, int | None]:
    """If the groups' observations average unequal numbers of units, keep the first few of each.

    A mean of more runs is less noisy, which the MMD would report as a difference. Returns the
    design, and how many units each observation kept, if any were dropped.
    """
    averaging = design.averaging.sorted_indices()
    counts, model = np.diff(averaging.indptr), LinearModel(design)
    if design.kind == "within" and len(design.labels) == 2:
        return design, None  # a difference of two means is symmetric, whatever their noise
    noise = averaging.power(2).sum(axis=1)
    if not follows_variable(model, noise):
        return design, None
    kept = int(counts.min())
    units = averaging.indices[averaging.indptr[:-1, None] + np.arange(kept)].ravel()
    entries = np.full(len(units), 1 / kept), (np.arange(len(units)) // kept, units)
    return replace(design, averaging=sparse.csr_array(entries, shape=averaging.shape)), kept


def follows_variable(model: LinearModel, values: np.ndarray) -> bool:
    """Whether the variable explains over twice the share of (n,) values that chance would."""
    r2 = model.r2(model.residuals(values[:, None]))[0]
    return bool(r2 * model.design.n_clusters > 2 * len(model.basis))


def mmd_schemes(design: Design) -> tuple[Scheme, ...]:
    """People are exchangeable under this null, unless their spread follows a covariate."""
    if design.kind != "between":
        return ("sign flips",)
    return schemes(design) if design.nuisance.size else ("permutations",)


def mmd_test(model: LinearModel, values: np.ndarray, draws: Draws) -> tuple[float, Null]:
    """The kernel's between-group sum of squares for (n, K) values, and the test's draws.

    For two groups that is n1 n2 / n times the biased MMD² of Gretton et al.
    """
    design = model.design
    features = model.residuals(_kernel_features(model.residuals(values), draws.random_state))

    def permuted(how: Rearrangements) -> np.ndarray:
        """What the nuisance leaves of the groups is permuted and adjusted again (Smith)."""
        basis = how.of(model.basis)
        rows = basis.reshape(-1, len(design))
        effects = (rows @ features).reshape(*basis.shape[:2], -1)
        lost = (rows @ model.span.T).reshape(*basis.shape[:2], -1)
        sizes, axes = np.linalg.eigh(np.eye(len(model.basis)) - lost @ lost.mT)
        along = np.sum((axes.mT @ effects) ** 2, axis=2)
        return np.sum(along / np.where(sizes > 1e-12, sizes, np.inf), axis=1)

    observed, null = permuted(Rearrangements()), Null()
    for scheme in mmd_schemes(design):
        if scheme == "permutations":
            size = ENTRIES_PER_BATCH // (model.sandwich.rows * len(design))
            batches = draws.batches(design, scheme, size)
            null[scheme] = np.concatenate([observed, *map(permuted, batches)])
        else:
            null |= rearranged_statistics(model, features, Rearranged.ratio, (scheme,), draws)
    return float(observed[0]), null


def _kernel_features(points: np.ndarray, random_state: int) -> np.ndarray:
    """(n, m) rows whose inner products are a Gaussian kernel as wide as the median distance.

    For many points it is the kernel's part that some of them span (Nyström). They are chosen
    without sight of the groups, so the test stays valid.
    """
    landmarks = points
    if len(points) > MOST_EXACT:
        landmarks = np.random.default_rng(random_state).choice(points, LANDMARKS, replace=False)
    distances = pdist(landmarks)
    if not distances.any():
        raise InputError("The scores do not vary, so there is nothing to compare.")
    scale = -0.5 / np.median(distances[distances > 0]) ** 2
    sizes, axes = np.linalg.eigh(np.exp(scale * cdist(landmarks, landmarks, "sqeuclidean")))
    axes, roots = axes[:, sizes > 1e-11], np.sqrt(sizes[sizes > 1e-11])
    if landmarks is points:
        return axes * roots
    return np.exp(scale * cdist(points, landmarks, "sqeuclidean")) @ (axes / roots)
