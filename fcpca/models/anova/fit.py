"""Estimating the effects of one set of frames (section 2)."""

from dataclasses import dataclass, replace

import numpy as np

from fcpca.errors import InputError, listing
from fcpca.fem.assembly import mass_matrix
from fcpca.fem.compound import AnyMesh
from fcpca.fem.topology import observed_part
from fcpca.models.anova.ar1 import Autoregression
from fcpca.models.anova.directions import Residuals, covariance_directions, laplacian_directions
from fcpca.models.anova.estimation import estimate
from fcpca.models.anova.familywise import on_mesh
from fcpca.models.anova.result import Effects, Truncated
from fcpca.models.checks import checked, whole_number

BASES = ("covariance", "dirichlet", "neumann")
NODES_PER_BATCH = 2048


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
    estimates = [estimate(residuals, basis, covariances) for basis in bases]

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
