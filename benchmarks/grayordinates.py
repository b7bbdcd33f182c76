"""Fits on CIFTI files: simulated maps on all grayordinates, and real ones of the cerebellum."""

import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.datasets import SHARED
from benchmarks.harness import command, show, show_figure
from benchmarks.planted import plain_pca, planted_maps
from fcpca import domains, io

WIDTHS = (3, 4.5, 6, 9, 12)  # of the Gaussians that are tried, as FWHM in mm


def speed():
    """The whole command, from reading 92 files to the tables, with stability."""
    dense = io.cifti.read_dense(SHARED / "data/fslr32k/91282_Greyordinates.dscalar.nii")
    maps, _ = planted_maps(domains.grayordinates_domain(dense).points)
    with tempfile.TemporaryDirectory() as name:
        cost = _fit(Path(name), maps[:, None], dense.models, 3)
    show("fcpca fit, 91,282 grayordinates, 92 maps, λ chosen", cost, limit=2, memory=3)


def cerebellum():
    """King et al. (2019): components from the first half of the data, tried on the second."""
    paths = sorted((SHARED / "data/mdtb-cerebellum").glob("sub-*.dscalar.nii"))
    files = [io.cifti.read_dense(path) for path in paths]
    half = io.read_table(paths[0].with_name("info-CondHalf.tsv")).numbers([0])[:, 0]
    (model,), values = files[0].models, np.array([file.matrix for file in files])
    complete = np.isfinite(values).all(axis=(0, 1))
    first, second = (values[:, half == which] for which in (1, 2))
    pooled, held_out = np.vstack(first)[:, complete], np.vstack(second)[:, complete]
    held_out -= held_out.mean(axis=0)

    def share(components):
        basis = np.linalg.qr(components.T)[0]
        return 100 * np.sum((held_out @ basis) ** 2) / np.sum(held_out**2)

    print(f"{len(pooled)} maps of {len(files)} people, on the {complete.sum():,} voxels of all")
    with tempfile.TemporaryDirectory() as name:
        _fit(Path(name), first, [model], 10)
        smooth = np.array(io.cifti.read_dense(Path(name, "out/maps/components.dscalar.nii")).matrix)
    blurred = {
        width: plain_pca(_gaussian(pooled, model.grid, model.numbers[complete], width), 10)
        for width in WIDTHS
    }
    for count in (3, 10):
        best = max(WIDTHS, key=lambda width: share(blurred[width][:count]))
        for method, components in {
            "plain PCA": plain_pca(pooled, count),
            f"Gaussian at its best width ({best:g} mm)": blurred[best][:count],
            "fcpca": smooth[1 : count + 1, complete],
        }.items():
            show_figure(f"% of the second half in {count} components: {method}", share(components))


def _fit(folder, maps_by_person, models, n_components):
    for number, maps in enumerate(maps_by_person):
        named = {f"map {row}": values for row, values in enumerate(maps)}
        io.cifti.write_maps(folder / f"sub-{number}.dscalar.nii", named, models)
    (folder / "study.yaml").write_text(
        "mesh: {template: grayordinates}\ndata: {maps: 'sub-*.dscalar.nii'}\n"
        f"fpca: {{components: {n_components}}}\n"
    )
    return command("export", "-c", folder / "study.yaml", "-o", folder / "out")


def _gaussian(maps, grid, voxels, fwhm):
    """Smoothing within the voxels, normalised at their edge."""
    volumes = np.zeros((len(maps) + 1, grid.size))
    volumes[:, voxels] = [*maps, np.ones(len(voxels))]
    sigma = fwhm / np.sqrt(8 * np.log(2)) / grid.voxel_size[::-1]
    blurred = ndimage.gaussian_filter(volumes.reshape(-1, *grid.shape[::-1]), (0, *sigma))
    *smoothed, weights = blurred.reshape(len(volumes), -1)[:, voxels]
    return smoothed / weights


TIMED = {"grayordinates": speed}
UNTIMED = {"cerebellum": cerebellum}
