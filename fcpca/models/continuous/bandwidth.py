"""Least-squares cross-validation of the heat kernel's bandwidth."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fcpca.errors import InputError, warn
from fcpca.models.continuous.reduction import PAPERS_BANDWIDTH, Endpoints, Reducer
from fcpca.models.continuous.splines import Splines
from fcpca.models.descent import descend

CANDIDATES = [PAPERS_BANDWIDTH * 2.0**step for step in range(-2, 7)]
BANDWIDTH_SUBJECTS = 3  # one bandwidth serves the study, and the first few subjects choose it


def choose_bandwidth(splines: Splines, subjects: Sequence[Endpoints], random_state: int) -> float:
    """The candidate with the least estimated squared error within the splines' span.

    Up to a constant that error is ‖Û‖² − 2 ⟨Û, U⟩. One half of the streamlines stands in for U
    while the other gives Û, and the reverse.
    """
    rng = np.random.default_rng(random_state)
    subjects = [subject[subject.weight > 0] for subject in subjects]
    if min(map(len, subjects), default=0) < 2:
        raise InputError(
            "Choosing the bandwidth needs subjects with at least two streamlines each."
        )
    splits = [
        [subject[half] for half in np.array_split(rng.permutation(len(subject)), 2)]
        for subject in subjects
    ]
    unsmoothed = [[_empirical(splines, half) for half in halves] for halves in splits]

    def risk(bandwidth: float) -> float:
        reduce, total = Reducer(splines, bandwidth, None, normalise=True), 0.0
        for halves, (first_raw, second_raw) in zip(splits, unsmoothed, strict=True):
            first, second = (reduce(half).matrix for half in halves)
            total += (
                np.sum((first + second) ** 2) / 4
                - np.vdot(first, second_raw)
                - np.vdot(second, first_raw)
            )
        return total

    first = CANDIDATES.index(PAPERS_BANDWIDTH) + 1
    risks = descend(risk, CANDIDATES, slice(first, first + 2))
    best = min(risks, key=risks.__getitem__)
    if best in (CANDIDATES[0], CANDIDATES[-1]):
        warn(f"The search for the bandwidth stopped at its bound, {best:g}.")
    return best


def _empirical(splines: Splines, endpoints: Endpoints) -> np.ndarray:
    first, second = (splines.at(*end) for end in endpoints.ends())
    shares = first.T @ (sparse.diags_array(endpoints.weight / endpoints.weight.sum()) @ second)
    return splines.to_coefficients.T @ (shares @ splines.to_coefficients)
