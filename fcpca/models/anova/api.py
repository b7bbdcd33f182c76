"""`fanova`."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from fcpca.errors import InputError, listing
from fcpca.fem.assembly import mass_matrix
from fcpca.fem.mesh import Mesh
from fcpca.fem.topology import observed_part
from fcpca.models.anova import projections
from fcpca.models.anova.ar1 import Autoregression
from fcpca.models.anova.directions import Residuals, covariance_directions, laplacian_directions
from fcpca.models.anova.estimation import estimate
from fcpca.models.checks import finite_matrix, matrix, numbers, require_mesh

BASES = ("covariance", "dirichlet", "neumann")
FEWEST_DOF = 8
NODES_PER_BATCH = 2048


@dataclass(frozen=True)
class FanovaResult:
    """Maps are NaN at nodes that lack data in some frame, and at nodes left without a cell."""

    beta: np.ndarray
    """(p, nodes): the effect maps."""
    contrast_maps: np.ndarray
    """(r, nodes): the contrast times beta."""
    p_value: float
    """For the contrast, combined over the random projections."""
    p_values: np.ndarray
    """(projections,)"""
    statistics: np.ndarray
    """(projections,): χ² with r degrees of freedom if the covariance is known."""
    length_scales: np.ndarray
    """(projections,): each random field's correlation length, in the mesh's unit."""
    autocorrelation: np.ndarray
    """(K,): at lag 1, in each direction of the basis."""
    remainder_autocorrelation: float
    """Pooled over what the directions leave. NaN if that is dropped."""
    explained: float
    """The directions' share of the residual variance."""
    sst: float
    sse: float
    ssr: float
    f: float
    """SSR / SSE, as in the paper. It describes the fit, and is no test."""


def fanova(
    mesh: Mesh,
    values: ArrayLike,
    design: ArrayLike,
    contrast: ArrayLike | None = None,
    *,
    runs: ArrayLike | None = None,
    basis: str = "covariance",
    truncation: float = 0.95,
    remainder: bool = True,
    covariance: ArrayLike | None = None,
    n_projections: int = 64,
    random_state: int = 0,
) -> FanovaResult:
    """Fit Y(t) = X(t) β + ε(t) with ε(t) = ρ ε(t − 1) + ν(t), where Y, β and ε are maps on a mesh.

    Parameters
    ----------
    values : (frames, nodes)
    design : (frames, p)
        Of full rank, with its own intercept.
    contrast : (r, p) or (p,)
        The null hypothesis is that contrast · β is zero everywhere. By default, that all p
        effects are equal.
    runs : (frames,), optional
        Each frame's run. Errors are independent wherever the label changes.
    basis
        The directions in which ρ is estimated: the eigenfunctions of the residual "covariance",
        or those of the Laplacian with "dirichlet" or "neumann" conditions.
    truncation
        The number of directions; or, if below 1, the share of residual variance that they hold.
    remainder
        Fit what the directions leave with one pooled ρ. If False it is dropped, as in the paper.
    covariance : (K, frames, frames), optional
        The errors' covariance in each of the first K directions of a Laplacian basis, if known.
        It replaces `truncation`, and the test is then the paper's χ².
    n_projections, random_state
        The random fields on which the contrast is tested.
    """
    settings = FanovaOptions(basis, truncation, remainder, n_projections, random_state)
    return analyse_contrasts(mesh, values, design, [contrast], runs, settings, covariance)[0]


@dataclass(frozen=True)
class FanovaOptions:
    basis: str
    truncation: float
    remainder: bool
    n_projections: int
    random_state: int

    def __post_init__(self) -> None:
        if self.basis not in BASES:
            raise InputError(f"basis must be one of {listing(BASES)}, not {self.basis!r}.")
        if not (0 < self.truncation < 1 or (self.truncation >= 1 and self.truncation % 1 == 0)):
            raise InputError(
                f"truncation must be a whole number, or a share below 1, not {self.truncation!r}."
            )
        if not isinstance(self.n_projections, Integral) or self.n_projections < 1:
            raise InputError(f"n_projections must be 1 or more, not {self.n_projections!r}.")


