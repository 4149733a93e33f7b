"""Relabellings of samples within strata: how many there are, all of them, or random ones.

A relabelling is a row of indices: sample i plays the part of sample `index[i]`.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import combinations
from math import factorial, prod

import numpy as np

from hdmc_core._util import Array


def _arrangements(members: Array, codes: Array) -> Array:
    """Every way to deal the groups of one stratum among its members."""
    first = codes[members] == codes[members[0]]
    if first.all():
        return members[None, :]
    rest = _arrangements(members[~first], codes)
    places = np.array(list(combinations(range(len(members)), int(first.sum()))))
    taken = np.zeros((len(places), len(members)), dtype=bool)
    np.put_along_axis(taken, places, True, axis=1)
    # For each choice of places, which member of the list "first group, then the rest" each gets
    source = np.argsort(np.argsort(~taken, axis=1, kind="stable"), axis=1)
    listed = np.hstack([np.tile(members[first], (len(rest), 1)), rest])
    return listed[:, source].swapaxes(0, 1).reshape(-1, len(members))


def random_relabellings(strata: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw `count` relabellings, each uniform within every stratum."""
    # Sorting 64-bit keys is several times quicker than shuffling. From the top, a key holds 16
    # bits of stratum, 32 random bits, and 16 bits of the sample's number.
    n = len(strata)
    keys = rng.bit_generator.random_raw((count, n))
    keys &= np.uint64(2**48 - 2**16)
    keys |= (strata.astype(np.uint64) << np.uint64(48)) | np.arange(n, dtype=np.uint64)
    keys.sort(axis=1)
    keys &= np.uint64(2**16 - 1)
    shuffled = keys.view(np.int64)
    if (np.diff(strata) >= 0).all():
        return shuffled
    return shuffled[:, np.argsort(np.argsort(strata, kind="stable"))]


@dataclass(frozen=True, eq=False)
class Shuffles:
    """Labels dealt anew within strata. A relabelling is a row of indices.

    If `symmetric`, swapping two labels that are laid out alike changes no statistic.
    """

    labels: Array
    strata: Array
    symmetric: bool = True

    def count(self) -> tuple[int, int]:
        """The number of relabellings with distinct results, and of all."""
        cells = np.zeros((self.strata.max() + 1, self.labels.max() + 1), dtype=int)
        np.add.at(cells, (self.strata, self.labels), 1)
        cells = cells[(cells > 0).sum(axis=1) > 1]
        total = prod(factorial(sum(row)) // prod(map(factorial, row)) for row in cells.tolist())
        layouts = Counter(tuple(column) for column in cells.T.tolist() if any(column))
        swaps = prod(map(factorial, layouts.values())) if self.symmetric else 1
        return total // swaps, total

    def every(self) -> Array:
        """Every relabelling, one to a row. The first changes nothing."""
        index = np.arange(len(self.labels))[None, :]
        for stratum in np.unique(self.strata):
            members = np.flatnonzero(self.strata == stratum)
            ways = _arrangements(members, self.labels)
            earlier = len(index)
            index = np.repeat(index, len(ways), axis=0)
            index[:, members] = np.tile(ways, (earlier, 1))
        return index

    def random(self, count: int, rng: np.random.Generator) -> Array:
        return random_relabellings(self.strata, count, rng)

    def effects(self, effect: Array, relabellings: Array) -> Array:
        """A column of the effect under each relabelling."""
        return effect.take(relabellings)

    def weights(self, weights: Array, relabellings: Array) -> Array:
        """The weights of the noise under each relabelling."""
        return weights.take(relabellings)


@dataclass(frozen=True, eq=False)
class SignFlips:
    """Relabel paired data by flipping the sign of each of `size` subjects' changes: a row of ±1."""

    size: int

    def count(self) -> tuple[int, int]:
        return 2 ** (self.size - 1), 2**self.size

    def every(self) -> Array:
        bits = np.arange(2**self.size)[:, None] >> np.arange(self.size) & 1
        return (1 - 2 * bits).astype(np.int8)

    def random(self, count: int, rng: np.random.Generator) -> Array:
        return 1 - 2 * rng.integers(2, size=(count, self.size), dtype=np.int8)

    def effects(self, effect: Array, relabellings: Array) -> Array:
        return effect * relabellings

    def weights(self, weights: Array, relabellings: Array) -> Array:
        return np.broadcast_to(weights, relabellings.shape)


Relabellings = Shuffles | SignFlips
