"""`report.atlas`: the name of the region in which each node lies."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fcpca import domains, io
from fcpca.errors import InputError, about
from fcpca.io.label_lists.names import BACKGROUND
from fcpca.study.seeds import atlas_values


def node_regions(domain: domains.Domain, files: Sequence[Path], labels: Path | None) -> np.ndarray:
    """(nodes,) names, from the first file that has a region there. Elsewhere they are empty."""
    regions = np.full(len(domain.points), "")
    for path in files:
        with about("report.atlas"), about(path):
            own = _names_at_nodes(domain, path, labels)
        regions = np.where(regions == "", own, regions)
    return regions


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
