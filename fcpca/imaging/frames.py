"""Reading a run's series in batches of columns."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

COLUMNS_PER_BATCH = 512


class Series(Protocol):
    """A (frames, columns) array, or a reader of one that takes `series[:, slice]`."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, index: tuple[slice, slice], /) -> np.ndarray: ...


@dataclass(frozen=True)
class SideBySide:
    """A series with further columns after its own, which are joined only as they are read."""

    series: Series
    extra: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        """(frames, columns)."""
        return len(self.extra), self.series.shape[1] + self.extra.shape[1]

    def __getitem__(self, index: tuple[slice, slice]) -> np.ndarray:
        columns = np.arange(self.shape[1])[index[1]] - self.series.shape[1]
        return np.hstack([self.series[index], self.extra[index[0], columns[columns >= 0]]])


def column_batches(
    series: Series, frames: np.ndarray, wanted: np.ndarray | None = None
) -> Iterator[tuple[slice, np.ndarray]]:
    """Slices of the columns of (frames, columns) `series`, each with its values at `frames`.

    Batches without a `wanted` column are not read.
    """
    is_unbroken = frames[-1] - frames[0] + 1 == len(frames)
    rows = slice(frames[0], frames[-1] + 1) if is_unbroken else frames
    for start in range(0, series.shape[1], COLUMNS_PER_BATCH):
        batch = slice(start, start + COLUMNS_PER_BATCH)
        if wanted is None or wanted[batch].any():
            yield batch, np.asarray(series[:, batch])[rows]


def some_columns(series: Series, count: int) -> np.ndarray:
    """The observed ones among about `count` evenly spaced columns, or among all if it has fewer."""
    if not count:
        return np.empty((series.shape[0], 0), dtype=np.float32)
    columns = np.asarray(series[:, :: max(series.shape[1] // count, 1)])
    return columns[:, np.isfinite(columns).all(axis=0) & (columns != columns[0]).any(axis=0)]


def mean_signal(series: Series) -> np.ndarray:
    """The (frames,) mean of the observed columns."""
    total, count = np.zeros(series.shape[0]), 0
    for _, block in column_batches(series, np.arange(series.shape[0])):
        observed = block[:, np.isfinite(block).all(axis=0)]
        total, count = total + observed.sum(axis=1, dtype=np.float64), count + observed.shape[1]
    return total / max(count, 1)
