"""Meshes saved as named matrices: MATLAB's .mat files, and NumPy's .npz."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fcpca.errors import InputError, listing
from fcpca.io.matlab import as_matrix, member, open_variables
from fcpca.io.meshes.labels import label_array
from fcpca.io.meshes.records import RawMesh, first_named, from_matrices
from fcpca.io.npz import read_arrays

NODES = ("node", "nodes", "no", "points", "vertices", "pos", "brain_n")
SOLIDS = ("elem", "elems", "elements", "el", "cells", "tet", "tetrahedra", "brain_el")
TRIANGLES = ("face", "faces", "fc", "tri", "triangles")
LABELS = ("label", "labels", "tissue", "elemprop", "elemid", "region", "regions", "tag", "tags")
MAX_DEPTH = 3


def read_mat(path: Path, index_base: int) -> RawMesh:
    """The variables may be at the top of the file, or the fields of a struct."""
    with open_variables(path) as variables:
        return _only_mesh(variables, index_base)


def read_npz(path: Path) -> RawMesh:
    return _only_mesh(read_arrays(path), 0)


def _only_mesh(variables: Mapping[str, Any], index_base: int) -> RawMesh:
    found = dict(_scopes_with_nodes(variables, "", depth=0))
    if len(found) != 1:
        names = listing(found or [name for name in variables if not name.startswith(("__", "#"))])
        problem = "several meshes" if found else "no mesh"
        raise InputError(f"it holds {problem} (found: {names}). Save one, as 'node' and 'elem'.")
    (scope,) = found.values()
    nodes, solids, triangles, labels = (
        as_matrix(first_named(scope, names)) for names in (NODES, SOLIDS, TRIANGLES, LABELS)
    )
    elements = triangles if solids is None else solids
    if nodes is None or elements is None:
        raise InputError(f"it has nodes but no 'elem' (found: {listing(scope)}). Save both.")
    if labels is not None and labels.size != len(elements):
        if elements.size and elements.shape[1] not in (5, 11) and labels.size != len(nodes):
            raise InputError(f"it has {labels.size:,} labels for {len(elements):,} elements.")
        labels = None
    corners = 3 if solids is None else None
    raw = from_matrices(
        nodes, elements, None if labels is None else labels.ravel(), index_base, corners
    )
    if labels is None and (raw.labels is None or not np.ptp(raw.labels)):
        vectors = dict(_vectors(scope, len(elements)))
        if (name := label_array(vectors)) and (raw.labels is None or np.ptp(vectors[name])):
            changes = [*raw.changes, f"took '{name}' as the labels"]
            return replace(raw, labels=vectors[name], changes=changes)
    return raw


def _vectors(scope: Mapping[str, Any], length: int) -> Iterator[tuple[str, np.ndarray]]:
    """The numeric rows and columns of this length. Larger variables are not read."""
    for name in scope:
        value = member(scope, name)
        is_vector = getattr(value, "size", 0) == length and length in value.shape
        if is_vector and (matrix := as_matrix(value)) is not None:
            yield name, matrix.ravel().astype(float)


def _scopes_with_nodes(
    scope: Mapping[str, Any], name: str, depth: int
) -> Iterator[tuple[str, Any]]:
    if any(key.lower() in NODES for key in scope):
        yield name or "the top level", scope
    if depth >= MAX_DEPTH:
        return
    for key in scope:
        if isinstance(member(scope, key), Mapping) and not key.startswith("#"):
            yield from _scopes_with_nodes(scope[key], f"{name}.{key}".lstrip("."), depth + 1)
