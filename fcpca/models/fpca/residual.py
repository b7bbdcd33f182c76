"""Maps less their mean and the components so far, as an operator that never copies the maps.

The maps may be float32 and memory-mapped. Each product goes through them once, a tile at a time.
"""

import mmap
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from fcpca import fem, machine

TILE_ROWS, TILE_COLUMNS = 256, 2048  # a tile stays in the processor's cache
BAND_ROWS = 32
SHARED_FROM = 1e7  # values, from which threads pay
RESIDENT_BYTES = 1e9  # larger memory maps give their pages back as they are read

Product = Callable[[np.ndarray, slice, slice], np.ndarray]
"""Of a tile, given its rows and columns."""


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
        tiled = self._tiled(observed)
        for rows, _, own in tiled._tiles(lambda tile, _, at: tile @ wide[at], wide.dtype, observed):
            result[rows] += own
        scores, patterns = self._beyond(tiled)
        return result.T - values @ patterns.T @ scores.T

    def combine(self, weights: np.ndarray, observed: bool = False) -> np.ndarray:
        """weights · Z, (k, units) to (k, n). With `observed`, Z is 1 wherever it has no gap."""
        result = np.zeros((len(weights), self.maps.shape[1]), weights.dtype)
        tiled = self._tiled(observed)
        products = tiled._tiles(lambda tile, at, _: weights[:, at] @ tile, result.dtype, observed)
        for _, columns, own in products:
            result[:, columns] += own
        result, (scores, patterns) = self._own_columns(result), self._beyond(tiled)
        if len(patterns):
            result -= weights @ scores @ patterns
        return result

    def squared_norms(self) -> np.ndarray:
        """(units,) sums of squares."""
        result = np.zeros(len(self.maps))
        for rows, _, own in self._tiles(lambda tile, *_: np.vecdot(tile, tile), np.float64):
            result[rows] += own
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

    def _tiled(self, observed: bool) -> Self:
        """What a product forms tiles of. Without gaps, the components are taken off afterwards."""
        if self.has_gaps or observed:
            return self
        return replace(self, scores=self.scores[:, :1], patterns=self.patterns[:1])

    def _beyond(self, tiled: Self) -> tuple[np.ndarray, np.ndarray]:
        """The scores, and the patterns on our columns, that `tiled` has not taken off."""
        done = len(tiled.patterns)
        return self.scores[:, done:], self._own_columns(self.patterns[done:])

    def _tiles(
        self, product: Product, dtype: DTypeLike, observed: bool = False
    ) -> Iterator[tuple[slice, slice, np.ndarray]]:
        """Each tile's rows, columns and product, in one order however many threads share them."""
        scores, patterns = self.scores.astype(dtype), self.patterns.astype(dtype)
        holds_nan = self.has_gaps or len(self.columns) < self.maps.shape[1]

        def of_tile(rows: slice, columns: slice) -> tuple[slice, slice, np.ndarray]:
            tile = np.array(self.maps[rows, columns], dtype)
            if observed:
                np.equal(tile, tile, out=tile)
            else:
                own = patterns[:, columns]
                tile -= own if len(own) == 1 else scores[rows] @ own
                if holds_nan:
                    np.copyto(tile, 0, where=np.isnan(tile))
            return rows, columns, product(tile, rows, columns)

        starts = range(0, self.maps.shape[1], TILE_COLUMNS)
        across = [slice(start, start + TILE_COLUMNS) for start in starts]
        threads = machine.thread_count() if self.maps.size > SHARED_FROM else 1
        with ThreadPoolExecutor(threads) as pool:
            each = pool.map if threads > 1 else map
            for rows in row_slices(self.maps, TILE_ROWS):
                yield from each(partial(of_tile, rows), across)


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
