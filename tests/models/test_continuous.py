import pickle

import numpy as np
import pytest
from scipy import special
from sklearn.base import clone
from sklearn.utils import estimator_checks

from benchmarks.continuous import (
    EFFECT,
    bundled_endpoints,
    cover_trial,
    reconstruction_errors,
    splines_of,
)
from fcpca import ContinuousPCA, InputError
from fcpca.models import Endpoints, Reducer, spline_vertices
from fcpca.models.continuous.choices import SPLINE_COUNTS
from fcpca.models.continuous.kernel import heat_kernel

RNG = np.random.default_rng(0)
SUBJECTS = [bundled_endpoints(RNG, 150, RNG.dirichlet([4, 3, 2, 1])) for _ in range(8)]

# Gauss–Legendre in height by even longitudes: a grid that shares nothing with fcpca's.
HEIGHTS, SHARES = np.polynomial.legendre.leggauss(26)
TURNS = np.arange(52) * np.pi / 26
GRID = np.stack(
    np.broadcast_arrays(
        *np.multiply.outer(np.sqrt(1 - HEIGHTS**2), [np.cos(TURNS), np.sin(TURNS)]).swapaxes(0, 1),
        HEIGHTS[:, None],
    ),
    axis=-1,
).reshape(-1, 3)
AREAS = np.repeat(SHARES * np.pi / 26, 52)
SIDES, PLACES, WEIGHTS = np.repeat([0, 1], len(GRID)), np.vstack([GRID, GRID]), np.tile(AREAS, 2)


def kernel(cosines, bandwidth):
    terms = (
        (2 * n + 1) * np.exp(-n * (n + 1) * bandwidth) * special.eval_legendre(n, cosines)
        for n in range(22)
    )
    return sum(terms) / (4 * np.pi)


def on_full_grid(subject, bandwidth):
    """Equation 2 at every pair of grid points."""
    first, second = (
        kernel(subject[1][:, end] @ PLACES.T, bandwidth) * (subject[0][:, [end]] == SIDES)
        for end in (0, 1)
    )
    return (first.T @ second + second.T @ first) / (2 * len(first))


def fit(subjects=SUBJECTS, n_components=3, **options):
    return ContinuousPCA(n_components, **{"n_basis": 20, "bandwidth": 0.05} | options).fit(subjects)


@pytest.fixture(scope="module")
def model():
    return fit()


@pytest.mark.parametrize("bandwidth", [0.0005, 0.005, 0.4])
def test_the_kernel_integrates_to_one(bandwidth):
    cosines, shares = np.polynomial.legendre.leggauss(400)
    assert 2 * np.pi * shares @ heat_kernel(cosines, bandwidth) == pytest.approx(1)
    assert 2 * np.pi * shares @ (cosines * heat_kernel(cosines, bandwidth)) == pytest.approx(
        np.exp(-2 * bandwidth)
    )


@pytest.mark.exhaustive
def test_the_reduction_and_the_fit_equal_brute_force_on_the_full_grid(model):
    splines = splines_of(20)
    orthonormal = splines.at(SIDES, PLACES) @ splines.to_coefficients * WEIGHTS[:, None]
    reduce, tensor, mean, square = Reducer(splines, 0.05, None, True), [], 0, 0
    for subject in SUBJECTS:
        full = on_full_grid(subject, 0.05)
        tensor.append(orthonormal.T @ full @ orthonormal)
        mean, square = mean + full / 8, square + WEIGHTS @ full**2 @ WEIGHTS / 8
        ours = reduce(Endpoints.checked(*subject)).matrix
        assert np.linalg.norm(ours - tensor[-1]) < 0.005 * np.linalg.norm(ours)
    tensor = np.array(tensor) - np.mean(tensor, axis=0)
    share = np.sum(tensor**2) / 8 / (square - WEIGHTS @ mean**2 @ WEIGHTS)
    assert model.spline_variance_ratio_ == pytest.approx(share, abs=0.04)

    # Algorithm 1 with an explicit residual, from many starts.
    free, total = np.eye(40), np.sum(tensor**2)
    for k in range(3):
        candidates = []
        for scores in np.vstack([np.eye(8), -np.eye(8)]):
            for _ in range(40):
                direction = np.linalg.eigh(free @ np.tensordot(scores, tensor, 1) @ free)[1][:, -1]
                scores = tensor @ direction @ direction
            candidates.append((scores @ scores, direction, scores))
        # A bundle a ⊗ b is (a + b)² less (a − b)², so two terms of opposite sign nearly tie.
        size = max(candidate[0] for candidate in candidates)
        best = [candidate[1:] for candidate in candidates if candidate[0] > 0.99 * size]
        direction, scores = max(best, key=lambda pair: pair[1] @ model.scores_[:, k])
        np.testing.assert_allclose(model.scores_[:, k], scores, atol=0.02 * np.abs(scores).max())
        assert model.explained_variance_ratio_[k] == pytest.approx(size / total, rel=0.01)
        tensor = tensor - np.multiply.outer(scores, np.outer(direction, direction))
        free -= np.outer(direction, direction)
    values = model.evaluate(SIDES, PLACES)
    np.testing.assert_allclose(values * WEIGHTS @ values.T, np.eye(3), atol=0.005)


