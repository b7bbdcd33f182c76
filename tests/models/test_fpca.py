import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from benchmarks.shapes import box
from fcpca import InputError, Mesh, SmoothPCA
from fcpca.fem.assembly import mass_matrix, stiffness_matrix
from fcpca.fem.compound import Compound, FiniteVolumes, Sheet
from fcpca.fem.locate import locate_on
from fcpca.fem.space import Space
from tests.support.meshes import (
    dense_matrices,
    dense_penalty,
    dense_smoother,
    joined,
    noisy_maps,
    reference,
    sphere,
)

MESH = box((6, 5, 4))
MAPS = noisy_maps(MESH)
MASS = dense_matrices(MESH)[0]


def normalised(field, mass=MASS):
    return field / np.copysign(np.sqrt(field @ mass @ field), field[np.abs(field).argmax()])


def with_gaps(maps, share=0.2, seed=1):
    return np.where(np.random.default_rng(seed).random(maps.shape) < share, np.nan, maps)


@pytest.mark.parametrize("name", ["fpca_plane_scattered", "fpca_surface", "fpca_volume"])
def test_fdapde_is_reproduced(name):
    case = reference(name)
    pca = SmoothPCA(
        Mesh(case["points"], case["cells"]), 3, case["smoothing"], case.get("locations")
    )
    pca.fit(case["maps"])
    signs = np.sign(np.sum(pca.components_ * case["expected_components"], axis=1))
    found = {
        "components": pca.components_ * signs[:, None],
        "scores": pca.scores_ * signs,
        "variance": pca.explained_variance_,
        "cumulative_ratio": pca.explained_variance_ratio_.cumsum(),
    }
    for key in [key for key in found if f"expected_{key}" in case]:
        expected = case[f"expected_{key}"]
        np.testing.assert_allclose(found[key], expected, atol=1e-5 * np.abs(expected).max(), rtol=0)


def test_a_smoothing_per_component_follows_the_dense_formula():
    smoothings = [0.1, 0.001, 0.001, 0.1]
    pca = SmoothPCA(MESH, 4, smoothings).fit(MAPS)
    residual = MAPS - MAPS.mean(axis=0)
    for k, smoothing in enumerate(smoothings):
        smoother = dense_smoother(MESH, smoothing)
        scores = np.linalg.eigh(residual @ smoother @ residual.T)[1][:, -1]
        field = smoother @ residual.T @ scores
        np.testing.assert_allclose(pca.components_[k], normalised(field), atol=1e-8)
        np.testing.assert_allclose(
            np.outer(pca.scores_[:, k], pca.components_[k]), np.outer(scores, field), atol=1e-8
        )
        assert pca.edf_[k] == pytest.approx(np.trace(smoother))
        residual = residual - np.outer(scores, field)


@pytest.mark.parametrize("scattered", [False, True])
@pytest.mark.parametrize("share", [0.02, 0.3, 0.6])
def test_missing_data_minimise_the_error_on_observed_entries(scattered, share):
    locations = np.random.default_rng(0).random((150, 3)) if scattered else None
    psi = np.eye(len(MESH.points))
    if scattered:
        psi = Space(MESH).basis_matrix(*locate_on(MESH, locations)).toarray()
    maps = with_gaps(MAPS @ psi.T, share)
    pca = SmoothPCA(MESH, 2, 0.003, locations).fit(maps)

    observed, penalty = np.isfinite(maps), 0.003 * dense_penalty(MESH)
    residual = np.nan_to_num(maps - np.nanmean(maps, axis=0))
    for k in range(2):
        s = np.linalg.svd(residual)[0][:, 0]
        for _ in range(300):  # Sangalli's alternation, with a new matrix at each step
            f = np.linalg.solve(psi.T * (s**2 @ observed) @ psi + penalty, psi.T @ residual.T @ s)
            raw = residual @ psi @ f / (observed @ (psi @ f) ** 2 + f @ penalty @ f)
            s = raw / np.linalg.norm(raw)
        np.testing.assert_allclose(pca.components_[k], normalised(f), atol=2e-5)
        residual -= observed * np.outer(raw, psi @ f)
    np.testing.assert_allclose(pca.transform(maps), pca.scores_, atol=1e-10)


