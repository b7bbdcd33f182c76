"""Where a seed lies: on the domain's nodes, or in the data beyond them."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from fcpca import domains, imaging, io
from fcpca.errors import InputError, about, warn
from fcpca.study.config.seeds import SeedSettings

if TYPE_CHECKING:
    from fcpca.io.atlases import Atlas

# A seed in a volume is taken from the voxels if the domain fills less of it than this.
LEAST_FILLED = 1 / 3


@dataclass(frozen=True)
class Seed:
    """A weight for each of the domain's nodes, and then for each node of `beyond`."""

    weights: np.ndarray
    beyond: domains.Domain | None = None  # what it needs of the data that the domain lacks
    regions: np.ndarray | None = None  # an atlas's value at each of the domain's nodes
    names: dict[int, str] = field(default_factory=dict)  # of those values


def locate_seed(
    settings: SeedSettings,
    domain: domains.Domain,
    scan: io.VolumeScan | io.SurfaceScan | None = None,
) -> Seed:
    """The seed on the domain. With one run's `scan`, it may also lie elsewhere in the data."""
    atlas = None
    if settings.pattern:
        atlas = io.read_map(settings.pattern, settings.volume)
    elif settings.image:
        atlas = io.read_atlas(settings.image, settings.labels, settings.volume)
    if settings.mask and atlas and (atlas.present > 0).sum() > 1:
        warn(f"{settings.mask.name} holds several values, and all above zero count as the seed.")
    with about(settings.image) if settings.image else nullcontext():
        if isinstance(scan, io.CiftiScan):
            seed = _in_grayordinates(settings, atlas, domain, scan)
        elif isinstance(scan, io.VolumeScan) and (settings.center or (atlas and atlas.grid)):
            seed = _in_volume(settings, atlas, domain, scan.grid)
        else:
            seed = Seed(_weights(settings, atlas, domain))
        if settings.center and settings.radius and not seed.weights.any():
            nearest = np.linalg.norm(domain.points - settings.center, axis=1).min()
            raise InputError(
                f"its sphere of {settings.radius:g} mm holds no node: the nearest is "
                f"{nearest:.1f} mm from the centre. Move the centre, or widen the radius."
            )
        if not seed.weights.any():
            raise InputError(
                "the seed holds no node of the mesh. Check that both are in one space, or use a "
                "finer mesh."
            )
    if not (atlas and settings.atlas):
        return seed
    names = {number: known[0] for number, known in atlas.names.items()}
    whole = _joined(domain, seed.beyond)
    regions = atlas_values(atlas, whole, settings.hemisphere)[: len(domain.points)]
    return replace(seed, regions=regions, names=names)


def _in_grayordinates(
    settings: SeedSettings, atlas: Atlas | None, domain: domains.Domain, scan: io.CiftiScan
) -> Seed:
    """The seed among all of a CIFTI file's rows."""
    held = {structure.name for structure in domain.structures}
    if "surface" in held:  # of unknown side, so it may be either of the file's
        held |= io.cifti.SIDES.keys()
    others = [
        own for m in scan.dense.models if m.name not in held and (own := domains.structure_of(m))
    ]
    whole = _joined(domain, domains.Domain(others))
    weights = _weights(settings, atlas, whole)
    on_domain, count = (
        weights[: len(domain.points)],
        np.count_nonzero(weights[len(domain.points) :]),
    )
    if not count:
        return Seed(on_domain)
    has_rows = domain.has_rows(scan)
    if (
        not domain.is_compound
        and (settings.center or settings.mask or settings.atlas)
        and on_domain[has_rows].any()
    ):
        # Configs that name their own surfaces have always had such seeds cut to them.
        warn(
            f"{count:,} of the seed's grayordinates are not on the mesh, and are left out of it. "
            "With mesh.template: fsLR or grayordinates they count too."
        )
        return Seed(on_domain)
    used = [(own, weights[nodes]) for own, nodes in whole if own in others and weights[nodes].any()]
    beyond = domains.Domain([structure for structure, _ in used])
    return Seed(np.concatenate([on_domain * has_rows, *(own for _, own in used)]), beyond)