def test_embeddings_agree_between_grids(model):
    np.testing.assert_allclose(
        fit(n_grid=1500).scores_, model.scores_, atol=0.005 * np.abs(model.scores_).max()
    )


def test_the_order_of_ends_and_repeating_every_streamline_change_nothing(model):
    changed = [(np.vstack([s, s[:, ::-1]]), np.vstack([p, p[:, ::-1]])) for s, p in SUBJECTS]
    np.testing.assert_allclose(model.transform(changed), model.scores_, atol=1e-12)
    np.testing.assert_allclose(fit(normalise=False).scores_, 150 * model.scores_, atol=1e-8)


@pytest.mark.parametrize("normalise", [True, False])
def test_a_streamline_of_weight_three_stands_for_three(normalise):
    counts, reduce = np.arange(150) % 4, Reducer(splines_of(20), 0.05, None, normalise)
    weighted = reduce(Endpoints.checked(*SUBJECTS[0], counts))
    repeated = reduce(Endpoints.checked(*(np.repeat(a, counts, axis=0) for a in SUBJECTS[0])))
    np.testing.assert_allclose(weighted.matrix, repeated.matrix, atol=1e-10)


@pytest.mark.exhaustive
def test_the_chosen_splines_are_the_fewest_that_keep_the_share_on_the_full_grid():
    full = np.array([on_full_grid(subject, 0.05) for subject in SUBJECTS[:3]])
    full -= full.mean(axis=0)

    def share(count):
        splines = splines_of(count)
        orthonormal = splines.at(SIDES, PLACES) @ splines.to_coefficients * WEIGHTS[:, None]
        kept = sum(np.sum((orthonormal.T @ own @ orthonormal) ** 2) for own in full)
        return kept / sum(WEIGHTS @ own**2 @ WEIGHTS for own in full)

    fewer, enough = SPLINE_COUNTS[1:3]
    assert fit(SUBJECTS[:3], 1, n_basis=(share(fewer) + share(enough)) / 2).n_basis_ == enough


@pytest.mark.parametrize(
    "check",
    [
        "check_no_attributes_set_in_init",
        "check_parameters_default_constructible",
        "check_get_params_invariance",
        "check_set_params",
        "check_estimator_cloneable",
        "check_estimator_repr",
        "check_mixin_order",
        "check_valid_tag_types",
        "check_do_not_raise_errors_in_init_or_set_params",
        "check_transformers_unfitted",
    ],
)
def test_scikit_learns_checks_that_need_no_matrix(check):
    getattr(estimator_checks, check)("ContinuousPCA", ContinuousPCA())


def test_a_generator_gives_named_scores_and_the_model_pickles(model):
    table = clone(model).set_output(transform="pandas").fit_transform(iter(SUBJECTS))
    assert list(table) == ["pc1", "pc2", "pc3"]
    np.testing.assert_allclose(pickle.loads(pickle.dumps(model)).transform(SUBJECTS), table)


def test_many_streamlines_reduce_to_the_sum_of_their_parts():
    """The whole fills the grid's count matrix, and each part leaves it sparse."""
    ends = Endpoints.checked(*bundled_endpoints(np.random.default_rng(0), 20_000, np.ones(2000)))
    reduce = Reducer(splines_of(20), 0.05, None, False)
    parts = sum(reduce(ends[start::20]).matrix for start in range(20))
    np.testing.assert_allclose(reduce(ends).matrix, parts, atol=1e-10 * parts.max())


def test_the_barycentric_estimate_is_the_unsmoothed_one():
    splines, (sides, places) = splines_of(20), SUBJECTS[0]
    first, second = (
        splines.at(sides[:, end], places[:, end]) @ splines.to_coefficients for end in (0, 1)
    )
    found = Reducer(splines, None, None, False)(Endpoints.checked(sides, places)).matrix
    assert np.linalg.norm(
        found - (first.T @ second + second.T @ first) / 2
    ) < 0.02 * np.linalg.norm(found)


