"""People as random effects: each is fitted alone, and their contrasts are tested as a sample."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import special

from fcpca.errors import InputError
from fcpca.fem.assembly import mass_matrix
from fcpca.fem.compound import AnyMesh
from fcpca.fem.topology import observed_part, on_mesh
from fcpca.models.anova.fit import NODES_PER_BATCH, FanovaOptions
from fcpca.models.anova.hypothesis import Hypothesis, random_fields, z_scores
from fcpca.models.anova.result import Effects, Method, Outcome, Truncated
from fcpca.models.p_values import monte_carlo, simes

DRAWS = 4999
FEWEST_TO_FLIP = 8  # fewer people have too few patterns of signs to resolve a p-value of 0.01


def mean_effects(people: Sequence[Effects]) -> Effects:
    """Each effect's mean over the people who have it. Their sums of squares add up."""
    betas = np.array([own.beta for own in people])
    has = ~np.isnan(betas).all(axis=2, keepdims=True)
    count = min(len(own.autocorrelation) for own in people)
    sst, sse = sum(own.sst for own in people), sum(own.sse for own in people)
    return Effects(
        beta=np.sum(betas, axis=0, where=has) / has.sum(axis=0),
        autocorrelation=np.mean([own.autocorrelation[:count] for own in people], axis=0),
        remainder_autocorrelation=float(np.mean([own.remainder_autocorrelation for own in people])),
        explained=float(np.mean([own.explained for own in people])),
        sst=sst,
        sse=sse,
        ssr=sst - sse,
        f=(sst - sse) / sse,
    )


def random_effects_test(
    mesh: AnyMesh, people: Sequence[Effects], hypothesis: Hypothesis, options: FanovaOptions
) -> Outcome:
    """Test the mean of the people who have every effect that the contrast involves."""
    sample = [own for own in people if own.has(hypothesis.involves)]
    # Truncation would spread an effect to other nodes, and part it from a null that it equals.
    betas = np.array([own.whole if isinstance(own, Truncated) else own.beta for own in sample])
    if len(betas) < 2:
        raise InputError(
            f"A test across subjects needs two who have all of the contrast's effects, and "
            f"{len(betas)} of the {len(people)} do. Compare groups with `compare`."
        )
    domain, nodes = observed_part(mesh, ~np.isnan(betas[:, hypothesis.involves]).any(axis=(0, 1)))
    functions = hypothesis.directions(domain, options.basis)[1] if hypothesis.is_operator else None
    null, mass = hypothesis.null_at(nodes), mass_matrix(domain)
    if functions is not None:  # the rest of the null would be a gap that no effect could close
        weighed = functions[hypothesis.weighed]
        null = null @ mass @ weighed.T @ weighed
    gaps = hypothesis.apply(betas[..., nodes], domain, functions) - null
    if not hypothesis.is_operator:  # so that it doesn't matter which rows express the hypothesis
        root = np.linalg.cholesky(hypothesis.contrast @ hypothesis.contrast.T)
        gaps = np.linalg.inv(root) @ gaps

    fields, lengths = random_fields(domain, options.n_projections, options.random_state)
    statistics, p_values = one_sample_test(gaps @ (mass @ fields.T))
    if np.isnan(p_values).any():
        raise InputError("The subjects' contrast maps are all the same. Were runs copied?")
    at_nodes = one_sample_test(gaps)[1]
    p_fwe, method = _corrected(gaps, ~np.isnan(at_nodes), options.random_state)
    mean = np.mean([own.beta[:, nodes] for own in sample], axis=0)
    return Outcome(
        contrast_maps=on_mesh(hypothesis.apply(mean, domain, functions), nodes, len(mesh.points)),
        p_value=simes(p_values),
        p_values=p_values,
        statistics=statistics,
        length_scales=lengths,
        z=on_mesh(z_scores(at_nodes, gaps.mean(axis=0)), nodes, len(mesh.points)),
        p_fwe=on_mesh(p_fwe, nodes, len(mesh.points)),
        method=method,
    )


def one_sample_test(gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """r F and its p-value, for the means of k samples (people, r, k). NaN where all people agree.

    For one row this is Student's t test. For several it is the repeated-measures F test with
    Greenhouse and Geisser's correction, which unlike Hotelling's needs no more people than rows.
    """
    n, r, _ = gaps.shape
    mean = gaps.mean(axis=0)
    covariance = np.einsum("nik,njk->kij", gaps - mean, gaps - mean) / (n - 1)
    signal, variance = n * np.sum(mean**2, axis=0), np.trace(covariance, axis1=1, axis2=2)
    variance[variance <= 1e-20 * signal] = np.nan
    rows = variance**2 / np.sum(covariance**2, axis=(1, 2))  # r times their ε
    return r * signal / variance, special.fdtrc(rows, (n - 1) * rows, signal / variance)


def _corrected(
    gaps: np.ndarray, is_tested: np.ndarray, random_state: int
) -> tuple[np.ndarray, Method]:
    """Family-wise p-values of (people, r, nodes) gaps, from the largest F over the nodes."""
    n, rng = len(gaps), np.random.default_rng(random_state)
    if n < FEWEST_TO_FLIP:
        weights = rng.normal(size=(DRAWS, n))
    elif 2 ** (n - 1) <= DRAWS:
        weights = np.array([(1, *signs) for signs in product((1, -1), repeat=n - 1)])[1:]
    else:
        weights = rng.choice([-1, 1], (DRAWS, n))
    weights = (weights / np.linalg.norm(weights, axis=1, keepdims=True)).astype(np.float32)

    tested = gaps[..., is_tested]
    tested /= np.sqrt(np.sum(tested**2, axis=(0, 1)))
    observed, largest = np.full(len(is_tested), np.nan), np.zeros(len(weights))
    observed[is_tested] = np.sum(tested.sum(axis=0) ** 2, axis=0) / n
    for start in range(0, tested.shape[2], NODES_PER_BATCH):
        rows = tested[..., start : start + NODES_PER_BATCH].astype(np.float32).swapaxes(0, 1)
        shares = np.sum([(weights @ row) ** 2 for row in rows], axis=0)
        largest = np.maximum(largest, shares.max(axis=1))
    method = Method(
        "subjects", "rotations" if n < FEWEST_TO_FLIP else "sign flips", len(weights), n
    )
    return monte_carlo(observed, largest), method
