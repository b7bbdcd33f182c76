import numpy as np
import pytest
from scipy.spatial import KDTree

from fcpca import Mesh, io
from fcpca.fem.assembly import mass_matrix, stiffness_matrix
from fcpca.imaging.cortex import Hemisphere, pair_surfaces
from fcpca.imaging.ribbon import ribbon_on_grid
from fcpca.imaging.sheets import vertex_normals
from fcpca.tools.demo.simulation import FWHM_PER_SIGMA, close_sulci, smooth_modes
from fcpca.tools.demo.truth import gaussian_pca
from tests.support.folds import grid_around, pleated, shell


def test_modes_have_the_width_that_was_asked_for():
    """Under a Gaussian kernel in two dimensions, the mean squared gradient is the variance / σ²."""
    sphere = shell(40)[0]
    modes = smooth_modes(sphere, 20, 16.0, np.random.default_rng(0)).T
    energy, size = (np.sum(modes * (m(sphere) @ modes)) for m in (stiffness_matrix, mass_matrix))
    assert np.sqrt(size / energy) * FWHM_PER_SIGMA == pytest.approx(16, rel=0.08)


def test_the_gaussian_rival_is_the_dense_formula_within_the_grey_matter():
    hemisphere, _ = pleated(2)
    grid = grid_around(hemisphere.pial, (2.0, 3.0, 1.5))
    ribbon = ribbon_on_grid(hemisphere.white, hemisphere.pial, hemisphere.triangles, grid)
    grey, pattern = ribbon.shares.sum(axis=0), np.random.default_rng(0).normal(size=grid.size)
    (found,) = gaussian_pca(np.outer([-1, 0, 2], pattern), grid, ribbon, grey, 6, 1)

    voxels = np.flatnonzero(grey)
    centres = grid.centres(voxels)
    kernel = 0.5 ** (np.sum((centres[:, None] - centres) ** 2, axis=2) / 3**2) * grey[voxels]
    smoothed = kernel @ pattern[voxels] / kernel.sum(axis=1)
    expected = ribbon.shares[:, voxels] @ smoothed / ribbon.shares.sum(axis=1)
    assert abs(np.corrcoef(found, expected)[0, 1]) > 0.99999


@pytest.mark.slow
def test_the_demos_cortex_has_closed_sulci_whose_banks_do_not_cross():
    (white, triangles), (pial, _) = (io.templates.fsaverage5(k, "left") for k in ("white", "pial"))
    average = Hemisphere(white, pial, triangles)
    grown = close_sulci(average)
    pair_surfaces(Mesh(grown.white, grown.triangles), Mesh(grown.pial, grown.triangles))

    def facing(own):
        ahead = own.pial + 3 * vertex_normals(own.pial, own.triangles)
        return np.mean(KDTree(own.pial).query(ahead)[0] < 2)

    assert facing(grown) > 1.5 * facing(average)
    grid = grid_around(grown.pial, 3.0)
    grey = ribbon_on_grid(grown.white, grown.pial, grown.triangles, grid).shares.sum(axis=0)
    assert np.percentile(grey[grey > 0], 99) < 1
