"""The transforms, and the factor per sample that two of them need."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hdmc.tasks.execution import progress
from hdmc.tasks.stages.prepare.transform_choice import LARGEST_LOG
from hdmc.tasks.storage.matrix_slabs import read_slab, slab_spans

# The most log ratios held at once while their medians are taken
MOST_RATIOS = 30_000_000
# Size factors skip zeros unless this many features, or this share, are counted in every sample.
ENOUGH_COMPLETE = 100
ENOUGH_COMPLETE_SHARE = 0.1


@dataclass(frozen=True)
class Raw:
    """Some `columns` of the matrix as it was read."""

    path: Path
    columns: np.ndarray

    def slab(self, index: int) -> np.ndarray:
        """Read one slab, as features × columns."""
        slab = read_slab(self.path, index)
        return slab if len(self.columns) == slab.shape[1] else slab[:, self.columns]

    def slabs(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield each slab with its rows, and report the progress."""
        spans = slab_spans(self.path)
        return progress.counted(((rows, self.slab(i)) for i, rows in enumerate(spans)), len(spans))


def transformed(
    values: np.ndarray, transform: str, offset: float, factors: np.ndarray
) -> np.ndarray:
    """Transform features × columns. `factors` are the columns' divisors, for counts and clr."""
    if transform == "none":
        return values
    values = np.maximum(values, 0)
    if transform == "counts":
        return np.log2(values / factors + offset)
    return np.log2(values + offset) if transform == "log2" else np.log((values + offset) / factors)


def reference_counts(raw: Raw, usable: np.ndarray) -> tuple[np.ndarray, bool]:
    """Each feature's geometric mean, or zero if it takes no part; and whether data is sparse.

    As in DESeq2, only features counted in every sample take part. If too few are, zeros are
    skipped instead, as in its `poscounts`.
    """
    means, complete = np.zeros(len(usable)), np.zeros(len(usable), dtype=bool)
    for rows, slab in raw.slabs():
        positive = slab > 0
        logs = np.log(np.where(positive, slab, 1)).mean(axis=1)
        means[rows] = np.exp(logs) * (positive.any(axis=1) & usable[rows])
        complete[rows] = positive.all(axis=1) & usable[rows]
    enough = min(ENOUGH_COMPLETE, ENOUGH_COMPLETE_SHARE * np.count_nonzero(means))
    sparse = complete.sum() < max(1, enough)
    return (means if sparse else means * complete), bool(sparse)


def median_ratios(raw: Raw, reference: np.ndarray) -> np.ndarray:
    """Each sample's median ratio to the reference, over its positive counts; NaN if it has none."""
    step = max(1, MOST_RATIOS // max(1, int(np.count_nonzero(reference))))
    medians = []
    for start in range(0, len(raw.columns), step):
        ratios = np.vstack(
            [
                slab[reference[rows] > 0, start : start + step]
                / reference[rows][reference[rows] > 0, None]
                for rows, slab in raw.slabs()
            ]
        )
        logs = (np.log(column[column > 0]) for column in ratios.T)
        medians += [np.median(column) if len(column) else np.nan for column in logs]
    return np.exp(medians)


def geometric_means(raw: Raw, kept: np.ndarray, offset: float) -> np.ndarray:
    """Each sample's divisor in the centred log-ratio transform."""
    total, count = np.zeros((2, len(raw.columns)))
    for rows, slab in raw.slabs():
        logs = np.log(np.maximum(slab[kept[rows]], 0) + offset)
        total += np.nansum(logs, axis=0)
        count += (~np.isnan(logs)).sum(axis=0)
    return np.exp(total / np.maximum(count, 1))


def log_offset(raw: Raw, usable: np.ndarray, transform: str) -> float:
    """What is added before a log: nothing, unless some value is zero or negative.

    For zeros it is half the smallest positive value, and at least 1 for large intensities. For
    negative values it is their mean size, which is the level of the background noise.
    """
    smallest, largest, zeros, negatives, negative_sum = np.inf, 0.0, 0, 0, 0.0
    for rows, slab in raw.slabs():
        slab = slab[usable[rows]]
        smallest = min(smallest, slab.min(where=slab > 0, initial=np.inf))
        largest = max(largest, slab.max(where=slab > 0, initial=0))
        zeros += (slab == 0).sum()
        negatives += (slab < 0).sum()
        negative_sum += slab.sum(where=slab < 0)
    if negatives:
        return float(-negative_sum / negatives)
    if not zeros:
        return 0.0
    least = 1.0 if (transform == "log2" and largest > LARGEST_LOG) or not largest else 0.0
    return float(max(min(smallest, largest) / 2, least))
