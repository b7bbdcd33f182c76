"""From the `smooth` section's files to the arguments of `fcpca.smooth`."""

from pathlib import Path
from typing import Any

import numpy as np

from fcpca import domains, io
from fcpca.analyses.smooth.settings import BoundarySettings, SmoothSettings
from fcpca.engine.cache import Result
from fcpca.errors import InputError, listing, warn
from fcpca.fem.compound import AnyMesh
from fcpca.fem.mesh import Mesh
from fcpca.fem.pde import PDE, Condition, Dirichlet, Neumann, Robin
from fcpca.io.files import split_name
from fcpca.io.meshes.read import IMAGES
from fcpca.io.tables import Table
from fcpca.stages.sample import SERIES

CONDITIONS: dict[str, type[Condition]] = {
    "dirichlet": Dirichlet,
    "neumann": Neumann,
    "robin": Robin,
}


def mesh_of(domain: domains.Domain) -> AnyMesh:
    """The domain's mesh. One that lies in the plane z = 0 has two coordinates."""
    mesh = domain.mesh
    if isinstance(mesh, Mesh) and not mesh.points[:, 2].any():
        return Mesh(mesh.points[:, :2], mesh.cells)
    return mesh


def model_arguments(settings: SmoothSettings, mesh: AnyMesh) -> dict[str, Any]:
    """Everything but the data."""
    d = mesh.points.shape[1]
    pde = {name: coefficient(value) for name, value in settings.pde or () if value is not None}
    if (
        settings.pde
        and isinstance(settings.pde.diffusion, Path)
        and pde["diffusion"].shape[1:] == (d * d,)
    ):
        pde["diffusion"] = pde["diffusion"].reshape(-1, d, d)
    return {
        "pde": PDE(**pde),
        "boundary": [_condition(condition) for condition in settings.boundary or []],
        **settings.model_dump(
            include={
                "smoothing",
                "family",
                "link",
                "order",
                "snap",
                "noise",
                "areal",
                "random_state",
            },
            exclude_none=True,
        ),
    }


def coefficient(value: Any) -> Any:
    """A constant as it is, or a table's numbers."""
    if not isinstance(value, Path):
        return value
    numbers = io.read_table(value).numbers()
    return numbers[:, 0] if numbers.shape[1] == 1 else numbers


def table_data(
    settings: SmoothSettings, mesh: AnyMesh
) -> tuple[dict[str, Any], tuple[np.ndarray, np.ndarray]]:
    """The data's arguments, with a first axis of times; and each row's time and place in them."""
    assert settings.table is not None
    table = io.read_table(settings.table, has_header=True)
    values = table.numbers([table.require(settings.value)])[:, 0]
    times, at_time = _times(table, settings)

    if settings.region and settings.regions:
        labels, at_place = np.unique(_complete(table, [settings.region])[:, 0], return_inverse=True)
        places, where = len(labels), {"regions": _cell_regions(settings.regions, mesh, labels)}
    else:
        points = _points(table, settings, mesh)
        # Without time every row is a place of its own, so that places may repeat.
        distinct = (
            np.unique(points, axis=0, return_inverse=True)
            if settings.time
            else (points, np.arange(len(points)))
        )
        places, at_place, where = len(distinct[0]), distinct[1], {"locations": distinct[0]}
    if len(np.unique(at_time * places + at_place)) < len(values):
        raise InputError(
            f"{table.path}: two rows have the same {'region' if settings.region else 'place'} and "
            "time. Average them."
        )

    def spread(columns: np.ndarray) -> np.ndarray:
        full = np.full((at_time.max() + 1, places, *columns.shape[1:]), np.nan)
        full[at_time, at_place] = columns
        return full

    covariates = None
    if settings.covariates:
        columns = table.numbers([table.require(name) for name in settings.covariates])
        lacking = np.isnan(columns).any(axis=1) & ~np.isnan(values)
        if lacking.any():
            warn(f"{lacking.sum()} rows of {table.path.name} lack a covariate, and are left out.")
        values, covariates = np.where(lacking, np.nan, values), spread(columns)
    return {
        "values": spread(values),
        "covariates": covariates,
        "times": times,
        **where,
    }, (at_time, at_place)


