"""The first pass over a matrix: each column's totals, and the rows that the steps learn from."""

from collections.abc import Callable, Iterator
from functools import partial
from math import ceil
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from hdmc_core._summary.slabs import Slabs
from hdmc_core._util import Array, in_turn, stream_jobs

# The steps learn from at most this many values. Of a larger matrix, evenly spaced rows are held.
MAX_HELD_VALUES = 30_000_000
# The glimpse that shows the kind of data has about this many values, from this many slabs.
GLIMPSE_VALUES = 300_000
GLIMPSE_SLABS = 8
# A block of this many values fits the processor's cache, and is several times quicker than a slab.
CACHED_VALUES = 32_000
# A slab has 32 MB of doubles, within these numbers of rows. With fewer, adding up the N × N
# products would cost more than computing them. With more, few samples would make too few jobs.
SLAB_VALUES = 4_000_000
MIN_SLAB_ROWS, MAX_SLAB_ROWS = 2048, 8192

Result = TypeVar("Result")


def slab_rows(n_columns: int) -> int:
    """Return how many features are prepared, and stored, together. Random draws depend on it."""
    return int(np.clip(SLAB_VALUES // max(1, n_columns), MIN_SLAB_ROWS, MAX_SLAB_ROWS))


def spans_of(n_rows: int, n_columns: int) -> list[slice]:
    """Return the rows of each slab of a matrix that is to be prepared."""
    step = slab_rows(n_columns)
    return [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]


def _on_slab(shared: tuple[Slabs, Callable[[slice, Array], Result]], index: int) -> Result:
    data, function = shared
    return function(data.spans[index], np.ascontiguousarray(data.read(index).T))


def each_slab(data: Slabs, function: Callable[[slice, Array], Result]) -> Iterator[Result]:
    """Yield `function(rows, features × columns)` for each slab, in order.

    Several slabs are jobs, which may run in other processes: `function` must change nothing.
    """
    run = stream_jobs if data.count > 1 else in_turn
    return iter(run(_on_slab, (data, function), range(data.count)))


def evenly_spaced(among: Array, n_columns: int, max_values: int) -> Array:
    """Mark as many of the rows `among` as `max_values` allows."""
    rows, chosen = np.flatnonzero(among), np.zeros(len(among), bool)
    chosen[rows[:: max(1, ceil(len(rows) * n_columns / max_values))]] = True
    return chosen


class Survey(NamedTuple):
    """What one pass found. `held` and `glimpse` are rows × columns.

    `columns` describes each column over the usable rows: its `total`; how many values are
    `detected` (neither zero nor missing), `whole` among those, and `missing`; its `lowest` and
    `highest` value, and the `smallest` above zero.
    """

    columns: pd.DataFrame
    held: Array
    glimpse: Array


def _describe(values: Array) -> tuple[Array, Array]:
    """Each column's sums, and its extremes as minima, in the order in which `survey` names them."""
    sums, least = np.zeros((4, values.shape[1])), np.full((3, values.shape[1]), np.inf)
    for block in np.array_split(values, max(1, values.size // CACHED_VALUES)):
        found = np.abs(block) > 0
        if found.all():
            sums[0] += block.sum(axis=0)
            sums[1] += len(block)
        else:
            sums[0] += np.where(found, block, 0).sum(axis=0)
            sums[1] += np.count_nonzero(found, axis=0)
            sums[3] += np.count_nonzero(np.isnan(block), axis=0)
        if (is_whole := found & (block == np.rint(block))).any():
            sums[2] += np.count_nonzero(is_whole, axis=0)
        lowest = np.fmin.reduce(block, initial=np.inf)
        positive = lowest[None] if (lowest > 0).all() else np.where(block > 0, block, np.inf)
        extremes = [lowest, -np.fmax.reduce(block, initial=-np.inf), positive.min(axis=0)]
        least = np.minimum(least, extremes)
    return sums, least


def _survey_slab(
    usable: Array, held: Array, glimpsed: Array, rows: slice, slab: Array
) -> tuple[Array, ...]:
    def part(chosen: Array) -> Array:
        return slab if chosen[rows].all() else slab[chosen[rows]]

    return *_describe(part(usable)), part(held), part(glimpsed)


def _glimpsed(spans: list[slice], usable: Array, n_columns: int) -> Array:
    """Mark a few usable rows, evenly spaced; all of them, if the matrix is small."""
    chosen = np.unique(np.linspace(0, len(spans) - 1, GLIMPSE_SLABS).astype(int))
    rows = [spans[i].start + np.flatnonzero(usable[spans[i]]) for i in chosen]
    step = max(1, ceil(sum(map(len, rows)) * n_columns / GLIMPSE_VALUES))
    return np.isin(np.arange(len(usable)), np.concatenate([own[::step] for own in rows]))


def survey(data: Slabs, n_columns: int, usable: Array, held: Array) -> Survey:
    """Describe the columns over the `usable` rows, and gather the rows that are marked `held`."""
    job = partial(_survey_slab, usable, held, _glimpsed(data.spans, usable, n_columns))
    parts, values, start = [], np.empty((np.count_nonzero(held), n_columns)), 0
    for *described, own, glimpse in each_slab(data, job):
        parts.append((*described, glimpse))
        values[start : start + len(own)], start = own, start + len(own)
    sums, least, glimpses = zip(*parts, strict=True)
    total, *counts = np.sum(sums, axis=0)
    detected, whole, missing = np.array(counts, int)
    lowest, negated_highest, smallest = np.min(least, axis=0)
    columns = pd.DataFrame({"total": total, "detected": detected, "whole": whole}).assign(
        missing=missing, lowest=lowest, highest=-negated_highest, smallest=smallest
    )
    return Survey(columns, values, np.vstack(glimpses))
