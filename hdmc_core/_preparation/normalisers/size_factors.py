"""The transforms, and the factor per sample that two of them need."""

import numpy as np

from hdmc_core._preparation.survey import Raw
from hdmc_core._summary.kind_guess import LARGEST_LOG

# Size factors skip zeros unless this many features, or this share, are counted in every sample.
ENOUGH_COMPLETE = 100
ENOUGH_COMPLETE_SHARE = 0.1


def transformed(
    values: np.ndarray, transform: str, offset: float, factors: np.ndarray
) -> np.ndarray:
    """Transform features × columns. `factors` are the columns' divisors."""
    if transform == "none":
        return values
    values = np.maximum(values, 0)
    if transform == "clr":
        return np.log((values + offset) / factors)
    return np.log2(values / factors + offset)


def _mean_logs(slab: np.ndarray) -> np.ndarray:
    """Each row's mean log, and whether any and all of its values are positive."""
    positive = slab > 0
    logs = np.log(np.where(positive, slab, 1)).mean(axis=1)
    return np.stack([logs, positive.any(axis=1), positive.all(axis=1)])


def reference_counts(raw: Raw, usable: np.ndarray) -> tuple[np.ndarray, bool]:
    """Each feature's geometric mean, or zero if it takes no part; and whether data is sparse.

    As in DESeq2, only features counted in every sample take part. If too few are, zeros are
    skipped instead, as in its `poscounts`.
    """
    logs, anywhere, everywhere = raw.by_row(_mean_logs)
    means, complete = np.exp(logs) * anywhere * usable, (everywhere > 0) & usable
    enough = min(ENOUGH_COMPLETE, ENOUGH_COMPLETE_SHARE * np.count_nonzero(means))
    sparse = complete.sum() < max(1, enough)
    return (means if sparse else means * complete), bool(sparse)


def median_ratios(raw: Raw, reference: np.ndarray) -> np.ndarray:
    """Each sample's median ratio to the reference, over its positive counts; NaN if it has none."""
    used = reference > 0
    logs = raw.through(lambda slab: np.log(np.where(slab > 0, slab, np.nan)))
    return np.exp(logs.column_quantiles(used, 0.5, np.log(np.where(used, reference, 1))))


def geometric_means(
    raw: Raw, kept: np.ndarray, offset: float, usual: np.ndarray | None = None
) -> np.ndarray:
    """Each sample's divisor in the centred log-ratio transform, over the values that have a log.

    With `usual`, the log ratios that will fill the gaps, the divisor centres the filled sample.
    """

    def sums(rows: slice, slab: np.ndarray) -> np.ndarray:
        shifted = np.maximum(slab[kept[rows]], 0) + offset
        known = shifted > 0
        total = np.log(np.where(known, shifted, 1)).sum(axis=0)
        if usual is not None:
            total += usual[rows][kept[rows]] @ ~known
        return np.stack([total, known.sum(axis=0)])

    total, count = np.sum(list(raw.map(sums)), axis=0)
    return np.exp(total / np.where(count > 0, count, np.nan))


def log_offset(raw: Raw, usable: np.ndarray, transform: str) -> float:
    """What is added before a log: nothing, unless some value is zero or negative.

    For zeros it is half the smallest positive value, and at least 1 for large intensities. For
    negative values it is their mean size, which is the level of the background noise.
    """

    def describe(rows: slice, slab: np.ndarray) -> list[float]:
        slab = slab[usable[rows]]
        ends = [slab.min(where=slab > 0, initial=np.inf), slab.max(where=slab > 0, initial=0)]
        return [*ends, (slab == 0).sum(), (slab < 0).sum(), slab.sum(where=slab < 0)]

    by_slab = np.array(list(raw.map(describe)))
    smallest, largest = by_slab[:, 0].min(), by_slab[:, 1].max()
    zeros, negatives, negative_sum = by_slab[:, 2:].sum(axis=0)
    if negatives:
        return float(-negative_sum / negatives)
    if not zeros:
        return 0.0
    least = 1.0 if (transform == "log2" and largest > LARGEST_LOG) or not largest else 0.0
    return float(max(min(smallest, largest) / 2, least))