def test_a_region_that_two_units_observe_converges():
    mesh = box((16, 16))
    maps = noisy_maps(mesh, 40)
    maps[2:, mesh.points[:, 0] > 0.6] = np.nan
    pca = SmoothPCA(mesh, 3, 1e-6).fit(maps)
    s = pca.scores_[:, 0] / np.linalg.norm(pca.scores_[:, 0])
    system = np.diag(s**2 @ np.isfinite(maps)) + 1e-6 * dense_penalty(mesh)
    field = np.linalg.solve(system, s @ np.nan_to_num(maps - pca.mean_))
    np.testing.assert_allclose(
        pca.components_[0], normalised(field, dense_matrices(mesh)[0]), atol=1e-3
    )


def test_gaps_do_not_inflate_the_explained_share():
    maps = noisy_maps(MESH, 150, noise=1.0)
    whole, gappy = (SmoothPCA(MESH, 2, 0.001).fit(m) for m in (maps, with_gaps(maps, 0.3)))
    np.testing.assert_allclose(
        gappy.explained_variance_ratio_, whole.explained_variance_ratio_, rtol=0.15
    )


def test_unobserved_nodes_leave_the_domain_with_their_cells():
    mesh = box((9, 4))
    column = np.rint(mesh.points[:, 0] * 8)
    maps = noisy_maps(mesh)
    maps[:, np.isin(column, (3, 7))] = np.nan  # splits the domain, and strands the last column
    pca = SmoothPCA(mesh, 2, 0.01).fit(maps)
    rest = joined(box((3, 4), (0, 0), (2 / 8, 1)), box((3, 4), (4 / 8, 0), (6 / 8, 1)))
    inside = ~np.isin(column, (3, 7, 8))
    np.testing.assert_array_equal(np.isfinite(pca.components_[0]), inside)
    expected = SmoothPCA(rest, 2, 0.01).fit(maps[:, inside])
    np.testing.assert_allclose(pca.components_[:, inside], expected.components_, atol=1e-9)
    np.testing.assert_allclose(pca.transform(maps), expected.scores_, atol=1e-9)


def test_a_piece_without_locations_leaves_the_domain():
    mesh = joined(box((4, 4)), box((3, 3), 2.0, 3.0))
    rng = np.random.default_rng(0)
    pca = SmoothPCA(mesh, 1, 0.01, rng.random((30, 2))).fit(rng.normal(size=(6, 30)))
    np.testing.assert_array_equal(np.isfinite(pca.components_[0]), np.arange(25) < 16)


def test_structures_share_scores_and_one_length_scale():
    centres = 2.0 * np.indices((4, 3, 3)).reshape(3, -1).T
    mesh = Compound.of([Sheet(sphere(60, 20), 2.5), FiniteVolumes(centres, 2 * np.eye(3))])
    maps, sheet = noisy_maps(mesh), np.arange(96) < 60
    pca = SmoothPCA(mesh, 1, 30.0).fit(maps)

    mass, stiffness = mass_matrix(mesh).toarray(), stiffness_matrix(mesh).toarray()
    length_scale = (30 * mass.sum() / 96) ** 0.25
    own = length_scale**4 * np.where(sheet, 60 / mass[sheet].sum(), 36 / mass[~sheet].sum())
    penalty = own[:, None] * (stiffness @ np.linalg.solve(mass, stiffness))
    smoother, centred = np.linalg.inv(np.eye(96) + penalty), maps - maps.mean(axis=0)
    field = smoother @ centred.T @ np.linalg.eigh(centred @ smoother @ centred.T)[1][:, -1]
    np.testing.assert_allclose(pca.components_[0], normalised(field, mass), atol=1e-9)

    maps[:, 3] = maps[:5, 70:] = np.nan
    found = SmoothPCA(mesh, 2).fit(maps).components_
    np.testing.assert_array_equal(np.isnan(found[1]), np.arange(96) == 3)


def test_nearly_equal_eigenvalues_are_told_apart():
    strengths, shapes = np.linalg.eigh(dense_smoother(MESH, 0.01))
    draws = np.random.default_rng(0).normal(size=(12, 2))
    scores = (
        np.linalg.qr(draws - draws.mean(axis=0))[0] * (1 + 1e-6, 1) / np.sqrt(strengths[[-5, -9]])
    )
    pca = SmoothPCA(MESH, 2, 0.01).fit(scores @ shapes[:, [-5, -9]].T)
    cosines = (
        pca.components_ @ shapes[:, [-5, -9]] / np.linalg.norm(pca.components_, axis=1)[:, None]
    )
    np.testing.assert_allclose(np.abs(cosines), np.eye(2), atol=1e-6)


