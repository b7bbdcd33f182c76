"""MeshMasker gives the commands' numbers, from every kind of image."""

import nibabel as nib
import numpy as np
import pytest
from nilearn import plotting
from nilearn.surface import SurfaceImage
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import fcpca
from fcpca import io
from tests.support.cifti import AXIS, POINTS, save_cifti
from tests.support.toy import AFFINE, MESH, SHAPE, VOXELS, save

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Non-finite")]
FPCA = {"components": 2, "smoothing": "shared"}


def values_of(image):
    return np.vstack([*image.data.parts.values()]) if hasattr(image, "data") else image.get_fdata()


def agreeing(masker, images, folder, maps, out):
    """The components' image, which must be that of the command, as the maps and scores must."""
    config = {"mesh": masker._section(), "data": {"maps": maps}, "fpca": FPCA}
    seed = fcpca.run(folder, config, out, "export")["maps"]
    found = masker.fit_transform(images)
    pca = fcpca.SmoothPCA(masker.mesh_, 2, "shared").fit(found)
    np.testing.assert_array_equal(found, seed.maps)
    scale = np.abs(pca.scores_).max()
    np.testing.assert_allclose(pca.scores_, seed.scores[["pc1", "pc2"]], atol=1e-4 * scale)
    image = masker.inverse_transform(pca.components_)
    assert type(image) is type(seed.components_img)
    ours, theirs = values_of(image), values_of(seed.components_img)
    np.testing.assert_allclose(ours, theirs, atol=1e-4 * np.nanmax(theirs))
    mean = values_of(masker.inverse_transform(pca.mean_))
    np.testing.assert_allclose(mean, values_of(seed.mean_img), atol=1e-5 * np.nanmax(abs(mean)))
    return image


def two_modes(points, count=12):
    random = np.random.default_rng(0)
    modes = random.normal(size=(count, 2)) * [3, 1] @ np.cos(points[:, :2].T / 20)
    return 10 + modes + random.normal(0, 0.2, modes.shape)


@pytest.mark.exhaustive
def test_real_volumes(data, tmp_path):
    masker = fcpca.MeshMasker("mni152", spacing=8)
    glob = "sub0*.nii.gz"
    image = agreeing(masker, data / "ageing" / glob, data / "ageing", glob, tmp_path)
    np.testing.assert_allclose(image.affine, nib.load(data / "ageing/sub0001.nii.gz").affine)
    plotting.plot_stat_map(image.slicer[..., 0]).close()


@pytest.mark.exhaustive
def test_a_gifti_pair_as_files_or_as_surface_images(tmp_path):
    masker, pairs = fcpca.MeshMasker("fsaverage5"), []
    for number, values in enumerate(two_modes(masker.fit().mesh_.points)):
        pairs.append([tmp_path / f"s{number:02}.{side}.func.gii" for side in "LR"])
        for path, side, own in zip(pairs[-1], ("left", "right"), np.split(values, 2), strict=True):
            io.gifti.write_maps(path, {"z": own}, side, "")
    globs = {"left": "*.L.func.gii", "right": "*.R.func.gii"}
    image = agreeing(masker, pairs, tmp_path, globs, tmp_path / "out")
    assert isinstance(image, SurfaceImage)
    np.testing.assert_array_equal(masker.transform(image), values_of(image).T)
    by_side = dict(zip(globs, zip(*pairs, strict=True), strict=True))
    np.testing.assert_array_equal(masker.transform(by_side), masker.transform(pairs))
    with pytest.raises(fcpca.InputError, match="the right hemisphere, given as the left"):
        masker.transform([pairs[0][::-1]])
    assert fcpca.load(tmp_path / "out")["maps"].plot("pc2").axes


def test_cifti_in_memory(tmp_path):
    paths = [
        save_cifti(tmp_path / f"s{number:02}.dscalar.nii", [values])
        for number, values in enumerate(two_modes(POINTS))
    ]
    masker = fcpca.MeshMasker("grayordinates")
    image = agreeing(masker, list(map(nib.load, paths)), tmp_path, "*.nii", tmp_path / "out")
    assert image.header.get_axis(1) == AXIS
    with pytest.raises(fcpca.InputError, match="Give fit the images"):
        masker.fit()


def test_a_pipeline_from_images_to_a_classifier(toy):
    random, labels = np.random.default_rng(0), np.arange(24) % 2
    images = [
        nib.Nifti1Image(50 + label * VOXELS[..., 0] / 10 + random.normal(size=SHAPE), AFFINE)
        for label in labels
    ]
    masker = fcpca.MeshMasker(toy.folder / "box.mesh").fit()
    pipeline = make_pipeline(masker, fcpca.SmoothPCA(masker.mesh_, 2, "8 mm"), LogisticRegression())
    assert cross_val_score(pipeline, images, labels, cv=3).min() == 1


def test_an_image_changed_in_memory_counts_as_it_is_now(toy):
    masker = fcpca.MeshMasker(file=toy.folder / "box.mesh", offset=np.array([1, 0, 0]))
    image = nib.load(save(toy.folder / "x.nii", 100 + VOXELS[..., 0]))
    image.get_fdata()[:] += 5
    np.testing.assert_allclose(
        masker.fit_transform(iter([image]))[0], 106 + MESH.points[:, 0], rtol=1e-6
    )


def test_refusals(toy):
    masker = fcpca.MeshMasker(toy.folder / "box.mesh").fit()
    far = nib.Nifti1Image(np.ones(SHAPE), nib.affines.from_matvec(4 * np.eye(3), [300, 0, 0]))
    for call, words in [
        (lambda: masker.transform(far), "mesh"),
        (lambda: masker.transform([]), "no images"),
        (lambda: masker.transform(np.ones((2, 5))), "ndarray"),
        (lambda: masker.inverse_transform(np.ones(5)), r"\(maps, 210\)"),
        (lambda: masker.inverse_transform(np.ones(210)), "Give fit an image"),
        (lambda: fcpca.MeshMasker("mni152", spaceing=5).fit(), "Did you mean 'spacing'"),
        (lambda: fcpca.MeshMasker("mni").fit(), "mni152"),
    ]:
        with pytest.raises(fcpca.InputError, match=words):
            call()
