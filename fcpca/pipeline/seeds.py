"""Each seed's nodes on the mesh."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np

from fcpca import imaging, io
from fcpca.errors import InputError, about, warn
from fcpca.pipeline.cache import Entry, Facts, Result
from fcpca.pipeline.config.sections import SeedSettings
from fcpca.pipeline.mesh import load_points
from fcpca.pipeline.sample import require_folded
from fcpca.pipeline.study import Study

VERSION = 1
NODES = "nodes.npy"
REGIONS = "regions.npy"  # the atlas's value at every node, to name peaks by


def seeds_stage(study: Study, mesh: Result) -> dict[str, Result]:
    seeds = {}
    for name, settings in seed_settings(study).items():
        with about(f"seeds.{name}"):
            entry = seed_entry(study, mesh.key, settings)
            seeds[name] = study.compute(f"seed {name}", entry, partial(_build, settings, mesh))
    return seeds


def seed_settings(study: Study) -> dict[str, SeedSettings]:
    if not study.config.seeds:
        raise InputError(
            f"{study.config_path}: it has no seeds. Add one, such as "
            "'seeds: {pcc: {center: [0, -52, 26], radius: 8}}', or give ready-made data.maps."
        )
    return study.config.seeds


def seed_entry(study: Study, mesh_key: str, settings: SeedSettings) -> Entry:
    image = settings.mask or settings.atlas
    return study.cache.entry(
        "seed",
        VERSION,
        mesh=mesh_key,
        content=study.fingerprint(image, settings.labels),
        name=image and image.name,  # it tells the format and the hemisphere
        settings=settings.model_dump(exclude={"mask", "atlas", "labels"}, exclude_none=True),
    )


def locate_seed(
    settings: SeedSettings, points: np.ndarray, mesh: Facts
) -> tuple[np.ndarray, np.ndarray | None, dict[int, str]]:
    """The seed's nodes; and for an atlas, its value at every node and the values' names."""
    parts = dict(mesh["parts"])
    if settings.center and settings.radius:
        require_folded(mesh, "a sphere of world coordinates")
        allowed = np.flatnonzero(io.on_side(parts, settings.hemisphere, len(points)))
        return (
            allowed[imaging.seeds.sphere_nodes(points[allowed], settings.center, settings.radius)],
            None,
            {},
        )

    path = settings.mask or settings.atlas
    assert path is not None
    atlas = io.read_atlas(path, settings.labels)
    with about(path):
        if atlas.grid is not None:
            require_folded(mesh, "a volume")
        values = atlas.at_nodes(points, parts, settings.hemisphere)
        if settings.region:
            inside = np.isin(
                values, imaging.seeds.region_numbers(settings.region, atlas.names, atlas.present)
            )
        else:
            inside = values > 0
            if (atlas.present > 0).sum() > 1:
                warn(f"{path.name} holds several values, and all above zero count as the seed.")
        if not inside.any():
            raise InputError(
                "the seed holds no node of the mesh. Check that both are in one space, or use a "
                "finer mesh."
            )
    names = {number: known[0] for number, known in atlas.names.items()}
    return np.flatnonzero(inside), values if settings.atlas else None, names


def _build(settings: SeedSettings, mesh: Result, folder: Path) -> Facts:
    nodes, regions, names = locate_seed(settings, load_points(mesh), mesh.facts)
    np.save(folder / NODES, nodes)
    if regions is not None:
        np.save(folder / REGIONS, regions)
    return {"nodes": len(nodes), "region_names": names}
