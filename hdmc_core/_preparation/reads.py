"""The arithmetic of reads: thinning them, finding them in proportions, and seeding the draws."""

import zlib
from collections import Counter
from collections.abc import Callable

import numpy as np

from hdmc_core._util import TINY, Array

# What is added to the reads of taxa before the log
HALF_A_READ = 0.5
# A depth is found in this many rounds, each on what thinning by the one before would leave.
DEPTH_ROUNDS = 5
# A column's smallest proportion may stand for up to this many reads.
MAX_READS_IN_SMALLEST = 12
# Proportions are of whole reads if this many of the smallest are this close to a multiple of one.
VALUES_TO_FIND_READS, WHOLE_READ_TOLERANCE = 12, 0.1


def thinned(slab: Array, shares: Array, rngs: list[np.random.Generator]) -> Array:
    """Keep each read of column j with the probability `shares[j]`.

    The fraction of an estimated count is kept or lost like one more read.
    """
    result = slab.copy()
    for j in np.flatnonzero(shares < 1):
        counted = slab[:, j] > 0
        fraction, whole = np.modf(slab[counted, j])
        kept = rngs[j].binomial(whole.astype(np.int64), shares[j])
        result[counted, j] = kept + fraction * (rngs[j].random(len(whole)) < shares[j])
    return result


def expected_after_thinning(
    function: Callable[[Array], Array], counts: Array, shares: Array | float
) -> Array:
    """The mean of `function` over all thinnings, which needs no seed.

    The binomial is replaced by the two points that have its mean, variance and skewness.
    """
    spread = np.sqrt(counts * shares * (1 - shares))
    shift = np.where(spread > 0, 0.5 - shares, 0)
    reach = np.maximum(np.hypot(spread, shift), TINY)
    middle, upper_weight = counts * shares + shift, (1 - shift / reach) / 2
    lower, upper = function(np.maximum(middle - reach, 0)), function(middle + reach)
    return np.asarray(lower + upper_weight * (upper - lower))


def expected_logs(counts: Array, shares: Array) -> Array:
    """The mean of log2(reads + ½), if each column is thinned to its share."""
    return expected_after_thinning(lambda reads: np.log2(reads + HALF_A_READ), counts, shares)


def read_size(proportions: Array, smallest: float) -> float:
    """What one read adds to a column of proportions: the step of which all are multiples.

    If they show no such step, it is the `smallest` of them.
    """
    ratios = np.unique(proportions[proportions > 0])[:VALUES_TO_FIND_READS] / smallest
    for reads in range(1, MAX_READS_IN_SMALLEST + 1):
        whole = np.rint(ratios * reads)
        if len(whole) and np.abs(ratios * reads - whole).max() <= WHOLE_READ_TOLERANCE:
            return float(smallest * ratios.sum() / whole.sum())
    return smallest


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