def _in_volume(
    settings: SeedSettings, atlas: Atlas | None, domain: domains.Domain, grid: imaging.Grid
) -> Seed:
    """The seed on the domain's nodes if it mostly lies on the domain, and else on its voxels."""
    on_domain = _weights(settings, atlas, domain)
    if on_domain.any() and not domain.is_compound:
        return Seed(on_domain)
    by_voxel = _at_points(settings, atlas, grid.centres(np.arange(grid.size)))
    filled = np.zeros(grid.size, dtype=bool)
    for structure in domain.structures:
        filled[(structure.to_voxels(grid) or [[]])[0]] = True
    share = np.abs(by_voxel[filled]).sum() / (np.abs(by_voxel).sum() or 1)
    if settings.hemisphere or not by_voxel.any() or (on_domain.any() and share >= LEAST_FILLED):
        return Seed(on_domain)
    voxels = np.flatnonzero(by_voxel)
    beyond = domains.Domain([domains.Voxels.of("seed", grid, voxels)])
    return Seed(np.r_[0 * on_domain, by_voxel[voxels]], beyond)


def _joined(domain: domains.Domain, beyond: domains.Domain | None) -> domains.Domain:
    return (
        replace(domain, structures=[*domain.structures, *beyond.structures]) if beyond else domain
    )


def _weights(settings: SeedSettings, atlas: Atlas | None, domain: domains.Domain) -> np.ndarray:
    """(nodes,): 1 in the seed and 0 elsewhere, or a pattern's values."""
    if atlas:
        return _from_values(settings, atlas, atlas_values(atlas, domain, settings.hemisphere))
    if settings.structure:
        chosen = [structure.name for structure in domain.select(settings.structure).structures]
        inside = np.isin(domain.names, chosen)
    else:
        domain.require_folded("a sphere of world coordinates")
        inside = _at_points(settings, None, domain.points)
    return (inside * _on_side(domain, settings.hemisphere)).astype(float)


def _at_points(settings: SeedSettings, atlas: Atlas | None, points: np.ndarray) -> np.ndarray:
    """The weights of a sphere or a volume image at (n, 3) world points."""
    if atlas and atlas.grid:
        return _from_values(settings, atlas, atlas.grid.nearest(atlas.values[None], points))
    assert settings.center and settings.radius
    return 1.0 * (np.linalg.norm(points - settings.center, axis=1) <= settings.radius * (1 + 1e-9))


def _from_values(settings: SeedSettings, atlas: Atlas, values: np.ndarray) -> np.ndarray:
    if settings.region:
        numbers = imaging.seeds.region_numbers(settings.region, atlas.names, atlas.present)
        return 1.0 * np.isin(values, numbers)
    return np.nan_to_num(values, posinf=0, neginf=0) if settings.pattern else 1.0 * (values > 0)


def atlas_values(atlas: Atlas, domain: domains.Domain, side: str | None) -> np.ndarray:
    """(nodes,) values of an atlas of any kind. They are NaN where it has none, or off `side`."""
    values = np.full(len(domain.points), np.nan)
    if atlas.grid:
        domain.require_folded("a volume")
        values = atlas.grid.nearest(atlas.values[None], domain.points)
    elif atlas.values and (domain.sides or not (domain.is_compound and atlas.voxels)):
        ends = np.cumsum(list(domain.sides.values()))[:-1]
        surfaces = [(own, nodes) for own, nodes in domain if isinstance(own, domains.Surface)]
        places = [surface.outline().points for surface, _ in surfaces] or [domain.points]
        by_vertex = atlas.at_nodes(np.vstack(places), domain.sides, side)
        for (surface, nodes), own in zip(surfaces, np.split(by_vertex, ends), strict=True):
            values[nodes] = own[surface.vertices]
    if atlas.voxels:
        flat, grid = atlas.voxels
        for structure, nodes in domain:
            if not structure.n_vertices:
                values[nodes] = grid.nearest(flat, structure.points)
    return np.where(_on_side(domain, side), values, np.nan)


def _on_side(domain: domains.Domain, side: str | None) -> np.ndarray:
    """(nodes,): which are in this hemisphere; all of them if `side` is None."""
    matches = [
        side is None or own.side == side or own.name == "surface" for own in domain.structures
    ]
    if not any(matches):
        raise InputError(f"the mesh has no {side} surface. Leave hemisphere out.")
    return np.array(matches)[domain.structure_of_node]