def analyse_contrasts(
    mesh: Mesh,
    values: ArrayLike,
    design: ArrayLike,
    contrasts: Sequence[ArrayLike | None],
    runs: ArrayLike | None,
    settings: FanovaOptions,
    covariance: ArrayLike | None = None,
) -> list[FanovaResult]:
    """One estimate, and a result for each contrast."""
    require_mesh(mesh)
    data, design = matrix("values", values, len(mesh.points)), finite_matrix("design", design)
    check_design(design, len(data))
    checked = [_checked_contrast(contrast, design.shape[1]) for contrast in contrasts]
    follows = _follows(runs, len(data))
    known = (
        None if covariance is None else _checked_covariance(covariance, len(data), settings.basis)
    )

    domain, nodes = observed_part(mesh, ~np.isnan(data.sum(axis=0)))
    model = Autoregression(design, follows)
    residuals = _ordinary_fit(model, data, nodes, domain)
    if settings.basis == "covariance":
        bases = covariance_directions(residuals, design, follows, settings.truncation)
    else:
        truncation = settings.truncation if known is None else len(known)
        directions, functions = laplacian_directions(
            residuals, domain, settings.basis == "dirichlet", truncation
        )
        bases = [directions]
    estimates = [estimate(residuals, basis, settings.remainder, known) for basis in bases]
    to_design = np.linalg.inv(model.span.T @ design)
    beta = np.full((design.shape[1], len(mesh.points)), np.nan)
    beta[:, nodes] = to_design @ np.mean([fit.effects for fit in estimates], axis=0)
    sst, sse, pooled = np.mean([(fit.sst, fit.sse, fit.remainder_rho) for fit in estimates], axis=0)

    spacing = (residuals.mass.sum() / len(nodes)) ** (1 / mesh.dimension)
    fields, lengths = projections.random_fields(
        domain.points, spacing, settings.n_projections, settings.random_state
    )
    weighted = fields @ residuals.mass
    if known is None:
        series = (weighted @ residuals.by_node).T + model.span @ residuals.effects @ weighted.T
    else:
        shares = weighted @ functions.T  # Λh is known only for fields within the directions' span
        series = (directions.series + model.span @ directions.effects) @ shares.T

    results = []
    for contrast in checked:
        if known is None:
            statistics, p_values, _ = projections.with_estimated_errors(
                model, series, contrast @ to_design
            )
        else:
            statistics, p_values = np.transpose(
                [
                    projections.with_known_errors(
                        model, own, np.tensordot(share**2, known, axes=1), contrast @ to_design
                    )
                    for own, share in zip(series.T, shares, strict=True)
                ]
            )
        results.append(
            FanovaResult(
                beta=beta,
                contrast_maps=contrast @ beta,
                p_value=projections.combined_p_value(p_values),
                p_values=p_values,
                statistics=statistics,
                length_scales=lengths,
                autocorrelation=np.mean([fit.rho for fit in estimates], axis=0),
                remainder_autocorrelation=float(pooled),
                explained=float(np.mean([basis.explained for basis in bases])),
                sst=float(sst),
                sse=float(sse),
                ssr=float(sst - sse),
                f=float((sst - sse) / sse),
            )
        )
    return results


def check_design(design: np.ndarray, n_frames: int, names: Sequence[str] | None = None) -> None:
    if len(design) != n_frames:
        raise InputError(f"design has {len(design)} rows for {n_frames} frames.")
    if n_frames < design.shape[1] + FEWEST_DOF:
        raise InputError(
            f"{n_frames} frames are too few for {design.shape[1]} regressors: at least "
            f"{design.shape[1] + FEWEST_DOF} are needed. Add runs, or use fewer regressors."
        )
    norms = np.linalg.norm(design, axis=0)
    _, strengths, mixes = np.linalg.svd(design / np.where(norms, norms, 1), full_matrices=False)
    if strengths[-1] < 1e-7:
        involved = [
            names[i] if names else i for i in np.flatnonzero(np.abs(mixes[-1]) > 1e-3).tolist()
        ]
        raise InputError(
            f"The design is rank-deficient: its columns {listing(involved)} are collinear or zero. "
            "Drop one."
        )


def _ordinary_fit(
    model: Autoregression, data: np.ndarray, nodes: np.ndarray, domain: Mesh
) -> Residuals:
    by_node, effects = (
        np.empty((len(nodes), len(data))),
        np.empty((model.span.shape[1], len(nodes))),
    )
    for start in range(0, len(nodes), NODES_PER_BATCH):
        batch = slice(start, start + NODES_PER_BATCH)
        block = data.take(nodes[batch], axis=1).astype(np.float64, copy=False)
        effects[:, batch] = model.span.T @ block
        by_node[batch] = (block - model.span @ effects[:, batch]).T
    if np.vdot(by_node, by_node) <= 1e-24 * np.vdot(effects, effects):
        raise InputError("The design fits the values exactly, so there are no errors to model.")
    return Residuals(model, effects, by_node, mass_matrix(domain))


def _follows(runs: ArrayLike | None, n_frames: int) -> np.ndarray:
    labels = np.zeros(n_frames) if runs is None else np.asarray(runs)
    if labels.shape != (n_frames,):
        raise InputError(f"runs needs one label for each of the {n_frames} frames.")
    return np.r_[False, labels[1:] == labels[:-1]]


def _checked_contrast(contrast: ArrayLike | None, p: int) -> np.ndarray:
    if contrast is None:
        if p < 2:
            raise InputError(
                "Testing that all effects are equal needs two or more. Give a contrast."
            )
        return np.column_stack([np.ones(p - 1), -np.eye(p - 1)])  # equation 17
    rows = finite_matrix("contrast", np.atleast_2d(numbers("contrast", contrast)), p)
    if np.linalg.matrix_rank(rows) < len(rows):
        raise InputError("The contrast's rows must be linearly independent, and not zero.")
    return rows


def _checked_covariance(covariance: ArrayLike, n_frames: int, basis: str) -> np.ndarray:
    array = numbers("covariance", covariance)
    if basis == "covariance":
        raise InputError("A known covariance needs basis='dirichlet' or 'neumann'.")
    if array.shape[1:] != (n_frames, n_frames) or not len(array):
        raise InputError(
            f"covariance must have shape (K, {n_frames}, {n_frames}), not {array.shape}."
        )
    if not np.allclose(array, array.mT, atol=0) or not np.linalg.eigvalsh(array).min() > 0:
        raise InputError("Each covariance must be symmetric and positive definite.")
    return array
