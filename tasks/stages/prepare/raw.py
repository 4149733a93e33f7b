"""The matrix as it was read, the views of it that a preparation takes, and its columns' totals."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from math import ceil
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from hdmc.tasks.execution import progress
from hdmc.tasks.storage.matrix_slabs import read_slab, slab_spans

# A spread of rows has about this many values, out of this many evenly spaced slabs.
SAMPLED_VALUES = 300_000
SAMPLED_SLABS = 8
# The most values held at once while their columns' quantiles are taken
MOST_HELD = 30_000_000
BLOCK_VALUES = 32_000


@dataclass(frozen=True)
class Raw:
    """A matrix of features × columns. `read` returns the slab whose rows are `spans[index]`."""

    read: Callable[[int], np.ndarray]
    spans: list[slice]
    n_columns: int

    @classmethod
    def stored(cls, path: Path, columns: np.ndarray) -> Self:
        """View some `columns` of a stored matrix."""

        def read(index: int) -> np.ndarray:
            slab = read_slab(path, index)
            return slab if len(columns) == slab.shape[1] else slab[:, columns]

        return cls(read, slab_spans(path), len(columns))

    def through(self, step: Callable[[np.ndarray], np.ndarray]) -> Self:
        """View the matrix with `step` applied to each slab. The last slab is remembered."""
        return replace(self, read=lru_cache(maxsize=1)(lambda index: step(self.read(index))))

    def slabs(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield each slab with its rows, and report the progress."""
        slabs = ((rows, self.read(i)) for i, rows in enumerate(self.spans))
        return progress.counted(slabs, len(self.spans))

    def spread_of_rows(self, usable: np.ndarray) -> np.ndarray:
        """Read some of the `usable` rows, evenly spaced; all of them, if the matrix is small."""
        slabs = np.unique(np.linspace(0, len(self.spans) - 1, SAMPLED_SLABS).astype(int))
        n_rows = sum(int(usable[self.spans[i]].sum()) for i in slabs)
        step = max(1, ceil(n_rows * self.n_columns / SAMPLED_VALUES))
        return np.vstack([self.read(i)[usable[self.spans[i]]][::step] for i in slabs])

    def column_quantiles(
        self, used: np.ndarray, quantile: float, centres: np.ndarray | None = None
    ) -> np.ndarray:
        """Each column's quantile over the `used` rows, less their `centres`; NaN if it has none."""
        step = max(1, MOST_HELD // max(1, int(used.sum())))
        found = []
        for start in range(0, self.n_columns, step):
            held = np.vstack(
                [slab[used[rows], start : start + step] for rows, slab in self.slabs()]
            )
            if centres is not None:
                held = held - centres[used, None]
            present = (column[np.isfinite(column)] for column in held.T)
            found += [np.quantile(v, quantile) if len(v) else np.nan for v in present]
        return np.array(found)


def survey(raw: Raw, usable: np.ndarray) -> pd.DataFrame:
    """Describe each column over the `usable` rows.

    The result has its `total`, how many values are `detected` (neither zero nor missing), how many
    of those are `whole` numbers, and the `smallest` positive value.
    """
    total, detected, whole = np.zeros((3, raw.n_columns))
    smallest = np.full(raw.n_columns, np.inf)
    for rows, slab in raw.slabs():
        values = slab if usable[rows].all() else slab[usable[rows]]
        # A block that fits the processor's cache is several times quicker than a slab.
        for block in np.array_split(values, max(1, values.size // BLOCK_VALUES)):
            found = np.abs(block) > 0
            total += np.where(found, block, 0).sum(axis=0)
            detected += found.sum(axis=0)
            whole += (found & (block == np.rint(block))).sum(axis=0)
            positive = np.where(block > 0, block, np.inf)
            smallest = np.minimum(smallest, positive.min(axis=0, initial=np.inf))
    return pd.DataFrame(
        {"total": total, "detected": detected.astype(int), "whole": whole, "smallest": smallest}
    )


def without_zeros(slab: np.ndarray) -> np.ndarray:
    """Mark the zeros as missing."""
    return np.where(slab == 0, np.nan, slab)


def generator_for(column: np.ndarray, seed: int) -> np.random.Generator:
    """Seed a column's draws by its own values, so that its name and its place do not matter."""
    return np.random.default_rng([seed, zlib.crc32(np.nan_to_num(column).tobytes())])
