"""Real people: the share of new people's repeatable variance that the components catch.

Components are fitted to some people. Each of the others has two independent maps, A and B, and each
set is centred. With Q an orthonormal basis of the components, the share is Σ (AQ)·(BQ) / Σ A·B, to
which noise adds nothing on average. The Gaussian's width is picked on the test people, so its share
is a ceiling.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import nibabel as nib
import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

import fcpca
from benchmarks.datasets import SHARED
from benchmarks.harness import show_figure
from fcpca import io
from fcpca.fem.compound import AnyMesh, Compound, FiniteVolumes
from fcpca.tools.demo.simulation import FWHM_PER_SIGMA

FOLDS, N_SEEDS = 4, 20


@dataclass(frozen=True)
class Cohort:
    mesh: AnyMesh
    maps: np.ndarray  # (units, nodes), to fit
    pairs: np.ndarray  # (2, units, nodes): independent maps of each unit, to test. NaN if none
    people: np.ndarray  # (units,), numbered from 0

    def caught(self, fit: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        """Σ (AQ)·(BQ) and Σ A·B over the folds. `fit` takes maps and people to components."""
        sums = np.zeros(2)
        for fold in range(FOLDS):
            is_new = self.people % FOLDS == fold
            basis = np.linalg.qr(fit(self.maps[~is_new], self.people[~is_new]).T)[0]
            pairs = self.pairs[:, is_new & np.isfinite(self.pairs).all(axis=(0, 2))]
            a, b = pairs - pairs.mean(axis=1, keepdims=True)
            sums += np.vdot(a @ basis, b @ basis), np.vdot(a, b)
        return sums


def share(cohorts, method, *arguments):
    """The percentage that a method below catches, pooled over cohorts on one mesh."""
    fit = method(cohorts[0].mesh, *arguments)
    caught, total = sum(cohort.caught(fit) for cohort in cohorts)
    return 100 * caught / total


def smooth_pca(mesh, count, rule):
    def fit(maps, people):
        return fcpca.SmoothPCA(mesh, count, rule).fit(maps, groups=people).components_

    return fit


def gaussian_pca(mesh, count, fwhm):
    """Plain PCA of maps that a Gaussian has smoothed, or with a `fwhm` of 0, of the maps."""
    kernel = sparse.eye_array(len(mesh.points))
    if fwhm:
        sigma, tree = fwhm / FWHM_PER_SIGMA, KDTree(mesh.points)
        near = tree.sparse_distance_matrix(tree, 4 * sigma, output_type="ndarray")
        kernel = sparse.csr_array((np.exp(-0.5 * (near["v"] / sigma) ** 2), (near["i"], near["j"])))
        kernel = kernel / kernel.sum(axis=0)

    def fit(maps, _):
        smoothed = (maps - maps.mean(axis=0)) @ kernel
        return np.linalg.eigh(smoothed @ smoothed.T)[1][:, -count:].T @ smoothed

    return fit


def psychosis() -> Iterator[Cohort]:
    """Maps of 55 patients' first runs, for 20 seeds among 400 regions. A and B are half-runs."""
    folder = SHARED / "data/psychosis"
    files = sorted(folder.glob("sub-*_ses-1_*.tsv.gz"))
    series = np.array([np.loadtxt(file, skiprows=1) for file in files])
    mesh, middle = _mesh_of_regions(folder), series.shape[1] // 2
    for seed in range(10, 400, 400 // N_SEEDS):
        whole, *halves = (
            _seed_maps(part, seed) for part in (series, series[:, :middle], series[:, middle:])
        )
        yield Cohort(mesh, whole, np.array(halves), np.arange(len(series)))


def _seed_maps(series, seed):
    """(people, regions) Fisher z. The seed's own would be infinite, and is 0."""
    series = series - series.mean(axis=1, keepdims=True)
    series /= np.maximum(np.linalg.norm(series, axis=1, keepdims=True), 1e-12)
    r = np.einsum("pt,ptr->pr", series[:, :, seed], series)
    r[:, seed] = 0
    return np.arctanh(r)


def _mesh_of_regions(folder):
    """A node at each region's centre on fsLR, and a triangle wherever three regions meet."""
    points, cells = np.zeros((400, 3)), []
    for side in ("left", "right"):
        vertices, triangles = io.fslr.surface("midthickness", side)
        file = folder / f"Schaefer2018_7Networks_400.32k.{side[0].upper()}.label.gii"
        labels = nib.load(file).agg_data()
        regions = np.where(labels > 0, labels - 1 + (200 if side == "right" else 0), -1)
        for region in np.unique(regions[regions >= 0]):
            points[region] = vertices[regions == region].mean(axis=0)
        corners = np.sort(regions[triangles], axis=1)
        cells.append(corners[(corners[:, 0] >= 0) & (np.diff(corners) > 0).all(axis=1)])
    return fcpca.Mesh(points, np.unique(np.vstack(cells), axis=0))


def mdtb() -> Iterator[Cohort]:
    """12 people's cerebellum in 29 task conditions. A and B are from the halves of a session."""
    files = sorted((SHARED / "data/mdtb-cerebellum").glob("sub-*.dscalar.nii"))
    images = [nib.load(file) for file in files]
    halves = np.concatenate([np.split(image.get_fdata(), 2) for image in images], axis=1)
    axis, seen = images[0].header.get_axis(1), np.isfinite(halves).all(axis=(0, 1))
    centres = nib.affines.apply_affine(axis.affine, axis.voxel[seen])
    mesh = Compound.of([FiniteVolumes(centres, axis.affine[:3, :3])])
    people = np.repeat(np.arange(len(files)), halves.shape[1] // len(files))
    yield Cohort(mesh, halves.mean(axis=0)[:, seen], halves[:, :, seen], people)


# The Gaussians to try, and by the number of components, the least ratio to plain PCA's and theirs.
STUDIES = {
    psychosis: ((8, 12, 16, 20, 25), {3: (0.98, None), 10: (1, None)}),
    mdtb: ((3, 4, 5, 6, 8, 10), {3: (None, None), 10: (None, 0.985)}),
}


def accuracy():
    for study, (widths, limits) in STUDIES.items():
        cohorts = list(study())
        for count, (over_plain, over_gaussian) in limits.items():
            name = f"{study.__name__}, {count} components:"
            plain = share(cohorts, gaussian_pca, count, 0)
            gaussians = {fwhm: share(cohorts, gaussian_pca, count, fwhm) for fwhm in widths}
            best = max(gaussians, key=gaussians.get)
            cv, shared = (share(cohorts, smooth_pca, count, rule) for rule in ("cv", "shared"))
            show_figure(f"{name} plain PCA, %", plain)
            show_figure(f"{name} Gaussian (best: {best} mm), %", gaussians[best])
            show_figure(f"{name} cv, %", cv)
            show_figure(f"{name} shared, %", shared)
            show_figure(f"{name} shared over plain PCA", shared / plain, low=over_plain)
            show_figure(f"{name} shared over the Gaussian", shared / gaussians[best], over_gaussian)


UNTIMED = {"held-out": accuracy}
