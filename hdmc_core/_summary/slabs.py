"""The data, a slab of features at a time: from memory here, and from disk in the pipeline."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from enum import IntEnum
from operator import iadd
from threading import Lock
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from hdmc_core._summary.gram import SLAB_FEATURES, with_centre_rows
from hdmc_core._summary.moments import Moments
from hdmc_core._util import RANK_TOLERANCE, Array, InputError, Label, digest, indicators, row_dots
from hdmc_core._util.inputs import as_matrix, require_finite

Made = TypeVar("Made")
# A single contrast, by the cells that name it in a feature table
PartName = tuple[tuple[str, Label], ...]


class Fill(IntEnum):
    """How a prepared value came about. An array of these codes has the shape of the values.

    A `STAND_IN` says something of the true value, such as that it is low, or was asked for.
    A `PLACEHOLDER` says nothing, so the tests of single features leave it out.
    """

    MEASURED = 0
    STAND_IN = 1
    PLACEHOLDER = 2


def placeholders(fills: Array | None) -> Array | None:
    """Mark the values that say nothing, or return None if there are none."""
    return marked if fills is not None and (marked := fills == Fill.PLACEHOLDER).any() else None


class Strongest(NamedTuple):
    """The largest |t| and the smallest q-value among one contrast's features."""

    t: float
    q_value: float


class Slabs(ABC):
    """A matrix whose rows are in the order in which its samples were summarised.

    `spans` are the features of each slab. `known` holds what a feature table has already found,
    which saves a pass over the data. It holds for the design of that table only. `doublings` is
    the log2 fold change that a difference of 1 is in each feature, if that is known, and `scales`
    are what the features were divided by.
    """

    def __init__(self, spans: list[slice]) -> None:
        self.spans, self.count = spans, len(spans)
        self.known: dict[PartName, Strongest] = {}
        self.doublings: Array | None = None
        self.scales: Array | float = 1.0
        self._made: dict[Hashable, tuple[Lock, list[Any]]] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A worker is sent no more than it needs to read the data."""
        return self.__dict__ | {"_made": {}}

    def once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """What `make` derives from the data. A second thread that asks waits for the first."""
        lock, kept = self._made.setdefault(key, (Lock(), []))
        with lock:
            if not kept:
                kept.append(make())
        return kept[0]

    @abstractmethod
    def read(self, index: int) -> Array:
        """One slab, samples × features."""

    def fills(self, positions: Array) -> Array | None:
        """The `Fill` of samples × the features at these sorted positions; None if there is none."""
        return None

    @property
    def has_fills(self) -> bool:
        return self.fills(np.arange(1)) is not None

    def sorted_fills(self, index: int, order: Array) -> Array | None:
        """The fills of one slab, with the samples in `order`."""
        span = self.spans[index]
        fills = self.fills(np.arange(span.start, span.stop))
        return None if fills is None or not fills.any() else fills[order]

    def products(self, indices: range) -> Array:
        """Sum the samples' inner products over some slabs. `stored_gram` takes the total."""
        parts = (with_centre_rows(self.read(index)) for index in indices)
        return functools.reduce(iadd, (rows @ rows.T for rows in parts))

    def remember(self, names: list[dict[str, Any]], t: Array, q: Array) -> None:
        """Record the largest |t| and the least q-value of each named comparison."""
        for c, name in enumerate(names):
            self.known[tuple(name.items())] = Strongest(t[c], q[c])

    def sorted(self, index: int, order: Array) -> Array:
        """One slab as a new array, with the samples in `order`."""
        return self.read(index)[order]

    def features(self, positions: Array) -> Array:
        """The features at these positions, which are in order, as a slab."""
        own = np.split(positions, np.searchsorted(positions, [s.stop for s in self.spans[:-1]]))
        return np.hstack([self.read(i)[:, own[i] - s.start] for i, s in enumerate(self.spans)])


class InMemory(Slabs):
    """An array, whose rows `rows` are the samples."""

    def __init__(self, values: Array, rows: Array, spans: list[slice] | None = None) -> None:
        super().__init__(spans or slabs(values.shape[1]))
        self.values, self.rows = values, rows
        self.filled: Array | None = None

    def fills(self, positions: Array) -> Array | None:
        return None if self.filled is None else self.filled[np.ix_(self.rows, positions)]

    def read(self, index: int) -> Array:
        return self.values[self.rows, self.spans[index]]

    def features(self, positions: Array) -> Array:
        return self.values[np.ix_(self.rows, positions)]


class Rows(Slabs):
    """Some samples of other slabs, in another order."""

    def __init__(self, data: Slabs, rows: Array) -> None:
        super().__init__(data.spans)
        self.data, self.rows = data, rows

    def once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        return self.data.once((digest(self.rows), key), make)

    def read(self, index: int) -> Array:
        return self.data.read(index)[self.rows]

    def features(self, positions: Array) -> Array:
        return self.data.features(positions)[self.rows]

    def fills(self, positions: Array) -> Array | None:
        fills = self.data.fills(positions)
        return None if fills is None else fills[self.rows]


def spaced_features(n_features: int, count: int) -> Array:
    """The positions of at most `count` evenly spaced features."""
    return np.linspace(0, n_features - 1, min(n_features, count)).round().astype(int)


def slabs(n_features: int) -> list[slice]:
    """The runs of features that the data is worked through in."""
    starts = range(0, n_features, SLAB_FEATURES)
    return [slice(start, min(start + SLAB_FEATURES, n_features)) for start in starts]


def feature_names(x: Any) -> list[Label]:
    """A DataFrame's column names, or else the columns' numbers."""
    return list(x.columns if isinstance(x, pd.DataFrame) else range(np.shape(x)[1]))


def _agrees(values: Array, rows: Array, moments: Moments) -> bool:
    """Compare each sample's distance from the centre, and the groups' means.

    The distances catch samples in another order, and the means a change of sign. The means are
    sorted, since the same features in another order would do.
    """
    norms, means = np.zeros(len(rows)), []
    averaging = (indicators(moments.codes) / moments.sizes).T
    for slab in slabs(values.shape[1]):
        centred = values[rows, slab]
        centred -= centred.mean(axis=0)
        norms += row_dots(centred, centred)
        means.append(averaging @ centred)
    # Centring loses digits in proportion to the size of the values.
    slack = RANK_TOLERANCE * max(values.max(), -values.min())
    stored_norms = np.maximum(moments.geometry.diagonal(), 0)
    if np.abs(np.sqrt(norms) - np.sqrt(stored_norms)).max() > slack * np.sqrt(values.shape[1]):
        return False
    if moments.means is None:
        return True
    stored = moments.means - moments.sizes @ moments.means / len(rows)
    return bool(np.abs(np.sort(np.hstack(means)) - np.sort(stored)).max() <= slack)


def slabs_of(x: Any, moments: Moments) -> Slabs:
    """Check that a caller's `x` is the data that was summarised, and wrap it."""
    if isinstance(x, Slabs):
        return x
    values = as_matrix(x)
    if values.shape != (len(moments.samples), moments.origin.n_features):
        raise InputError(f"x has shape {values.shape}. Pass the data that was summarised.")
    require_finite(x, values)
    rows = moments.order
    if isinstance(x, pd.DataFrame) and moments.features is not None and x.index.is_unique:
        rows = x.index.get_indexer(moments.samples)
        if rows.min() < 0:
            raise InputError("x has other samples. Pass the data that was summarised.")
    if not _agrees(values, rows, moments):
        raise InputError("x has other values or labels. Pass the data that was summarised.")
    return InMemory(values, rows[np.argsort(moments.order)])
