"""Following the folds: planted modes on one person's cortex, against Gaussian smoothing.

Three modes are white noise diffused along the mid-thickness surface. 92 maps fill the ribbon's 2 mm
voxels by partial volume, and get noise in every voxel. The error is the largest principal angle to
the modes, in L² over the cortex.
"""

import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage, sparse
from scipy.linalg import subspace_angles

import fcpca
from benchmarks.datasets import SHARED
from benchmarks.harness import command, show, show_figure
from benchmarks.planted import SCORE_SDS
from fcpca import io
from fcpca.fem.geometry import normals
from fcpca.imaging.cortex import Hemisphere
from fcpca.imaging.grid import Grid
from fcpca.imaging.ribbon import Ribbon, ribbon_on_grid, scale_rows
from fcpca.imaging.sheets import vertex_areas
from fcpca.imaging.thinning import thin
from fcpca.io.hemispheres import read_hemispheres
from fcpca.models.fpca.decomposition import decompose
from fcpca.models.fpca.smoothers import Smoothers
from fcpca.models.resampling import Resampling
from fcpca.tools.demo.simulation import FWHM_PER_SIGMA, join_cortices, smooth_modes
from fcpca.tools.demo.truth import gaussian_pca

WHITE, PIAL = (
    [SHARED / f"data/one-brain/{surface}_{side}.gii" for side in ("lh", "rh")]
    for surface in ("wm", "pia")
)
MESH = f"mesh: {{white: {[str(p) for p in WHITE]}, pial: {[str(p) for p in PIAL]}}}\n"
SHARED_RULE = "fpca: {smoothing: shared}\n"
UNITS, VOXEL, MODE_FWHMS = 92, 2.0, (28, 20, 14)
NOISES = {"white noise": (0, 0.3), "4 mm noise": (4, 0.15)}  # FWHM in mm, standard deviation
GAUSSIAN_FWHMS = (3, 4, 5, 6, 7, 8)


@dataclass(frozen=True)
class Planted:
    cortex: Hemisphere  # both hemispheres, without the medial walls
    vertices: np.ndarray  # the cortex's, among the left and then the right hemisphere's
    modes: np.ndarray  # (3, cortex)
    grid: Grid
    ribbon: Ribbon
    maps: dict[str, np.ndarray]  # (units, flat voxels), by the noise

    def error(self, components):
        """Degrees, for (3, cortex) components. A vertex without a value counts as zero."""
        weights = np.sqrt(vertex_areas(self.cortex.middle))
        spans = (np.nan_to_num(components) * weights).T, (self.modes * weights).T
        return np.degrees(subspace_angles(*spans).max())


def accuracy(seed=0):
    """`fcpca export` with `smoothing: shared`, judged by the GIFTI files that it writes."""
    study = planted(seed)
    for noise, maps in study.maps.items():
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            io.write_nifti(folder / "maps.nii", maps, study.grid)
            (folder / "study.yaml").write_text(MESH + "data: {maps: maps.nii}\n" + SHARED_RULE)
            command("export", folder, "-c", folder / "study.yaml", "-o", folder / "out")
            files = (folder / f"out/maps/components.{side}.func.gii" for side in "LR")
            components = np.hstack([nib.load(file).agg_data()[-3:] for file in files])
        error = study.error(components[:, study.vertices])
        show_figure(f"{noise}: fcpca, degrees", error)
        show_figure(
            f"{noise}: its share of the best Gaussian's", error / _rival(seed, noise), high=0.88
        )


def alternatives(seed=0):
    """Other ways from voxels to nodes, each with λ by cross-validation."""
    study = planted(seed)
    for spacing in (2.2, 1.6, 3.0):
        thinned = thin(study.cortex.middle, spacing)
        shares = sparse.csr_array(thinned.interpolation.T @ study.ribbon.shares)
        default = Ribbon(shares, np.ones(shares.shape[0])).sampling()
        voxels = np.unique(shares.indices)
        for noise, maps in study.maps.items():
            fits = {f"spacing {spacing} mm": _fit(thinned.mesh, maps @ default.T)}
            if spacing == 2.2:
                fits["weights by overlap alone"] = _fit(thinned.mesh, maps @ scale_rows(shares).T)
                model = Smoothers(thinned.mesh, basis=shares[:, voxels].T.tocsr())
                fit = decompose(model, maps[:, voxels], 3, "cv", Resampling(np.arange(UNITS)))
                fits["partial-volume model"] = fit.components
            for name, components in fits.items():
                error = study.error(components @ thinned.interpolation.T)
                show_figure(f"{noise}: {name}, degrees", error)