def map_data(
    settings: SmoothSettings, maps: list[Result], covariates: list[Result]
) -> dict[str, Any]:
    """The data's arguments from sampled maps and covariate images, with a first axis of times."""
    values = np.vstack([np.load(result / SERIES) for result in maps])
    if len(values) != len(settings.times or [0]):
        raise InputError(
            f"data.maps gives {len(values)} maps. Name one map, or give smooth.times with a time "
            "for each."
        )
    columns = None
    if covariates:
        stacks = [np.load(result / SERIES) for result in covariates]
        if any(len(stack) not in (1, len(values)) for stack in stacks):
            raise InputError("each covariate image must hold one map, or one for each time.")
        columns = np.stack([np.broadcast_to(stack, values.shape) for stack in stacks], axis=-1)
        lacking = np.isnan(columns).any(axis=-1) & ~np.isnan(values)
        if lacking.any():
            warn(f"{lacking.sum():,} values are where a covariate image is NaN, and are left out.")
        values[lacking] = np.nan
    return {"values": values, "covariates": columns, "times": settings.times}


def coordinates(table: Table, settings: SmoothSettings, mesh: AnyMesh) -> np.ndarray:
    """The table's (rows, d) points, in the mesh's frame."""
    d = mesh.points.shape[1]
    names = settings.coordinates or list("xyz"[:d])
    if len(names) != d:
        raise InputError(f"smooth.coordinates: the mesh needs {d} columns, not {len(names)}.")
    return _complete(table, names)


def _times(table: Table, settings: SmoothSettings) -> tuple[np.ndarray | None, np.ndarray]:
    """The distinct times or intervals in order, and each row's place among them."""
    if not settings.time:
        return None, np.zeros(len(table.rows), dtype=int)
    given = _complete(table, [settings.time, settings.time_end or settings.time])
    bounds, at_time = np.unique(
        np.column_stack([given.mean(axis=1), given]), axis=0, return_inverse=True
    )
    return bounds[:, 1:] if settings.time_end else bounds[:, 1], at_time


def _points(table: Table, settings: SmoothSettings, mesh: AnyMesh) -> np.ndarray:
    if settings.node is None:
        return coordinates(table, settings, mesh)
    nodes = _complete(table, [settings.node])[:, 0]
    if not np.isin(nodes, np.arange(len(mesh.points))).all():
        raise InputError(
            f"{table.path}: '{settings.node}' must hold node numbers from 0 to "
            f"{len(mesh.points) - 1}."
        )
    return mesh.points[nodes.astype(int)]


def _complete(table: Table, names: list[str]) -> np.ndarray:
    numbers = table.numbers([table.require(name) for name in names])
    if np.isnan(numbers).any():
        raise InputError(
            f"{table.path}: row {np.isnan(numbers).any(axis=1).argmax() + 1} lacks its "
            f"{listing(names)}. Fill it in or remove it."
        )
    return numbers


def _cell_regions(path: Path, mesh: AnyMesh, labels: np.ndarray) -> np.ndarray:
    """Each cell's place in `labels`, or -1. A domain of several structures has nodes instead."""
    kind, centres = (
        ("cell", mesh.points[mesh.cells].mean(axis=1))
        if isinstance(mesh, Mesh)
        else ("node", mesh.points)
    )
    if split_name(path)[1] in IMAGES and mesh.points.shape[1] == 3:
        values, grid = io.read_volume(path)
        by_cell = grid.nearest(values, centres)
    else:
        by_cell = coefficient(path)
    if by_cell.shape != (len(centres),):
        raise InputError(
            f"{path}: it needs one region number for each of the {len(centres):,} {kind}s of "
            "mesh.vtu."
        )
    if len(empty := np.setdiff1d(labels, by_cell)):
        raise InputError(
            f"{path}: no {kind} is in region {listing(f'{label:g}' for label in empty)}. Drop "
            "those rows."
        )
    return np.where(np.isin(by_cell, labels), np.searchsorted(labels, by_cell), -1)


def _condition(settings: BoundarySettings) -> Condition:
    given = settings.model_dump(exclude={"type"}, exclude_none=True)
    return CONDITIONS[settings.type](
        **{name: coefficient(getattr(settings, name)) for name in given}
    )
