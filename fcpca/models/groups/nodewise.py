"""Testing maps at every node, with the family-wise error controlled over the mesh."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fcpca.errors import InputError
from fcpca.fem.compound import AnyMesh
from fcpca.models.clusters import enhance, neighbours
from fcpca.models.groups.effects import contrasts
from fcpca.models.groups.linear import LinearModel, Rearrangements
from fcpca.models.groups.permutation import Draws, schemes
from fcpca.models.p_values import monte_carlo

ENTRIES_PER_BLOCK = 4_000_000  # of the maps, as they are read
NODES_PER_PRODUCT = 1024
BATCH = 100


@dataclass(frozen=True)
class NodeTests:
    """Each map is (nodes,), and NaN at a node that some observation lacks."""

    effect: np.ndarray
    """The second group less the first, or the slope; the range of more than two groups' means."""
    t: np.ndarray
    """Welch's, the paired, or a regression's; the root of an F for more than two groups."""
    p_fwe: np.ndarray
    """Two-sided, and corrected over all nodes. NaN if the design's tests are withheld."""


def nodewise(
    mesh: AnyMesh,
    model: LinearModel,
    maps: np.ndarray,
    draws: Draws,
    *,
    tfce: bool = True,
    threads: int = 1,
    progress: Callable[[int], object] = lambda done: None,
) -> NodeTests:
    """Test (units, nodes) maps, which may be memory-mapped and hold NaN, under a design's model.

    The statistic is the sandwich's t: enhanced along the mesh with `tfce`, and else as it is.
    `progress` is told the size of each batch of rearrangements that is done.
    """
    design, sandwich, size = model.design, model.sandwich, len(mesh.points)
    tests = NodeTests(*np.full((3, size), np.nan))
    blocks, tested = [], []
    for nodes, residuals in _residual_blocks(model, maps):
        squares = sandwich.by_cluster(residuals).sum(axis=0)
        tests.effect[nodes], tests.t[nodes] = _estimates(model, residuals, squares)
        # t ignores the scale, and single precision is then safe for maps in any units.
        scale = np.where(squares > 0, np.sqrt(squares), 1)
        blocks.append(((residuals / scale).astype(np.float32), (squares > 0).astype(np.float32)))
        tested.append(nodes)
    if not blocks:
        raise InputError("No node has data in every observation. Exclude the units that lack most.")
    if design.withheld:
        return tests
    nodes = np.concatenate(tested)
    links = neighbours(mesh)[nodes][:, nodes]

    def statistics(how: Rearrangements) -> np.ndarray:
        batch = sandwich.rearranged(how, np.dtype(np.float32))
        t = np.hstack([batch.t(*block) for block in blocks])
        return enhance(t, links, threads) if tfce else t

    observed, p_values = statistics(Rearrangements())[0], []
    for scheme in schemes(design):
        maxima = []
        for how in draws.batches(design, scheme, BATCH):
            maxima.append(np.abs(statistics(how)).max(axis=1))
            progress(len(maxima[-1]))
        p_values.append(monte_carlo(np.abs(observed), np.concatenate(maxima)))
    tests.p_fwe[nodes] = np.max(p_values, axis=0)
    return tests


def _residual_blocks(
    model: LinearModel, maps: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The numbers of some nodes that every observation has, and their (n, nodes) residuals."""
    averaging = model.design.averaging
    step = min(NODES_PER_PRODUCT, max(1, ENTRIES_PER_BLOCK // len(maps)))
    for start in range(0, maps.shape[1], step):
        values = averaging @ np.asarray(maps[:, start : start + step], dtype=float)
        if (complete := np.isfinite(values).all(axis=0)).any():
            yield start + np.flatnonzero(complete), model.residuals(values[:, complete])


def _estimates(
    model: LinearModel, residuals: np.ndarray, squares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The effect, and the t that a reader expects: for a trait of independent people, the usual."""
    found = contrasts(model) @ residuals
    effect = found[0] if len(found) == 1 else np.ptp([np.zeros_like(found[0]), *found], axis=0)
    if model.design.kind != "between" or model.design.labels:
        as_it_is = model.sandwich.rearranged(Rearrangements(), residuals.dtype)
        return effect, as_it_is.t(residuals, squares)[0]
    r2 = model.r2(residuals)
    return effect, np.sign(effect) * np.sqrt(model.dof * r2 / np.maximum(1 - r2, 1e-15))
