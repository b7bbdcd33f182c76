"""Smooth PCA of simulated maps, timed from bare arrays."""

import warnings
from functools import cache

import numpy as np

import fcpca
from benchmarks.datasets import fslr_hemispheres, grey_matter, template_mesh
from benchmarks.harness import apart, show, timed
from benchmarks.planted import blank_slabs, largest_angle, plain_pca, planted_maps
from fcpca import SmoothPCA


def accuracy():
    """Largest angle to the planted modes on 10,000 nodes, as the mean of five simulations."""
    mesh = grey_matter("10k")
    for fwhm, missing, limit in [(0, 0, None), (8, 0, 0.65), (8, 0.2, 0.75), (12, 0, None)]:
        angles = []
        for seed in range(5):
            maps, modes = planted_maps(mesh.points, fwhm=fwhm, seed=seed)
            maps = blank_slabs(maps, mesh.points, missing, seed)
            found = SmoothPCA(mesh).fit(maps).components_, plain_pca(maps)
            angles.append(
                [[largest_angle(f, modes, metric) for f in found] for metric in (mesh, None)]
            )
        (smooth, plain), nodal = np.mean(angles, axis=0)
        print(
            f"noise of {fwhm:2} mm, {missing:3.0%} missing: {smooth:.1f}° against plain PCA's "
            f"{plain:.1f}°, ratio {smooth / plain:.2f} in L² ({nodal[0] / nodal[1]:.2f} with equal "
            "node weights)"
            + (
                f", limit {limit}: {'met' if smooth / plain <= limit else 'MISSED'}"
                if limit
                else ""
            )
        )


def paper_size():
    show("fit, 45k nodes, 92 units, fixed λ", apart(_fit, grey_matter, smoothing=100), limit=0.18)
    chosen = _chosen()
    show("  λ chosen", chosen, limit=0.45, memory=1.5)
    for work, settings in [
        ("  5% missing", {"missing": 0.05}),
        ("  λ by cv", {"smoothing": "cv"}),
        ("  λ by GCV", {"smoothing": "gcv"}),
    ]:
        show(
            work,
            apart(_fit, grey_matter, **settings),
            chosen.seconds,
            "× λ chosen",
            1.5,
            2.25,
        )


def many_components():
    cost = apart(_fit, grey_matter, n_components=20)
    show("fit, 45k nodes, 92 units, 20 components, λ chosen", cost, limit=0.6)


def many_units():
    """Time and memory at one and at ten times the units."""
    for count, limit in [(300, None), (3000, 3)]:
        cost = apart(_fit, grey_matter, n_units=count, dtype=np.float32)
        show(f"fit, 45k nodes, {count:,} units, λ chosen", cost, limit=limit, memory=limit)


def cortex():
    show(
        "fit, 65k vertices, 491 units, λ chosen",
        apart(_fit, fslr_hemispheres, n_units=491),
        limit=2,
    )


def fine_mesh():
    cost = apart(_fit, _fine)
    show(f"fit, {cost.value // 1000}k nodes, 92 units, λ chosen", cost, limit=25, memory=10)


def _fine():
    return template_mesh(1.5)


@cache
def _chosen():
    return apart(_fit, grey_matter)


def _fit(make_mesh, n_units=92, n_components=3, smoothing="shared", missing=0.0, dtype=float):
    mesh = make_mesh()
    maps, _ = planted_maps(mesh.points, n_units, dtype=dtype)
    if missing:
        maps[np.random.default_rng(0).random(maps.shape) < missing] = np.nan

    def fit():
        SmoothPCA(fcpca.Mesh(mesh.points, mesh.cells), n_components, smoothing).fit(maps)
        return len(mesh.points)

    with warnings.catch_warnings(action="ignore"):
        return timed(fit)


TIMED = {
    "fit": paper_size,
    "components": many_components,
    "units": many_units,
    "cortex": cortex,
    "fine": fine_mesh,
}
UNTIMED = {"accuracy": accuracy}
