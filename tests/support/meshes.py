"""Small meshes, and dense formulas that share no code with fcpca."""

from math import factorial
from pathlib import Path

import numpy as np
from scipy.spatial import ConvexHull

from fcpca import Mesh


def reference(name):
    with np.load(Path(__file__).parents[1] / "reference" / f"{name}.npz") as arrays:
        return {key: value.item() if value.ndim == 0 else value for key, value in arrays.items()}


def sphere(n, radius=1.0, centre=(0, 0, 0)):
    """A Fibonacci sphere whose triangles face outwards."""
    z = 1 - (2 * np.arange(n) + 1) / n
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(n)
    points = np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z]
    )
    cells = ConvexHull(points).simplices
    inward = np.linalg.det(points[cells]) < 0
    cells[inward] = cells[inward, ::-1]
    return Mesh(points * radius + centre, cells)


def joined(*meshes):
    starts = np.cumsum([0] + [len(mesh.points) for mesh in meshes])
    cells = [mesh.cells + start for mesh, start in zip(meshes, starts, strict=False)]
    return Mesh(np.vstack([mesh.points for mesh in meshes]), np.vstack(cells))


def dense_matrices(mesh):
    """R0 and R1, cell by cell."""
    n, k = len(mesh.points), mesh.cells.shape[1]
    mass, stiffness = np.zeros((2, n, n))
    slopes = np.vstack([-np.ones(k - 1), np.eye(k - 1)])
    for cell in mesh.cells:
        edges = mesh.points[cell[1:]] - mesh.points[cell[0]]
        metric = edges @ edges.T
        size = np.sqrt(np.linalg.det(metric)) / factorial(k - 1)
        mass[np.ix_(cell, cell)] += size * (1 + np.eye(k)) / (k * (k + 1))
        stiffness[np.ix_(cell, cell)] += size * slopes @ np.linalg.solve(metric, slopes.T)
    return mass, stiffness


def dense_basis(mesh, locations):
    """Ψ for points within a plane or a volume, by trying every cell."""
    basis = np.zeros((len(locations), len(mesh.points)))
    corners = np.pad(mesh.points[mesh.cells], [(0, 0), (0, 0), (0, 1)], constant_values=1)
    for row, point in zip(basis, locations, strict=True):
        weights = np.r_[point, 1] @ np.linalg.inv(corners)
        cell = weights.min(axis=1).argmax()
        row[mesh.cells[cell]] = weights[cell]
    return basis


def dense_penalty(mesh):
    mass, stiffness = dense_matrices(mesh)
    return stiffness.T @ np.linalg.solve(mass, stiffness)


def dense_smoother(mesh, smoothing):
    return np.linalg.inv(np.eye(len(mesh.points)) + smoothing * dense_penalty(mesh))


def noisy_maps(mesh, n_units=20, noise=0.3, seed=0):
    """Two smooth modes and white noise."""
    rng = np.random.default_rng(seed)
    place = (mesh.points - mesh.points.min(0)) / np.ptp(mesh.points, axis=0)
    modes = np.array([np.cos(np.pi * place[:, 0]), np.cos(2 * np.pi * place[:, 1])])
    scores = rng.normal(size=(n_units, 2)) * (1.0, 0.5)
    return scores @ modes + noise * rng.normal(size=(n_units, len(place)))


def write_medit(path, mesh, labels=None, separator="\n"):
    labels = np.ones(len(mesh.cells), int) if labels is None else labels
    kind = "Tetrahedra" if mesh.dimension == 3 else "Triangles"
    lines = [
        "MeshVersionFormatted 1",
        f"Dimension{separator}{mesh.points.shape[1]}",
        f"Vertices{separator}{len(mesh.points)}",
    ]
    lines += [" ".join(map(repr, [*point.tolist(), 0])) for point in mesh.points]
    lines += [f"{kind}{separator}{len(mesh.cells)}"]
    lines += [
        " ".join(map(str, [*cell + 1, label]))
        for cell, label in zip(mesh.cells, labels, strict=True)
    ]
    path.write_text("\n".join([*lines, "End\n"]))
    return path
