"""`compare.atlas`: the names of the regions in which clusters lie."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fcpca import domains, io
from fcpca.errors import InputError, about
from fcpca.io.label_lists.names import BACKGROUND
from fcpca.models.clusters import Cluster
from fcpca.study.seeds import atlas_values

REGION_COLUMNS = ("peak_region", "regions")
MOST_REGIONS = 5  # that are listed for a cluster


def node_regions(domain: domains.Domain, files: Sequence[Path], labels: Path | None) -> np.ndarray:
    """(nodes,) names, from the first file that has a region there. Elsewhere they are empty."""
    regions = np.full(len(domain.points), "")
    for path in files:
        with about("compare.atlas"), about(path):
            own = _names_at_nodes(domain, path, labels)
        regions = np.where(regions == "", own, regions)
    return regions


def region_cells(cluster: Cluster, regions: np.ndarray) -> dict[str, str | None]:
    """The region at its peak, and those that hold most of it, with their shares of its size."""
    names, numbers = np.unique(regions[cluster.members], return_inverse=True)
    shares = np.bincount(numbers, cluster.shares)
    largest = [k for k in np.argsort(-shares, kind="stable") if names[k]][:MOST_REGIONS]
    listed = [f"{names[k]} ({f'{shares[k]:.0%}' if shares[k] >= 0.01 else '<1%'})" for k in largest]
    cells = str(regions[cluster.peak_node]) or None, "; ".join(listed) or None
    return dict(zip(REGION_COLUMNS, cells, strict=True))


def _names_at_nodes(domain: domains.Domain, path: Path, labels: Path | None) -> np.ndarray:
    atlas = io.read_atlas(path, labels)
    if not atlas.grid and None in atlas.values and len(domain.sides) > 1:
        raise InputError("it does not say which hemisphere it is. Start its name with lh. or rh.")
    values, numbers = np.unique(atlas_values(atlas, domain, None), return_inverse=True)
    names = [
        atlas.names.get(value, [f"region {value:.10g}" * (value > 0)])[0]
        for value in values.tolist()
    ]
    names = ["" if BACKGROUND.fullmatch(name) else name for name in names]
    if not any(names):
        raise InputError("no node of the mesh lies in a region. Check that both are in one space.")
    return np.array(names)[numbers]
