"""Meshes of simple shapes."""

from itertools import permutations

import numpy as np
from scipy.spatial import Delaunay

from fcpca import Mesh


def box(shape, low=0.0, high=1.0):
    """A rectangle or cuboid with `shape` nodes, cut into Kuhn's simplices."""
    d = len(shape)
    index = np.indices(shape).reshape(d, -1).T
    origins = index[(index < np.array(shape) - 1).all(axis=1)]
    paths = [
        np.vstack([np.zeros(d, int), np.eye(d, dtype=int)[list(p)].cumsum(0)])
        for p in permutations(range(d))
    ]
    corners = (origins[:, None, None] + np.array(paths)).reshape(-1, d)
    cells = np.ravel_multi_index(corners.T, shape).reshape(-1, d + 1)
    return Mesh(low + index / (np.array(shape) - 1) * (np.array(high) - low), cells)


def sector(rings, radius=1.0, angle=2 * np.pi):
    """A disk, or a sector of it narrower than a half, with evenly spread nodes."""
    points = [(0.0, 0.0)]
    for ring in range(1, rings + 1):
        steps = max(round(angle * ring), 2)
        turns = np.linspace(0, angle, steps + 1)[: steps + (angle < 2 * np.pi)]
        points += list(radius * ring / rings * np.column_stack([np.cos(turns), np.sin(turns)]))
    points = np.array(points)
    cells = Delaunay(points).simplices
    areas = np.abs(np.linalg.det(np.diff(points[cells], axis=1)))
    return Mesh(points, cells[areas > 1e-9 * areas.max()])


def horseshoe(shape):
    """A bent band or bar whose two arms lie 0.2 apart, and each node's distance along it."""
    straight = box(shape, (-3.8, 0.1, 0)[: len(shape)], (3.8, 0.9, 0.8)[: len(shape)])
    along, radius = straight.points.T[:2]
    turn = np.clip(2 * along, -np.pi / 2, np.pi / 2)
    x = np.maximum(np.abs(along) - np.pi / 4, 0) - radius * np.cos(turn)
    bent = np.column_stack([x, radius * np.sin(turn), straight.points[:, 2:]])
    return Mesh(bent, straight.cells), along
