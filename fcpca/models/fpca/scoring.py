"""Scoring new units on components that were fitted to others."""

from dataclasses import dataclass

import numpy as np

from fcpca.fem.compound import AnyMesh
from fcpca.fem.smoother import Smoother
from fcpca.fem.topology import observed_part
from fcpca.models.fpca.decomposition import Decomposition, centre, deflate_all, explained_variance
from fcpca.models.fpca.reliability import Evidence, weigh_evidence
from fcpca.models.fpca.replicates import Replicates
from fcpca.models.fpca.residual import Residual, observed_mean
from fcpca.models.fpca.selection import Choice


@dataclass(frozen=True)
class Model:
    """What an earlier fit to maps at a mesh's N nodes reported."""

    mean: np.ndarray  # (N,)
    components: np.ndarray  # (K, N), NaN outside the part of the mesh that it used
    smoothing: np.ndarray  # (K,)
    edf: np.ndarray  # (K,)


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
    penalties = model.smoothing * [smoother.roughness(field) for field in fields]

    def scores_of(centred: Residual) -> np.ndarray:
        return deflate_all(centred, fields, penalties).scores[:, 1:]

    about_model = centre(maps, model.mean, nodes)
    scores, own_mean = scores_of(about_model), observed_mean(maps)
    centred = Residual.about(maps, own_mean, nodes)
    variance = ratio = np.full(len(fields), np.nan)
    if len(maps) > len(fields) and centred.squared_norms().any():
        shared, seen = observed_part(part, np.isfinite(own_mean[nodes]))
        left = deflate_all(Residual.about(maps, own_mean, nodes[seen]), fields[:, seen], penalties)
        variance, ratio = explained_variance(Smoother(shared), fields[:, seen], left)

    evidence = [Evidence()] * len(fields)
    if replicates is not None:
        sides = np.array([scores_of(side) for side in replicates.centred(centred)])
        evidence = [
            weigh_evidence(replicates, sides[:, :, [k]], scores[:, : k + 1], random_state)
            for k in range(len(fields))
        ]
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
