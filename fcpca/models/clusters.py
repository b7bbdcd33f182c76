"""Clusters of a map along a mesh's edges, so that they follow the folds and cross no gap."""

from dataclasses import dataclass, field

import numpy as np
import tfce
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fcpca.fem.assembly import mass_matrix
from fcpca.fem.compound import AnyMesh
from fcpca.fem.topology import edges

EXTENT_POWER, HEIGHT_POWER = 0.5, 2.0  # Smith and Nichols's E and H


@dataclass(frozen=True)
class Cluster:
    """Neighbouring nodes that are all significant, with one sign."""

    nodes: int
    size: float  # its area or volume, in the mesh's units; a compound's is always a volume
    peak: float  # the statistic that is furthest from 0
    peak_node: int
    position: tuple[float, ...]  # of the peak, in the mesh's coordinates
    p_fwe: float  # the smallest in the cluster
    members: np.ndarray = field(compare=False)  # (nodes,) their numbers
    shares: np.ndarray = field(compare=False)  # (nodes,) each one's part of the size


def neighbours(mesh: AnyMesh) -> sparse.csr_array:
    """(nodes, nodes), symmetric: true where an edge joins two nodes."""
    pairs, size = edges(mesh), len(mesh.points)
    links = sparse.csr_array((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), shape=(size, size))
    return sparse.csr_array(links + links.T)


def enhance(maps: np.ndarray, links: sparse.csr_array, threads: int = 1) -> np.ndarray:
    """Threshold-free cluster enhancement of finite (maps, nodes) statistics, with their signs.

    A node gets ∫ extent(h)^½ h² dh from 0 to its own height, exactly, where the extent is the
    number of nodes in its cluster at height h. `links` comes from `neighbours`.
    """
    return tfce.tfce(maps.T, adjacency=links, E=EXTENT_POWER, H=HEIGHT_POWER, n_jobs=threads).T


def find_clusters(
    mesh: AnyMesh, statistic: np.ndarray, p_fwe: np.ndarray, alpha: float
) -> list[Cluster]:
    """The clusters in which p_fwe ≤ alpha, the largest first. The (nodes,) maps may hold NaN."""
    found = np.flatnonzero(p_fwe <= alpha)
    links, masses = neighbours(mesh), mass_matrix(mesh).sum(axis=1)
    clusters = []
    for side in (found[statistic[found] > 0], found[statistic[found] < 0]):
        count, labels = connected_components(links[side][:, side], directed=False)
        for nodes in (side[labels == label] for label in range(count)):
            peak = int(nodes[np.abs(statistic[nodes]).argmax()])
            clusters.append(
                Cluster(
                    nodes=len(nodes),
                    size=float(masses[nodes].sum()),
                    peak=float(statistic[peak]),
                    peak_node=peak,
                    position=tuple(mesh.points[peak].tolist()),
                    p_fwe=float(p_fwe[nodes].min()),
                    members=nodes,
                    shares=masses[nodes] / masses[nodes].sum(),
                )
            )
    return sorted(clusters, key=lambda cluster: -cluster.size)