@given(seed=st.integers(0, 10**6), gaps=st.booleans())
def test_pose_numbering_order_and_offset_do_not_matter(seed, gaps):
    rng = np.random.default_rng(seed)
    maps = with_gaps(MAPS) if gaps else MAPS
    nodes, units = rng.permutation(len(MESH.points)), rng.permutation(len(maps))
    points = Rotation.from_rotvec(rng.normal(size=3)).apply(MESH.points) + rng.normal(0, 50, 3)
    moved = Mesh(points[nodes], np.argsort(nodes)[MESH.cells])
    first = SmoothPCA(MESH, 2, 0.01).fit(maps)
    second = SmoothPCA(moved, 2, 0.01).fit(3 * maps[units][:, nodes] + rng.normal(0, 100))
    np.testing.assert_allclose(second.components_, first.components_[:, nodes], atol=1e-5)
    np.testing.assert_allclose(second.scores_, 3 * first.scores_[units], atol=1e-5)
    np.testing.assert_allclose(
        second.explained_variance_ratio_, first.explained_variance_ratio_, atol=1e-6
    )


def test_masked_entries_are_missing():
    maps = with_gaps(MAPS)
    hidden = np.ma.array(np.nan_to_num(maps, nan=99), mask=np.isnan(maps))
    found, expected = (SmoothPCA(MESH, 1, 0.01).fit(given) for given in (list(hidden), maps))
    np.testing.assert_array_equal(found.scores_, expected.scores_)


def test_scikit_learns_conventions():
    maps, original = np.asfortranarray(noisy_maps(MESH, noise=0)), noisy_maps(MESH, noise=0)
    pca = clone(SmoothPCA(MESH, 2, 1e-9))
    np.testing.assert_allclose(pca.inverse_transform(pca.fit_transform(maps)), maps, atol=1e-4)
    np.testing.assert_array_equal(maps, original)
    np.testing.assert_allclose(pca.transform(maps[3:4]), pca.scores_[3:4])
    assert (
        make_pipeline(pca, LinearRegression()).fit(maps, maps[:, 0]).score(maps, maps[:, 0]) > 0.999
    )


class AnyWidth(SmoothPCA):
    """scikit-learn's checks choose the number of columns, so each gets as many locations."""

    def fit(self, maps, y=None, *, groups=None):
        width = np.shape(np.asarray(maps))[1:2] or (1,)
        self.locations = np.random.default_rng(0).random((max(width[0], 1), 2))
        try:
            return super().fit(maps, y, groups=groups)
        finally:
            self.locations = None


@pytest.mark.slow
def test_scikit_learns_own_checks():
    mesh = box((3, 3))
    assert mesh.dimension == 2  # cached now, and not during a fit, which would count as a change
    inapplicable = {
        "check_dtype_object": "bad input raises InputError, not TypeError",
        "check_estimators_empty_data_messages": "the mesh sets the number of columns",
    }
    estimator_checks.check_estimator(
        AnyWidth(mesh, 1, 0.1), expected_failed_checks=inapplicable, on_skip=None
    )


@pytest.mark.parametrize(
    ("settings", "maps", "words"),
    [
        ({}, MAPS.T, "shape"),
        ({}, MAPS[:3], "at least 4 units"),
        ({}, np.tile(MAPS[0] + 0.1, (7, 1)), "same map"),
        ({}, MAPS * np.nan, "no data"),
        ({}, MAPS * np.inf, "infinite"),
        ({}, MAPS + 1j, "real numbers"),
        ({"random_state": None}, MAPS, "whole number"),
        ({}, np.vstack([MAPS, MAPS[0] * np.nan]), "Unit 20"),
        ({"smoothing": 1}, np.outer(np.arange(6), np.ones(120)), "component 2 does not exist"),
        ({"smoothing": 0}, MAPS, "positive"),
        ({"smoothing": [1, 2]}, MAPS, "2 values"),
        ({"smoothing": "aic"}, MAPS, "'cv', 'gcv'"),
        ({"n_components": 0}, MAPS, "1 or more"),
        ({"locations": MESH.points + 0.5}, MAPS, "outside the mesh"),
    ],
)
def test_bad_input_is_refused(settings, maps, words):
    with pytest.raises(InputError, match=words):
        SmoothPCA(MESH, **settings).fit(maps)
