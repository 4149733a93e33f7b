"""The matrix as it was read, the views of it that a preparation takes, and its columns' totals."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from math import ceil
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from hdmc.storage.raw_values import RawValues
from hdmc.storage.store import Store
from hdmc.tasks.execution import progress
from hdmc_core.blockwise import in_turn, stream_jobs

# A spread of rows has about this many values, out of this many evenly spaced slabs.
SAMPLED_VALUES = 300_000
SAMPLED_SLABS = 8
# The most values held at once while their columns' quantiles are taken
MOST_HELD = 30_000_000
BLOCK_VALUES = 32_000


Result = TypeVar("Result")


def _on_slab(shared: tuple["Raw", Callable[[slice, np.ndarray], Result]], index: int) -> Result:
    raw, function = shared
    return function(raw.spans[index], raw.read(index))


@dataclass(frozen=True)
class Raw:
    """A matrix of features × columns. `read` returns the slab whose rows are `spans[index]`."""

    read: Callable[[int], np.ndarray]
    spans: list[slice]
    n_columns: int

    @classmethod
    def stored(cls, store: Store, columns: np.ndarray) -> Self:
        """View some `columns` of the values that were read."""
        values = RawValues(store)
        whole = cls(values.read, values.spans, len(columns))
        return whole.through(
            lambda slab: slab if len(columns) == slab.shape[1] else slab[:, columns]
        )

    def through(self, step: Callable[[np.ndarray], np.ndarray]) -> Self:
        """View the matrix with `step` applied to each slab. A lone slab is remembered."""

        def read(index: int) -> np.ndarray:
            return step(self.read(index))

        return replace(self, read=cache(read) if len(self.spans) == 1 else read)

    def slabs(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield each slab with its rows, and report the progress."""
        slabs = ((rows, self.read(i)) for i, rows in enumerate(self.spans))
        return progress.counted(slabs, len(self.spans))

    def map(self, function: Callable[[slice, np.ndarray], Result]) -> Iterator[Result]:
        """Yield `function(rows, slab)` for each slab, in order.

        Several slabs are jobs, which may run in other processes: `function` must change nothing.
        """
        run = stream_jobs if len(self.spans) > 1 else in_turn
        return iter(run(_on_slab, (self, function), range(len(self.spans))))

    def by_row(self, function: Callable[[np.ndarray], Any]) -> np.ndarray:
        """Join what `function` says of each slab's rows: one array, or a list of them."""
        return np.hstack(list(self.map(lambda _, slab: function(slab))))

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
            columns = slice(start, start + step)
            held = np.vstack(list(self.map(partial(_part_of, used, columns))))
            if centres is not None:
                held = held - centres[used, None]
            present = (column[np.isfinite(column)] for column in held.T)
            found += [np.quantile(v, quantile) if len(v) else np.nan for v in present]
        return np.array(found)


def rows_in(slab: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The chosen rows, without a copy if that is all of them."""
    return slab if chosen.all() else slab[chosen]


def _part_of(used: np.ndarray, columns: slice, rows: slice, slab: np.ndarray) -> np.ndarray:
    return slab[used[rows], columns]


def _survey_slab(values: np.ndarray) -> np.ndarray:
    total, detected, whole = np.zeros((3, values.shape[1]))
    smallest = np.full(values.shape[1], np.inf)
    # A block that fits the processor's cache is several times quicker than a slab.
    for block in np.array_split(values, max(1, values.size // BLOCK_VALUES)):
        found = np.abs(block) > 0
        total += (block if found.all() else np.where(found, block, 0)).sum(axis=0)
        detected += np.count_nonzero(found, axis=0)
        if (is_whole := found & (block == np.rint(block))).any():
            whole += np.count_nonzero(is_whole, axis=0)
        positive = np.where(block > 0, block, np.inf)
        smallest = np.minimum(smallest, positive.min(axis=0, initial=np.inf))
    return np.stack([total, detected, whole, smallest])


def survey(raw: Raw, usable: np.ndarray) -> pd.DataFrame:
    """Describe each column over the `usable` rows.

    The result has its `total`, how many values are `detected` (neither zero nor missing), how many
    of those are `whole` numbers, and the `smallest` positive value.
    """
    parts = raw.map(lambda rows, slab: _survey_slab(rows_in(slab, usable[rows])))
    by_slab = np.stack(list(parts))
    (total, detected, whole), smallest = by_slab[:, :3].sum(axis=0), by_slab[:, 3].min(axis=0)
    return pd.DataFrame(
        {"total": total, "detected": detected.astype(int), "whole": whole, "smallest": smallest}
    )


def without_zeros(slab: np.ndarray) -> np.ndarray:
    """Mark the zeros as missing."""
    return np.where(slab == 0, np.nan, slab)


def generator_for(column: np.ndarray, seed: int) -> np.random.Generator:
    """Seed a column's draws by its own values, so that its name and its place do not matter."""
    return np.random.default_rng([seed, zlib.crc32(np.nan_to_num(column).tobytes())])
