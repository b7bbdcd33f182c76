"""Estimating the effects of one set of frames, by least squares in each direction (section 2)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from fcpca.arguments import checked, whole_number
from fcpca.errors import InputError, listing
from fcpca.fem.assembly import mass_matrix
from fcpca.fem.compound import AnyMesh
from fcpca.fem.topology import observed_part, on_mesh
from fcpca.models.anova.directions import (
    Directions,
    Residuals,
    covariance_directions,
    laplacian_directions,
)
from fcpca.models.anova.noise import Autoregression
from fcpca.models.anova.result import Effects, Truncated

BASES = ("covariance", "dirichlet", "neumann")
NODES_PER_BATCH = 2048

FEWEST_DOF = 8  # frames beyond the regressors, for the errors' own model


@dataclass(frozen=True)
class FanovaOptions:
    """The settings that `fanova` documents."""

    basis: str
    truncation: float
    remainder: bool
    n_projections: int
    random_state: int

    def __post_init__(self) -> None:
        if not isinstance(self.basis, str) or self.basis not in BASES:
            raise InputError(f"basis must be one of {listing(BASES)}, not {self.basis!r}.")
        size = checked("truncation", self.truncation, ())
        if isinstance(self.truncation, str) or not (0 < size < 1 or (size >= 1 and size % 1 == 0)):
            raise InputError(
                f"truncation must be a whole number, or a share below 1, not {self.truncation!r}."
            )
        if not isinstance(self.remainder, bool | np.bool_):
            raise InputError(f"remainder must be True or False, not {self.remainder!r}.")
        whole_number("n_projections", self.n_projections, 1)
        whole_number("random_state", self.random_state)


@dataclass(frozen=True)
class Frames:
    """Runs that share their effects."""

    values: np.ndarray  # (frames, nodes)
    design: np.ndarray  # (frames, columns), of full rank
    follows: np.ndarray  # (frames,): False at each run's first frame
    effects: np.ndarray  # (p,): each effect's column of the design; −1 if these runs lack it


@dataclass(frozen=True)
class Fit:
    """The estimate, and what testing it needs. All but `effects` is on the fitted `domain`."""

    effects: Effects
    domain: AnyMesh
    nodes: np.ndarray  # the domain's nodes' numbers in the whole mesh
    residuals: Residuals
    follows: np.ndarray
    to_effects: np.ndarray  # (p, columns): from coefficients on the design's orthonormal span
    functions: np.ndarray | None  # (K, nodes): a Laplacian basis


def fit_effects(
    mesh: AnyMesh, frames: Frames, options: FanovaOptions, covariances: np.ndarray | None = None
) -> Fit:
    """Generalised least squares in each direction, with (K, frames, frames) known `covariances`."""
    domain, nodes = observed_part(mesh, ~np.isnan(frames.values).any(axis=0))
    model = Autoregression(frames.design, frames.follows)
    residuals, functions = _ordinary_fit(model, frames.values, nodes, domain), None
    if options.basis == "covariance":
        bases = covariance_directions(residuals, frames.design, frames.follows, options.truncation)
    else:
        truncation = options.truncation if covariances is None else len(covariances)
        directions, functions = laplacian_directions(
            residuals, domain, options.basis == "dirichlet", truncation
        )
        bases = [directions]
    estimates = [_estimate(residuals, basis, covariances) for basis in bases]

    to_effects = np.linalg.inv(model.span.T @ frames.design)[frames.effects]
    to_effects[frames.effects < 0] = np.nan

    def mean_maps(on_span: list[np.ndarray]) -> np.ndarray:
        return on_mesh(to_effects @ np.mean(on_span, axis=0), nodes, len(mesh.points))

    sst, sse, pooled = np.mean([(own.sst, own.sse, own.remainder_rho) for own in estimates], axis=0)
    effects = Effects(
        beta=mean_maps([own.effects for own in estimates]),
        autocorrelation=np.mean([own.rho for own in estimates], axis=0),
        remainder_autocorrelation=float(pooled),
        explained=float(np.mean([basis.explained for basis in bases])),
        sst=float(sst),
        sse=float(sse),
        ssr=float(sst - sse),
        f=float((sst - sse) / sse),
    )
    if not options.remainder:
        kept = [
            basis.expand(own.in_directions) for basis, own in zip(bases, estimates, strict=True)
        ]
        dropped = replace(effects, beta=mean_maps(kept), remainder_autocorrelation=np.nan)
        effects = Truncated(**vars(dropped), whole=effects.beta)
    return Fit(effects, domain, nodes, residuals, frames.follows, to_effects, functions)


def _ordinary_fit(
    model: Autoregression, data: np.ndarray, nodes: np.ndarray, domain: AnyMesh
) -> Residuals:
    by_node = np.empty((len(nodes), len(data)))
    effects = np.empty((model.span.shape[1], len(nodes)))
    for start in range(0, len(nodes), NODES_PER_BATCH):
        batch = slice(start, start + NODES_PER_BATCH)
        block = data.take(nodes[batch], axis=1).astype(np.float64, copy=False)
        effects[:, batch] = model.span.T @ block
        by_node[batch] = (block - model.span @ effects[:, batch]).T
    # Rounding errors, as at a node that is constant, must not pass for noise.
    is_exact = np.einsum("ij,ij->i", by_node, by_node) <= 1e-24 * np.sum(effects**2, axis=0)
    if is_exact.all():
        raise InputError("The design fits the values exactly, so there are no errors to model.")
    by_node[is_exact] = 0
    return Residuals(model, effects, by_node, mass_matrix(domain))


@dataclass(frozen=True)
class Errors:
    """The covariance Λk of one direction's errors."""

    estimator: np.ndarray  # (p, frames): (XᵀΛ⁻¹X)⁻¹ XᵀΛ⁻¹
    apply: Callable[[np.ndarray], np.ndarray]  # Λ y
    solve: Callable[[np.ndarray], np.ndarray]  # Λ⁻¹ y
    rho: float

    @classmethod
    def autoregressive(cls, model: Autoregression, rho: float, variance: float) -> "Errors":
        """The full AR(1) covariance: the paper's tridiagonal one is indefinite once |ρ| > ½."""
        bands = model.precision(rho) / (variance * (1 - rho**2))
        return cls(
            model.estimator(rho),
            lambda y: linalg.solveh_banded(bands, y),
            lambda y: linalg.blas.dsbmv(1, 1.0, bands, y),
            rho,
        )

    @classmethod
    def known(cls, model: Autoregression, covariance: np.ndarray) -> "Errors":
        """From a (frames, frames) covariance."""
        factor = linalg.cho_factor(covariance)
        weighted = linalg.cho_solve(factor, model.span)
        estimator = np.linalg.solve(model.span.T @ weighted, weighted.T)
        rho = covariance.diagonal(1).mean() / covariance.diagonal().mean()
        return cls(
            estimator, lambda y: covariance @ y, lambda y: linalg.cho_solve(factor, y), float(rho)
        )


