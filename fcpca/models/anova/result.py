"""What `fanova` returns."""

from dataclasses import dataclass
from typing import Literal

import numpy as np


@dataclass(frozen=True)
class Method:
    """The test that ran."""

    errors: Literal["known", "ar1", "spectrum", "subjects"]
    """What the projections were tested against: a known covariance, AR(1) noise, noise of an
    estimated spectrum, or the differences between subjects."""
    correction: Literal["rotations", "sign flips"] | None
    """How the null distribution of the largest statistic was drawn. None without a z map."""
    draws: int = 0
    subjects: int = 1
    """How many were tested as a sample. It is 1 for a test of fixed effects."""


@dataclass(frozen=True)
class Outcome:
    """The test of one contrast. Maps are NaN at nodes that were not fitted."""

    contrast_maps: np.ndarray
    """(r, nodes): the contrast times beta."""
    p_value: float
    """For the hypothesis that the contrast equals its null everywhere, from all projections."""
    p_values: np.ndarray
    """(projections,)"""
    statistics: np.ndarray
    """(projections,): χ² with r degrees of freedom if the covariance is known, else r times F."""
    length_scales: np.ndarray
    """(projections,): each random field's correlation length, in the mesh's unit."""
    z: np.ndarray
    """(nodes,): the test at each node, as a standard normal score. It has the contrast's sign if
    that has one row; with several rows only large positive values count."""
    p_fwe: np.ndarray
    """(nodes,): its p-value (two-sided for one row), corrected for testing all nodes."""
    method: Method


@dataclass(frozen=True)
class Effects:
    """The estimate, which all contrasts share."""

    beta: np.ndarray
    """(p, nodes): the effect maps."""
    autocorrelation: np.ndarray
    """(K,): at lag 1, in each direction of the basis."""
    remainder_autocorrelation: float
    """Pooled over what the directions leave. NaN if that is dropped."""
    explained: float
    """The directions' share of the residual variance."""
    sst: float
    sse: float
    ssr: float
    f: float
    """SSR / SSE, as in the paper. It counts the baseline as explained, and is no test."""

    def has(self, effects: np.ndarray) -> bool:
        """Whether all the effects of a (p,) mask were estimated."""
        return not np.isnan(self.beta[effects]).all(axis=1).any()


@dataclass(frozen=True)
class Truncated(Effects):
    """An estimate whose `beta` lacks what the directions leave."""

    whole: np.ndarray
    """(p, nodes): the effect maps with that remainder."""


@dataclass(frozen=True)
class FanovaResult(Effects, Outcome):
    """Maps are NaN at nodes that lack data in some frame, and at nodes left without a cell."""
