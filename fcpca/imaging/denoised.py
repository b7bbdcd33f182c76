"""A run's denoising, as it is applied to the series: in thin factors, and to each half alone.

Denoising ties the halves of a run together. After p regressors are fitted to T frames, the sampling
errors of the halves' maps correlate by about p / (2T - p), and a test of reliability would take
that for signal. The tie lies in a few directions along time, which are regressed out of each half.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

# Gains that count as zero. What a low-pass leaves out changes a correlation by the gain's square;
# what a high-pass fails to subtract changes it by the gain itself.
LEAST_KEPT_GAIN, LEAST_REMOVED_GAIN = 1e-4, 1e-6


LARGEST_TIE = 1e-4  # the correlation that may remain if the noise is white; slow noise adds to it
LEAST_DOF = 3  # in a half
CARRY_OVER = 0.7  # from one frame to the next, across the cut
LOST_POWER = 1e-3  # a direction with less than this share of the mean power was removed


@dataclass(frozen=True)
class Denoising:
    """What is done to a run's series."""

    frames: np.ndarray  # numbers of the kept frames
    matrix: np.ndarray | None  # (kept, kept); None leaves the kept frames as they are
    dof: float  # frames' worth of freedom that is left
    regressors: int = 0  # independent ones
    has_low_pass: bool = False


@dataclass(frozen=True)
class LowRank:
    """A denoising matrix as thin float32 factors, which apply several times faster.

    Its result has rows in place of frames. Within each stretch of frames the rows are orthonormal
    combinations of the denoised frames, so they give the same sums of squares and of products.
    """

    first_row: dict[int, int]  # of the stretch that starts at each cut
    right: np.ndarray  # (rank, kept)
    left: np.ndarray | None = None  # (kept, rank), where the matrix is I - left @ right
    rotation: np.ndarray | None = None  # (rank, kept), where it is rotation.T @ right

    def denoise(self, centred: np.ndarray) -> np.ndarray:
        """(rows, columns) float64 from (kept, columns) float32, which it may overwrite."""
        if self.left is None:
            return (self.right @ centred).astype(np.float64)
        if self.left.size:
            centred -= self.left @ (self.right @ centred)
        return centred.astype(np.float64)

    def as_rows(self, vectors: np.ndarray, start: int, stop: int) -> np.ndarray:
        """(rows, count) coordinates of (frames, count) vectors on the frames between two cuts."""
        if self.rotation is None:
            return vectors
        return self.rotation[self.first_row[start] : self.first_row[stop], start:stop] @ vectors


def low_rank(plan: Denoising, cuts: list[int]) -> LowRank:
    """Factor the plan. `cuts` rise from 0 to the number of kept frames, and bound the stretches.

    A low-pass keeps few directions, and everything else removes few.
    """
    n_frames = len(plan.frames)
    if plan.matrix is None or not plan.has_low_pass:
        removed = np.empty((n_frames, 0)) if plan.matrix is None else np.eye(n_frames) - plan.matrix
        left = _range(removed, LEAST_REMOVED_GAIN) if removed.size else removed
        right = (left.T @ removed).astype(np.float32)
        return LowRank({cut: cut for cut in cuts}, right, left=left.astype(np.float32))

    bases = [_range(plan.matrix[start:stop], LEAST_KEPT_GAIN) for start, stop in pairwise(cuts)]
    first_row = dict(zip(cuts, np.cumsum([0, *(b.shape[1] for b in bases)]).tolist(), strict=True))
    rotation = np.zeros((first_row[n_frames], n_frames))
    for (start, stop), basis in zip(pairwise(cuts), bases, strict=True):
        rotation[first_row[start] : first_row[stop], start:stop] = basis.T
    return LowRank(first_row, (rotation @ plan.matrix).astype(np.float32), rotation=rotation)


def _range(matrix: np.ndarray, least_gain: float) -> np.ndarray:
    """Orthonormal columns: the left singular vectors whose values are above `least_gain`."""
    squares, vectors = np.linalg.eigh(matrix @ matrix.T)
    return vectors[:, squares > least_gain**2]


def noise_covariance(plan: Denoising, columns: np.ndarray) -> np.ndarray:
    """The (kept, kept) covariance that denoising gives to white noise.

    Where we regress nothing out, an earlier tool may have. The directions that it removed are those
    that (kept, count) `columns` of the data lack.
    """
    n_frames = len(plan.frames)
    matrix = None if plan.matrix is None else plan.matrix.astype(np.float32)
    if plan.regressors or columns.shape[1] < 2 * n_frames:
        return np.eye(n_frames, dtype=np.float32) if matrix is None else matrix @ matrix.T
    centred = (columns - columns.mean(axis=0)).astype(np.float32)
    centred /= np.maximum(np.linalg.norm(centred, axis=0), np.finfo(np.float32).tiny)
    power = centred @ centred.T * np.float32(n_frames / centred.shape[1] / LOST_POWER)
    identity = np.eye(n_frames, dtype=np.float32)
    present = identity - np.linalg.inv(power + identity)
    return present if matrix is None else matrix @ present @ matrix.T


def shared_directions(covariance: np.ndarray, middle: int) -> tuple[list[np.ndarray], float]:
    """What to regress out of the frames before `middle`, and out of those from it on.

    `covariance` is of one unit's frames. Each half gets orthonormal (frames, count) columns, the
    first of them constant. With them comes the freedom that is left in the poorer half; if that is
    too little, there are no columns.
    """
    if middle <= LEAST_DOF:
        return [], 0
    first, second = covariance[:middle, :middle], covariance[middle:, middle:]
    between = covariance[:middle, middle:].astype(np.float64)
    between -= between.mean(axis=0)
    between -= between.mean(axis=1, keepdims=True)
    squares, vectors = np.linalg.eigh(between @ between.T)
    allowed = LARGEST_TIE * np.linalg.norm(first) * np.linalg.norm(second)
    tied = vectors[:, np.cumsum(squares) > max(allowed, 1e-12)]
    # The noise's own autocorrelation ties the frames next to the cut.
    near_cut = CARRY_OVER ** np.arange(len(second))

    bases, dof = [], np.inf
    for own, columns in (
        (first, [near_cut[:middle][::-1], tied]),
        (second, [near_cut, between.T @ tied]),
    ):
        basis = np.linalg.qr(np.column_stack([np.ones(len(own)), *columns]))[0]
        dof = min(dof, float(np.trace(own) - np.sum(basis * (own @ basis))))
        bases.append(basis)
    return (bases, dof) if dof >= LEAST_DOF else ([], 0)
