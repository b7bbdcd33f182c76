"""A regression problem as the solver takes it: Dirichlet unknowns eliminated, and identifiable."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fcpca.errors import InputError, listing, warn
from fcpca.fem.compound_space import CompoundSpace
from fcpca.fem.operator import Operator
from fcpca.fem.space import Space
from fcpca.fem.spacetime import SpaceTerms, TimeTerms
from fcpca.fem.topology import pieces
from fcpca.models.regression.families import Family
from fcpca.models.regression.time_models import TimeModel
from fcpca.widths import Width

COLLINEAR = 1e-7  # of a covariate's norm

AnySpace = Space | CompoundSpace


@dataclass(frozen=True)
class Observations:
    """m times by n places. A missing value has zero weight, and harmless numbers in its place."""

    basis: sparse.csr_array  # Ψ, (n, unknowns)
    values: np.ndarray  # (m, n)
    weights: np.ndarray  # (m, n)
    covariates: np.ndarray  # (q, m, n)
    exposure: np.ndarray  # (n,): what the given values were divided by, to make totals into means

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.weights))


class Problem:
    def __init__(
        self,
        space: AnySpace,
        operator: Operator,
        data: Observations,
        time: TimeModel,
        family: Family,
    ) -> None:
        self.space, self.operator, self.data = space, operator, data
        self.time, self.family = time, family
        self.lift = np.nan_to_num(operator.fixed)
        self.offset = data.basis @ self.lift

        membership, is_floating, has_data = self._pieces()
        # Nothing determines the level of a piece that has neither data nor a condition.
        self.undetermined = (membership @ (is_floating & ~has_data) > 0) & np.isnan(operator.fixed)
        self.free = np.flatnonzero(np.isnan(operator.fixed) & ~self.undetermined)
        if not len(self.free):
            raise InputError(
                "Nothing is left to estimate: the Dirichlet conditions fix every node."
            )
        is_lost = self.undetermined & (operator.mass.diagonal() > 0)
        if lost := int(is_lost[: len(space.mesh.points)].sum()):
            warn(
                f"{lost:,} nodes are in pieces of the mesh that have no data. The field is NaN "
                "there."
            )
        self.terms = SpaceTerms(
            data.basis[:, self.free],
            operator.matrix[self.free][:, self.free],
            operator.mass[self.free][:, self.free],
        )
        self._check_identifiable(data.basis @ membership[:, np.flatnonzero(is_floating & has_data)])

    @property
    def density(self) -> float:
        """The data's weight per unit measure, over all times, if the field were constant."""
        weights = self.data.weights
        if not self.family.is_gaussian:
            mean = np.average(self.data.values, weights=weights)
            level = self.family.link.of_mean(np.full(1, mean))
            weights = weights * self.family.working(level, level)[1]
        return float(weights.sum() / self.operator.mass.sum())

    def smoothing_at(self, width: Width) -> float:
        """The λ with which the Laplacian smooths by this width, where there are data."""
        observed = np.mean(self.data.weights.any(axis=0))
        return float(width.length_scale**4 * self.density / observed / self.time.total_weight)

    def forcing(self, terms: TimeTerms, time_smoothing: float) -> np.ndarray:
        """U, (k, free unknowns): the load, less the misfit that the fixed values already cause."""
        operator = self.operator
        steady = np.outer(terms.steady.sum(axis=1), operator.load - operator.matrix @ self.lift)
        change = self.time.initial_pull(time_smoothing) - np.outer(
            terms.rate.sum(axis=1), self.lift
        )
        return (steady + change @ operator.mass)[:, self.free]

    def whole(self, coefficients: np.ndarray, fixed: bool = True) -> np.ndarray:
        """(..., free) as (..., unknowns), with the Dirichlet values or with zeros for them."""
        full = np.tile(
            np.where(self.undetermined, np.nan, self.lift * fixed), (*coefficients.shape[:-1], 1)
        )
        full[..., self.free] = coefficients
        return full

    def _pieces(self) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """Each piece's unknowns, whether a constant on it is free, and if it has data."""
        operator, piece = self.operator, self.space.from_nodes(pieces(self.space.mesh)).astype(int)
        membership = sparse.csr_array((np.ones(len(piece)), (np.arange(len(piece)), piece)))
        is_anchored = np.abs(operator.matrix.sum(axis=1)) > 1e-11 * abs(operator.matrix).sum(axis=1)
        is_floating = (is_anchored | np.isfinite(operator.fixed)) @ membership == 0
        if not self.time.unpenalised.size:  # an initial state anchors every piece that has cells
            is_floating &= operator.mass.diagonal() @ membership == 0
        has_data = self.data.weights.sum(axis=0) @ abs(self.data.basis) @ membership > 0
        return membership, is_floating, has_data & (operator.mass.diagonal() @ membership > 0)

    def _check_identifiable(self, constants: sparse.csr_array) -> None:
        """`constants` is (n, pieces): how the data see a constant on each floating piece."""
        data, root = self.data, np.sqrt(self.data.weights.ravel())
        free = sparse.diags_array(root) @ sparse.kron(
            sparse.csr_array(self.time.unpenalised), constants
        )
        gram = (free.T @ free).toarray()
        sizes = np.sqrt(np.maximum(gram.diagonal(), np.finfo(float).tiny))
        if gram.size and np.linalg.eigvalsh(gram / np.outer(sizes, sizes))[0] < COLLINEAR**2:
            raise InputError(
                "The data do not determine the field: each piece of the mesh needs an observation "
                "of its own, and at two times in the separable model."
            )
        if data.count <= len(gram) + len(data.covariates):
            raise InputError(f"{data.count} observations are too few to fit this model.")
        if not len(data.covariates):
            return
        columns = (data.covariates.reshape(len(data.covariates), -1) * root).T
        columns = columns / np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
        beyond_field = columns - free @ np.linalg.solve(gram, free.T @ columns)
        for matrix, cause in [
            (columns, "with each other, or zero. Drop one"),
            (
                beyond_field,
                "with what the penalty leaves free, such as a constant. Drop any constant "
                "(intercept) column: the field holds the level",
            ),
        ]:
            _, strengths, directions = np.linalg.svd(matrix, full_matrices=False)
            if strengths[-1] < COLLINEAR:
                involved = np.flatnonzero(np.abs(directions[-1]) > 1e-3)
                raise InputError(
                    f"The covariates in columns {listing(involved)} (0-based) are collinear "
                    f"{cause}."
                )