def building():
    """`fcpca mesh` on both hemispheres, from the files to the written surfaces."""
    with tempfile.TemporaryDirectory() as scratch:
        config = Path(scratch, "study.yaml")
        config.write_text(MESH)
        cost = command("mesh", "-c", config, "-o", Path(scratch, "out"))
    show("a domain from 304,000 vertices", cost, 1.0, "s", limit=30)


@cache
def planted(seed):
    rng = np.random.default_rng(seed)
    cortex, vertices = join_cortices(list(read_hemispheres(WHITE, PIAL).values()))
    affine = np.diag([VOXEL] * 3 + [1])
    affine[:3, 3] = np.floor(cortex.pial.min(axis=0)) - 8
    grid = Grid(tuple(int(n) for n in (np.ptp(cortex.pial, axis=0) + 18) / VOXEL), affine)
    modes = np.vstack([smooth_modes(cortex.middle, 1, fwhm, rng) for fwhm in MODE_FWHMS])
    signal = (rng.normal(size=(UNITS, 3)) * SCORE_SDS) @ _fill(cortex, modes, grid, rng)
    maps = {}
    for noise, (fwhm, deviation) in NOISES.items():
        draws = rng.standard_normal((UNITS, *grid.shape[::-1]), dtype=np.float32)
        sigma = fwhm / FWHM_PER_SIGMA / VOXEL
        draws = ndimage.gaussian_filter(draws, sigma, mode="wrap", axes=(1, 2, 3))
        maps[noise] = np.float32(signal + deviation / draws.std() * draws.reshape(UNITS, -1))
    ribbon = ribbon_on_grid(cortex.white, cortex.pial, cortex.triangles, grid)
    return Planted(cortex, vertices, modes, grid, ribbon, maps)


def _fill(cortex, modes, grid, rng, n_depths=24):
    """The modes' partial volumes, from random points: not the weights that fcpca reads with."""
    white, rise = cortex.white[cortex.triangles], (cortex.pial - cortex.white)[cortex.triangles]
    filled = np.zeros((len(modes), grid.size))
    for layer in range(n_depths):
        place = rng.dirichlet(np.ones(3), len(white))[:, None]
        corners = white + (layer + rng.random((len(white), 1, 1))) / n_depths * rise
        volume = np.abs(np.sum(normals(corners) * (place @ rise)[:, 0], axis=1)) / 2 / n_depths
        voxel = grid.flatten(np.rint(grid.to_voxels((place @ corners)[:, 0])))[0]
        for row, mode in zip(filled, modes, strict=True):
            values = np.sum(place[:, 0] * mode[cortex.triangles], axis=1)
            row += np.bincount(voxel, values * volume / VOXEL**3, grid.size)
    return filled


@cache
def _rival(seed, noise):
    """The least error of a Gaussian, within the mask of grey voxels or by their partial volumes."""
    study, errors = planted(seed), {}
    grey = study.ribbon.shares.sum(axis=0)
    for name, weights in {
        "where over half is grey": grey > 0.5,
        "where over a quarter is": grey > 0.25,
        "by partial volume": grey,
    }.items():
        tried = {
            fwhm: study.error(
                gaussian_pca(study.maps[noise], study.grid, study.ribbon, weights, fwhm, 3)
            )
            for fwhm in GAUSSIAN_FWHMS
        }
        best = min(tried, key=tried.get)
        errors[name] = tried[best]
        show_figure(f"{noise}: Gaussian {name} (best: {best} mm), degrees", tried[best])
    return min(errors.values())


def _fit(mesh, maps):
    return fcpca.SmoothPCA(mesh).fit(maps).components_


TIMED = {"anatomy": building}
UNTIMED = {"folds": accuracy, "folds-alternatives": alternatives}
