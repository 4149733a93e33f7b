"""Random draws for each sample, whatever its name and its place in the matrix."""

import zlib
from collections import Counter

import numpy as np

from hdmc_core._util.base import Array


def _checksums(values: Array) -> list[int]:
    return [zlib.crc32(np.nan_to_num(column).tobytes()) for column in values.T]


def generators(slab: Array, totals: Array, seed: int) -> list[np.random.Generator]:
    """Seed each column's draws by its own values in this slab.

    Columns that are alike here, as when the slab holds only their gaps, are told apart by their
    `totals` over the whole matrix. Copies of one sample stay copies, and are flagged as such.
    """
    keys = _checksums(slab)
    repeats = Counter(keys)
    return [
        np.random.default_rng([seed, key, *([total] if repeats[key] > 1 else [])])
        for key, total in zip(keys, _checksums(totals), strict=True)
    ]