@pytest.mark.parametrize("sparsity", [5, "auto"])
def test_a_sparse_basis_is_local_and_transform_deflates_in_order(sparsity):
    sparse = fit(sparsity=sparsity)
    nonzero = np.count_nonzero(
        np.abs(sparse.evaluate(np.repeat([0, 1], 20), np.vstack(splines_of(20).vertices))) > 1e-9,
        axis=1,
    )
    assert (nonzero == 5).all() if sparsity == 5 else (nonzero < 12).all()
    np.testing.assert_allclose(sparse.transform(SUBJECTS), sparse.scores_, atol=1e-12)


@pytest.mark.exhaustive
def test_the_rank_by_variance_and_the_roughness_penalty(model):
    share = model.explained_variance_ratio_[:2].sum()
    assert [fit(n_components=share + step).scores_.shape[1] for step in (-0.001, 0.001)] == [2, 3]
    smoother = fit(roughness=model.explained_variance_[0] / 3)
    assert np.ptp(smoother.evaluate(SIDES, PLACES)[0]) < 0.8 * np.ptp(
        model.evaluate(SIDES, PLACES)[0]
    )
    assert 0 <= fit(roughness="cv").roughness_ <= 0.1 * model.explained_variance_[0] * 1.001


@pytest.mark.exhaustive
def test_fewer_streamlines_call_for_a_wider_bandwidth():
    def chosen(count):
        subjects = [
            bundled_endpoints(np.random.default_rng(seed), count, np.ones(30)) for seed in range(2)
        ]
        return fit(subjects, 1, n_basis=150, bandwidth="cv").bandwidth_

    assert chosen(30) > chosen(300)


def test_pruning_gathers_the_splines_on_their_support():
    vertices = spline_vertices(100, GRID[GRID[:, 2] > 0])
    assert len(vertices) == 100
    assert 85 <= np.sum(vertices[:, 2] > -0.1) < 100


@pytest.mark.exhaustive
def test_the_error_nears_the_true_terms_and_the_test_error_the_training_error():
    few, many = (
        np.mean([reconstruction_errors(200, n, 10, seed) for seed in range(4)], axis=0)
        for n in (10, 100)
    )
    assert many[0] / many[2] == pytest.approx(1, abs=0.1)
    assert many[1] / many[0] < min(1.15, few[1] / few[0])


@pytest.mark.exhaustive
def test_a_local_difference_is_covered_and_none_is_not():
    assert np.mean([cover_trial(60, EFFECT, seed)[0] for seed in range(20)]) >= 0.9
    assert np.mean([cover_trial(60, 0, seed)[1] for seed in range(40)]) <= 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"subjects": [*SUBJECTS, (np.empty((0, 2)), np.empty((0, 2, 3)))]},
            "Subject 8 .* no streamlines",
        ),
        ({"subjects": [(s, 100 * p) for s, p in SUBJECTS]}, "unit sphere"),
        ({"subjects": SUBJECTS[:1]}, "at least two subjects"),
        ({"subjects": SUBJECTS[:1] * 3}, "same connectivity"),
        ({"n_components": 41}, "Ask for fewer"),
        ({"bandwidth": 0}, "bandwidth must be"),
        ({"bandwidth": np.ones(2)}, "bandwidth must be"),
        ({"n_components": True}, "n_components must be"),
        ({"n_basis": 1.5}, "n_basis must be"),
        ({"normalise": "no"}, "normalise must be"),
        ({"random_state": -1}, "random_state must be"),
        ({"support": 3}, "support must be"),
        ({"subjects": None}, "list of subjects"),
        ({"subjects": [1, 2]}, "must be a pair"),
        ({"subjects": [(s, p + 0j) for s, p in SUBJECTS]}, "real numbers"),
        ({"subjects": [(np.ma.masked_equal(s, 1), p) for s, p in SUBJECTS]}, "0 for left"),
        ({"subjects": [(s, p, -np.ones(150)) for s, p in SUBJECTS]}, "weights must be"),
        ({"subjects": [(s, p, np.ones(3)) for s, p in SUBJECTS]}, "weight must have shape"),
        ({"subjects": SUBJECTS[:1] * 2, "n_basis": 0.9}, "subjects who differ"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        fit(**options)
