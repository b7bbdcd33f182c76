"""Predicting a trait from scores, and telling people apart by them."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV
from sklearn.model_selection import GroupKFold, GroupShuffleSplit
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import StandardScaler

from fcpca.models.groups.design import Nesting, design_of_units
from fcpca.models.groups.permutation import Draws, schemes
from fcpca.models.p_values import monte_carlo

TEST_SHARE = 0.2
FEWEST_PEOPLE = 15  # so that a test part holds three
MOST_DRAWS = 999


@dataclass(frozen=True)
class Prediction:
    correlation: float  # between prediction and truth in a test part, as the mean over splits
    correlation_sd: float
    r2: float  # over all test parts, against predicting the training mean
    p_value: float


def predict_trait(
    scores: np.ndarray,
    trait: np.ndarray,
    nuisance: np.ndarray,
    people: np.ndarray,
    n_splits: int,
    draws: Draws,
) -> Prediction | None:
    """LASSO over repeated splits by person (section 7.2.2), or None with too few people.

    The nuisance's effects, the scaling and the penalty all come from the training part alone.
    """
    if len(set(people)) < FEWEST_PEOPLE:
        return None
    correlations, errors = [], np.zeros(2)
    for train, test, x, y in _splits(scores, trait, nuisance, people, n_splits, draws):
        inner = list(GroupKFold(5).split(train, groups=people[train]))
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            predicted = LassoCV(cv=inner, eps=0.01).fit(x[train], y[train]).predict(x[test])
        # A model that selects nothing predicts a constant, which tells nothing.
        is_informative = np.ptp(predicted) > 0 and np.ptp(y[test]) > 0
        correlations.append(np.corrcoef(predicted, y[test])[0, 1] if is_informative else 0.0)
        errors += np.sum((y[test] - predicted) ** 2), np.sum(y[test] ** 2)
    return Prediction(
        float(np.mean(correlations)),
        float(np.std(correlations)),
        float(1 - errors[0] / errors[1]),
        prediction_p_value(scores, trait, nuisance, people, n_splits, draws),
    )


def prediction_p_value(
    scores: np.ndarray,
    trait: np.ndarray,
    nuisance: np.ndarray,
    people: np.ndarray,
    n_splits: int,
    draws: Draws,
) -> float:
    """That of the held-out covariance of prediction and trait, on the same splits.

    Tuning a LASSO for every rearranged trait would take hours, so its penalty is one standard
    error. On uncorrelated scores, as those of components are, it just shrinks each slope by that.
    """
    design = np.column_stack([np.ones(len(trait)), nuisance])
    left = trait - design @ np.linalg.lstsq(design, trait)[0]
    whole = replace(design_of_units(Nesting(people), nuisance), swaps_people=True)
    draws, p_values = replace(draws, count=min(draws.count, MOST_DRAWS)), []
    for scheme in schemes(whole):
        (how,) = draws.batches(whole, scheme, draws.count)
        traits = np.vstack([left, how.of(left[None])[:, 0]]).T
        covariances = np.zeros(traits.shape[1])
        for train, test, x, y in _splits(scores, traits, nuisance, people, n_splits, draws):
            slopes = x[train].T @ y[train] / len(train)
            penalty = y[train].std(axis=0) / np.sqrt(len(train))
            predicted = x[test] @ (slopes - np.clip(slopes, -penalty, penalty))
            covariances += np.sum(predicted * y[test], axis=0)
        p_values.append(monte_carlo(covariances[0], covariances[1:]))
    return float(np.max(p_values))


def _splits(
    scores: np.ndarray,
    traits: np.ndarray,
    nuisance: np.ndarray,
    people: np.ndarray,
    n_splits: int,
    draws: Draws,
) -> Iterator[tuple[np.ndarray, ...]]:
    """Each one's training and test rows, and all rows' adjusted scores and traits."""
    design = np.column_stack([np.ones(len(scores)), nuisance])
    splitter = GroupShuffleSplit(n_splits, test_size=TEST_SHARE, random_state=draws.random_state)
    for train, test in splitter.split(scores, groups=people):
        x, y = (
            own - design @ np.linalg.lstsq(design[train], own[train])[0] for own in (scores, traits)
        )
        yield train, test, StandardScaler().fit(x[train]).transform(x), y


def identification(scores: np.ndarray, people: np.ndarray) -> tuple[float, float, int] | None:
    """How often a repeated unit's nearest neighbour is the same person's (section S4.2).

    Returns that share, its level by chance, and the units counted; None without repeats.
    """
    _, person, counts = np.unique(people, return_inverse=True, return_counts=True)
    others = counts[person] - 1
    repeated = others > 0
    if not repeated.any() or len(counts) < 2:
        return None
    nearest = NearestNeighbors(n_neighbors=1).fit(scores).kneighbors(return_distance=False)[:, 0]
    return (
        float(np.mean((person[nearest] == person)[repeated])),
        float(others[repeated].mean() / (len(people) - 1)),
        int(repeated.sum()),
    )
