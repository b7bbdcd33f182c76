"""Maps less their mean and the components so far, as an operator that never copies the maps.

The maps may be float32 and memory-mapped. Each product goes through them once, a tile at a time.
"""

import mmap
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from fcpca import fem

TILE_ROWS, TILE_COLUMNS = 256, 2048  # a tile stays in the processor's cache
BAND_ROWS = 32
RESIDENT_BYTES = 1e9  # larger memory maps give their pages back as they are read


@dataclass(frozen=True)
class Residual:
    """Z = maps − scores · patterns, (units, n) on n of the maps' columns, with zeros in its gaps.

    Products are computed in the precision of their argument.
    """

    maps: np.ndarray  # (units, width), NaN in the gaps
    columns: np.ndarray  # (n,)
    scores: np.ndarray  # (units, 1 + components): ones, then each component's scores
    patterns: np.ndarray  # (1 + components, width): the mean first; NaN in the other columns
    has_gaps: bool

    @classmethod
    def about(cls, maps: np.ndarray, mean: np.ndarray, columns: np.ndarray) -> Self:
        """The `columns` of (units, width) `maps` less the (width,) `mean`."""
        pattern = fem.topology.on_mesh(mean[None, columns], columns, maps.shape[1])
        whole = cls(maps, columns, np.ones((len(maps), 1)), pattern, has_gaps=True)
        return replace(whole, has_gaps=not all(band.all() for band in whole.observed_bands()))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.maps), len(self.columns)

    def without(self, scores: np.ndarray, values: np.ndarray) -> Self:
        """Z − s fᵀ for (units,) scores and the (n,) values of a component."""
        pattern = fem.topology.on_mesh(values[None], self.columns, self.maps.shape[1])
        return replace(
            self,
            scores=np.column_stack([self.scores, scores]),
            patterns=np.vstack([self.patterns, pattern]),
        )

    def project(self, values: np.ndarray, observed: bool = False) -> np.ndarray:
        """values · Zᵀ, (k, n) to (k, units). With `observed`, Z is 1 wherever it has no gap."""
        wide = np.zeros((self.maps.shape[1], len(values)), values.dtype)
        wide[self.columns] = values.T
        result = np.zeros((len(self.maps), len(values)))
        for rows, columns, tile in self._tiles(values.dtype, observed):
            result[rows] += tile @ wide[columns]
        return result.T

    def combine(self, weights: np.ndarray, observed: bool = False) -> np.ndarray:
        """weights · Z, (k, units) to (k, n). With `observed`, Z is 1 wherever it has no gap."""
        result = np.zeros((len(weights), self.maps.shape[1]), weights.dtype)
        for rows, columns, tile in self._tiles(weights.dtype, observed):
            result[:, columns] += weights[:, rows] @ tile
        return self._own_columns(result)

    def squared_norms(self) -> np.ndarray:
        """(units,) sums of squares."""
        result = np.zeros(len(self.maps))
        for rows, _, tile in self._tiles(np.float64):
            result[rows] += np.einsum("ij,ij->i", tile, tile)
        return result

    def bands(self) -> Iterator[np.ndarray]:
        """Z itself, BAND_ROWS units at a time."""
        for rows in row_slices(self.maps, BAND_ROWS):
            band = self._own_columns(self.maps[rows] - self.scores[rows] @ self.patterns)
            if self.has_gaps:
                band[np.isnan(band)] = 0
            yield band

    def observed_bands(self) -> Iterator[np.ndarray]:
        """Where Z has no gap, BAND_ROWS units at a time."""
        for rows in row_slices(self.maps, BAND_ROWS):
            yield self._own_columns(~np.isnan(self.maps[rows]))

    def dense(self) -> np.ndarray:
        """Z as an array, in Fortran order as the solver takes it."""
        result = np.empty(self.shape, order="F")
        for number, band in enumerate(self.bands()):
            result[number * BAND_ROWS :][:BAND_ROWS] = band
        return result

    def _own_columns(self, rows: np.ndarray) -> np.ndarray:
        return rows if len(self.columns) == rows.shape[1] else rows.take(self.columns, axis=1)

    def _tiles(
        self, dtype: DTypeLike, observed: bool = False
    ) -> Iterator[tuple[slice, slice, np.ndarray]]:
        scores, patterns = self.scores.astype(dtype), self.patterns.astype(dtype)
        holds_nan = self.has_gaps or len(self.columns) < self.maps.shape[1]
        buffer = np.empty(TILE_ROWS * TILE_COLUMNS, dtype)
        for rows in row_slices(self.maps, TILE_ROWS):
            for start in range(0, self.maps.shape[1], TILE_COLUMNS):
                columns = slice(start, start + TILE_COLUMNS)
                given = self.maps[rows, columns]
                tile = buffer[: given.size].reshape(given.shape)
                if observed:
                    np.equal(given, given, out=tile)
                else:
                    fitted = patterns[0, columns]
                    if len(patterns) > 1:
                        fitted = np.matmul(scores[rows], patterns[:, columns], out=tile)
                    np.subtract(given, fitted, out=tile)
                    if holds_nan:
                        np.copyto(tile, 0, where=np.isnan(tile))
                yield rows, columns, tile


def observed_mean(maps: np.ndarray) -> np.ndarray:
    """The mean of each column over the units that have it, or NaN."""
    sums, counts = np.zeros((2, maps.shape[1]))
    for rows in row_slices(maps, BAND_ROWS):
        gaps = np.isnan(maps[rows])
        sums += np.where(gaps, 0, maps[rows]).sum(axis=0, dtype=np.float64)
        counts += len(gaps) - gaps.sum(axis=0, dtype=np.uint8)
    return sums / np.where(counts, counts, np.nan)


def row_slices(maps: np.ndarray, height: int) -> Iterator[slice]:
    """Successive slices of rows. A large read-only memory map keeps only one of them resident."""
    mapping = _read_only_mapping(maps) if maps.nbytes > RESIDENT_BYTES else None
    for start in range(0, len(maps), height):
        yield slice(start, start + height)
        if mapping is not None:
            mapping.madvise(mmap.MADV_DONTNEED)


def _read_only_mapping(array: np.ndarray) -> mmap.mmap | None:
    while isinstance(array.base, np.ndarray):
        array = array.base
    is_read_only = isinstance(array, np.memmap) and array.mode == "r"
    return array.base if is_read_only and isinstance(array.base, mmap.mmap) else None
