"""Relabellings of samples within strata: how many there are, all of them, or random ones.

A relabelling is a row of indices: sample i plays the part of sample `index[i]`.
"""

from collections import Counter
from itertools import combinations
from math import factorial, prod

import numpy as np

from hdmc_core._util.base import Array


def count_relabellings(codes: Array, strata: Array) -> tuple[int, int]:
    """Count the relabellings with distinct results, and all of them.

    Swapping two groups of the same layout changes no statistic, so such swaps count once.
    """
    cells = np.zeros((strata.max() + 1, codes.max() + 1), dtype=int)
    np.add.at(cells, (strata, codes), 1)
    cells = cells[(cells > 0).sum(axis=1) > 1]
    total = prod(factorial(sum(row)) // prod(map(factorial, row)) for row in cells.tolist())
    layouts = Counter(tuple(column) for column in cells.T.tolist() if any(column))
    return total // prod(map(factorial, layouts.values())), total


def _arrangements(members: Array, codes: Array) -> Array:
    """Every way to deal the groups of one stratum among its members."""
    first = codes[members] == codes[members[0]]
    if first.all():
        return members[None, :]
    rest = _arrangements(members[~first], codes)
    blocks = []
    for places in combinations(range(len(members)), int(first.sum())):
        taken = np.zeros(len(members), dtype=bool)
        taken[list(places)] = True
        block = np.empty((len(rest), len(members)), dtype=int)
        block[:, taken], block[:, ~taken] = members[first], rest
        blocks.append(block)
    return np.vstack(blocks)


def all_relabellings(codes: Array, strata: Array) -> Array:
    """Every relabelling, one to a row. The first changes nothing."""
    index = np.arange(len(codes))[None, :]
    for stratum in np.unique(strata):
        members = np.flatnonzero(strata == stratum)
        ways = _arrangements(members, codes)
        earlier = len(index)
        index = np.repeat(index, len(ways), axis=0)
        index[:, members] = np.tile(ways, (earlier, 1))
    return index


def random_relabellings(strata: Array, count: int, rng: np.random.Generator) -> Array:
    # Sorting 64-bit keys is several times quicker than shuffling. From the top, a key holds 16
    # bits of stratum, 32 random bits, and 16 bits of the sample's number.
    """Draw `count` relabellings, each uniform within every stratum."""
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
