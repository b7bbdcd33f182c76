"""Continuous connectivity: the simulations of Consagra et al., section 6, and speed."""

import warnings
from functools import cache

import numpy as np

import fcpca
from benchmarks.harness import apart, show, show_figure, timed
from fcpca.fem.sphere import spread_points
from fcpca.models import Endpoints, Reduced, Reducer, Splines, learn_basis

TRUE_RANK, EFFECT = 20, 3.0


@cache
def splines_of(n_basis):
    return Splines([spread_points(n_basis)] * 2)


def true_terms(splines, rng, density=1.0):
    """The ξ of section 6.1 in orthonormal coordinates; with a density below 1, of section 6.3."""
    shape = TRUE_RANK, splines.size
    return (rng.normal(0, 0.2, shape) * (rng.random(shape) < density)) @ splines.root


def draw_scores(rng, count):
    return rng.normal(size=(count, TRUE_RANK)) / np.sqrt(np.arange(1, TRUE_RANK + 1))


def matrices(terms, scores):
    return (terms.T * row @ terms for row in scores)


def learn(splines, subjects, count, rank, sparsity=None):
    reduced = (Reduced(matrix, np.zeros(1)) for matrix in subjects)
    with warnings.catch_warnings(action="ignore"):
        return learn_basis(splines, reduced, count, rank, 0.0, sparsity, 0)


def reconstruction():
    for count in (10, 50, 100):
        errors = np.mean(
            [reconstruction_errors(410, count, 10, seed) for seed in range(10)], axis=0
        )
        show_figure(
            f"N = {count}, K = 10: error over what the true terms leave", errors[0] / errors[2]
        )
        show_figure("  test error over training error", errors[1] / errors[0])


def reconstruction_errors(n_basis, count, rank, seed):
    """Mean squared errors in training, in 100 new subjects, and of the strongest true terms."""
    rng, splines = np.random.default_rng(seed), splines_of(n_basis)
    terms = true_terms(splines, rng)
    train, test = draw_scores(rng, count), draw_scores(rng, 100)
    basis = learn(splines, matrices(terms, train), count, rank).basis
    overlaps = (terms @ terms.T) ** 2

    def error(scores):
        centred = scores - train.mean(axis=0)
        left = np.sum(centred @ overlaps * centred) - np.sum(
            basis.embed(matrices(terms, scores)) ** 2
        )
        return left / len(scores)

    centred = train - train.mean(axis=0)
    weak = np.argsort(centred.var(axis=0) * overlaps.diagonal())[:-rank]
    ideal = np.sum(centred[:, weak] @ overlaps[np.ix_(weak, weak)] * centred[:, weak]) / count
    return error(train), error(test), ideal


def covers():
    found = [cover_trial(100, EFFECT, seed)[0] for seed in range(100)]
    show_figure(
        f"a local difference of {EFFECT:g} standard deviations: covered", np.mean(found), low=0.9
    )
    false = [cover_trial(100, 0, seed)[1] for seed in range(100, 600)]
    show_figure("no difference: a cover appears", np.mean(false), high=0.07)


def cover_trial(n_basis, effect, seed, count=50, rank=25):
    """Whether the cover holds the pair of places whose connection differs, and if there is one.

    That connection is a product of two splines. Its strength varies as much as the fifth true
    term does, and the groups' means lie `effect` of its standard deviations apart.
    """
    rng, splines = np.random.default_rng(seed), splines_of(n_basis)
    terms, groups = true_terms(splines, rng, density=0.1), np.arange(count) % 2
    pair = rng.choice(splines.size, 2, replace=False)
    local = np.outer(*splines.root[pair]) + np.outer(*splines.root[pair[::-1]])
    local *= np.mean(np.sum(terms**2, axis=1)) / np.sqrt(5) / np.linalg.norm(local)
    strengths = rng.normal(size=count) + effect * (groups - 0.5)
    common = matrices(terms, draw_scores(rng, count))
    subjects = (matrix + s * local for matrix, s in zip(common, strengths, strict=True))
    fit = learn(splines, subjects, count, rank, "auto")
    differs = fcpca.compare(fit.scores, groups, n_permutations=2000).component_p_values <= 0.05
    return fit.basis.coefficients[differs][:, pair].all(axis=1).any(), differs.any()


def bundled_endpoints(rng, count, shares):
    """A subject whose streamlines fall into fixed bundles, in these shares."""
    fixed = np.random.default_rng(0)
    sides, centres = (
        fixed.integers(2, size=(len(shares), 2)),
        fixed.normal(size=(len(shares), 2, 3)),
    )
    centres /= np.linalg.norm(centres, axis=2, keepdims=True)
    bundle = rng.choice(len(shares), count, p=np.divide(shares, np.sum(shares)))
    positions = centres[bundle] + rng.normal(0, 0.15, (count, 2, 3))
    return sides[bundle], positions / np.linalg.norm(positions, axis=2, keepdims=True)


def speed():
    show("reduce 10⁶ endpoint pairs, kernel table included", apart(_reduce), limit=0.3, memory=1)
    show("fit 437 subjects, M = 820, K = 100", apart(_fit), limit=12, memory=3)
    show("10,000 permutations of 437 × 100 scores", apart(_permute), limit=0.2)


def _reduce():
    ends = bundled_endpoints(np.random.default_rng(0), 10**6, np.ones(2000))
    return timed(
        lambda: len(Reducer(splines_of(410), 0.005, None, True)(Endpoints.checked(*ends)).matrix)
    )


def _fit():
    """Subjects with 150 smooth terms of slowly falling variance, and noise.

    Making them is timed too.
    """
    rng, splines = np.random.default_rng(0), splines_of(410)
    terms = rng.normal(0, 0.2, (150, splines.size)) @ splines.root

    def subjects():
        for matrix in matrices(terms, rng.normal(size=(437, 150)) / np.sqrt(np.arange(1, 151))):
            noise = rng.normal(0, 1e-4, matrix.shape)
            yield matrix + noise + noise.T

    return timed(lambda: len(learn(splines, subjects(), 437, 100).variance))


def _permute():
    scores = np.random.default_rng(0).normal(size=(437, 100))
    return timed(lambda: fcpca.compare(scores, np.arange(437) % 2).p_value)


TIMED = {"continuous": speed}
UNTIMED = {"continuous-error": reconstruction, "continuous-covers": covers}
