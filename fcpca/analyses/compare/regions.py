"""The regions in which clusters lie."""

import numpy as np

from fcpca.models.clusters import Cluster

REGION_COLUMNS = ("peak_region", "regions")
MOST_REGIONS = 5  # that a cluster's row lists


def region_shares(cluster: Cluster, regions: np.ndarray) -> dict[str, float]:
    """Each named region's share of the cluster's size, the largest first."""
    names, numbers = np.unique(regions[cluster.members], return_inverse=True)
    shares = np.bincount(numbers, cluster.shares)
    return {str(names[k]): shares[k] for k in np.argsort(-shares, kind="stable") if names[k]}


def region_cells(cluster: Cluster, regions: np.ndarray) -> dict[str, str | None]:
    """The region at its peak, and those that hold most of it."""
    shares = list(region_shares(cluster, regions).items())
    listed = [f"{name} ({f'{share:.0%}' if share >= 0.01 else '<1%'})" for name, share in shares]
    if len(listed) > MOST_REGIONS:
        listed[MOST_REGIONS:] = [f"{len(listed) - MOST_REGIONS} more in regions.tsv"]
    cells = str(regions[cluster.peak_node]) or None, "; ".join(listed) or None
    return dict(zip(REGION_COLUMNS, cells, strict=True))