@dataclass(frozen=True)
class _BasisEstimate:
    """The effects, each direction's autocorrelation, and the sums of squares."""

    effects: np.ndarray  # (p, nodes), on the model's orthonormal span
    in_directions: np.ndarray  # (p, K): their projections, which are all that the paper keeps
    rho: np.ndarray  # (K,)
    remainder_rho: float
    sst: float
    sse: float


def _estimate(
    residuals: Residuals, directions: Directions, covariances: np.ndarray | None = None
) -> _BasisEstimate:
    """Each ρk comes from the frames that had no part in choosing the directions.

    What the directions leave is fitted with one pooled ρ.
    """
    model, frames, judge = residuals.model, directions.frames, directions.judge
    held_out = judge.residuals(directions.series[frames])
    if covariances is None:
        variances = np.maximum(np.sum(held_out**2, axis=0) / judge.dof, 1e-30 * np.sum(held_out**2))
        pairs = zip(judge.shrunken_rhos(held_out), variances, strict=True)
        errors = (Errors.autoregressive(model, *pair) for pair in pairs)
    else:
        errors = (Errors.known(model, covariance) for covariance in covariances)

    # GLS is OLS plus a correction that is linear in the OLS residuals.
    corrections, rhos, sums = [], [], []
    for k, error in enumerate(errors):
        corrections.append(error.estimator @ directions.series[:, k])
        rhos.append(error.rho)
        sums.append(
            _sums_of_squares(
                model, error, model.span @ directions.effects[:, k] + directions.series[:, k], k + 1
            )
        )
    correction = np.transpose(corrections)

    gram = residuals.products[0][frames, frames]
    left = gram - directions.series[frames] @ directions.series[frames].T
    pooled = judge.pooled_rho(left if np.trace(left) > 1e-8 * np.trace(gram) else gram)
    shared = model.estimator(pooled)
    effects = residuals.effects + (residuals.by_node @ shared.T).T
    effects += directions.expand(correction - shared @ directions.series)
    sst, sse = np.sum(sums, axis=0)
    return _BasisEstimate(
        effects, directions.effects + correction, np.array(rhos), pooled, sst, sse
    )


def _sums_of_squares(
    model: Autoregression, errors: Errors, series: np.ndarray, k: int
) -> tuple[float, float]:
    """The kth terms of SST and SSE, after the paper's transform Wk = Λk + I / k²."""
    transformed = errors.apply(series) + series / k**2
    residual = transformed - model.span @ (errors.estimator @ transformed)
    return transformed @ errors.solve(transformed), residual @ errors.solve(residual)


def check_design(design: np.ndarray, n_frames: int, names: Sequence[object] | None = None) -> None:
    """Refuse a (frames, p) design that is too wide or not of full rank, by its columns' names."""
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
