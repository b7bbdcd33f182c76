"""Scoring new units on components that were fitted to others."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fcpca.fem.compound import AnyMesh
from fcpca.fem.smoother import Smoother
from fcpca.fem.topology import observed_part
from fcpca.models.fpca.decomposition import Decomposition, centre, explained_variance
from fcpca.models.fpca.modes import deflate_all
from fcpca.models.fpca.reliability import Evidence, can_test, weigh_evidence
from fcpca.models.fpca.replicates import Replicates
from fcpca.models.fpca.replication import covariance_along, replication_test, variance_along
from fcpca.models.fpca.residual import Residual, observed_mean
from fcpca.models.fpca.selection import Choice


@dataclass(frozen=True)
class Model:
    """What an earlier fit to maps at a mesh's N nodes reported."""

    mean: np.ndarray  # (N,)
    components: np.ndarray  # (K, N), NaN outside the part of the mesh that it used
    smoothing: np.ndarray  # (K,)
    edf: np.ndarray  # (K,)
    is_joint: bool = False  # whether its scores were found together, as with `shared`


def score(
    mesh: AnyMesh,
    model: Model,
    maps: np.ndarray,
    replicates: Replicates | None = None,
    random_state: int = 0,
) -> Decomposition:
    """The model's components, with the scores, variance and evidence of new (units, N) maps.

    Scores are measured from the model's mean, so its own units get the scores that they had.
    Variance is measured from the new units' mean, on the nodes that both cohorts observe.
    """
    part, nodes = observed_part(mesh, np.isfinite(model.components[0]))
    smoother, fields = Smoother(part), model.components[:, nodes]
    penalties = model.smoothing * smoother.roughness(fields)
    if not model.is_joint:
        penalties = np.diag(penalties)

    def scores_of(centred: Residual) -> np.ndarray:
        return deflate_all(centred, fields, penalties).scores[:, 1:]

    about_model = centre(maps, model.mean, nodes)
    scores, own_mean = scores_of(about_model), observed_mean(maps)
    centred = Residual.about(maps, own_mean, nodes)
    variance = ratio = np.full(len(fields), np.nan)
    spread = np.zeros(len(nodes))
    if len(maps) > len(fields) and centred.squared_norms().any():
        shared, seen = observed_part(part, np.isfinite(own_mean[nodes]))
        left = deflate_all(Residual.about(maps, own_mean, nodes[seen]), fields[:, seen], penalties)
        variance, ratio = explained_variance(Smoother(shared), fields[:, seen], left)
        spread[seen] = np.sqrt(sum(np.sum(band**2, axis=0) for band in left.bands()))

    evidence, caught = [Evidence()] * len(fields), partial(variance_along, centred)
    if replicates is not None:
        sides = replicates.centred(centred)
        own = np.array([scores_of(side) for side in sides])
        evidence = [
            weigh_evidence(replicates, own[:, :, [k]], scores[:, : k + 1], random_state)
            for k in range(len(fields))
        ]
        if can_test(replicates.pairs, 1):
            caught = partial(covariance_along, sides, replicates.pairs)
    if spread.any():
        p_values = replication_test(smoother, fields, spread, caught, random_state)
        evidence = [replace(e, replication=p) for e, p in zip(evidence, p_values, strict=True)]
    return Decomposition(
        mean=model.mean,
        components=model.components,
        values=model.components,
        penalties=penalties,
        scores=scores,
        variance=variance,
        ratio=ratio,
        edf=model.edf,
        length_scale=np.array([smoother.length_scale(value) for value in model.smoothing]),
        stability=np.empty((len(fields), 0)),
        choices=[Choice(float(value)) for value in model.smoothing],
        evidence=evidence,
        has_gaps=about_model.has_gaps,
    )
