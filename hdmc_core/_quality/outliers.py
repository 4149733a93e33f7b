"""Samples that lie far from their group, or too close to another sample."""

import numpy as np

from hdmc_core._summary.moments import Moments
from hdmc_core._util import ROUNDING, TINY, Array, double_centre

# A sample is outlying when its squared distance from its group is this many times the typical one.
OUTLIER_FACTOR = 3.0
# Two samples are near copies when their squared distance is below this share of the typical one.
COPY_SHARE = 0.01
# With fewer detected features, honest samples land close together, so only exact copies count.
NEAR_COPY_MIN_FEATURES = 50
# Up to this size a group's median distance is unsteady, so the other samples' spread stands in.
SMALL_GROUP = 5
# In a small group, an outlier's squared distance is this many times the other samples' spread.
SMALL_GROUP_OUTLIER_FACTOR = 6.0
# In d effective dimensions, the largest of n honest squared distances exceeds the typical one by
# a share that grows like log(n)/d. This multiple of that is allowed.
TAIL_ALLOWANCE = 8
# A typical distance between samples needs this many of them.
MIN_SAMPLES_TO_COMPARE = 3


def _effective_dimension(moments: Moments, rows: slice) -> float:
    """(tr S)²/tr S² of the group in `rows`, without its farthest sample."""
    within = double_centre(moments.geometry.take(np.arange(rows.start, rows.stop)).dense())
    others = np.delete(np.arange(len(within)), moments.residual_norms[rows].argmax())
    within = double_centre(within[np.ix_(others, others)])
    return float(np.trace(within) ** 2 / max(np.vdot(within, within), TINY))


def outliers(moments: Moments) -> list[int]:
    """The rows of the samples that lie far from their group, for the spread of the rest of it."""
    found = []
    for rows in moments.slices:
        n = rows.stop - rows.start
        norms = moments.residual_norms[rows]
        if n < MIN_SAMPLES_TO_COMPARE or norms.max() <= 0:
            continue
        if n > SMALL_GROUP:
            typical = np.median(norms) * n / (n - 1)
            dimension = max(_effective_dimension(moments, rows), 1)
            factor = max(OUTLIER_FACTOR, 1 + TAIL_ALLOWANCE * np.log(n) / dimension)
        else:
            spread_of_others = (norms.sum() - n / (n - 1) * norms) / (n - 2)
            typical = np.maximum(spread_of_others, ROUNDING * norms.max())
            factor = SMALL_GROUP_OUTLIER_FACTOR
        found += (rows.start + np.flatnonzero(norms * n / (n - 1) > factor * typical)).tolist()
    return found


def copies(moments: Moments, detected: Array, least: int) -> dict[tuple[int, int], bool]:
    """The first row that a later one nearly equals and that later one, with whether it is exact.

    `detected` is each row's number of features. A row with under `least` is no copy.
    """
    gram = moments.geometry.dense()
    norms, typical = gram.diagonal(), 2 * np.median(moments.spreads[moments.spreads > 0])
    shares = np.where(detected >= NEAR_COPY_MIN_FEATURES, COPY_SHARE, ROUNDING)
    pairs = {}
    for i in np.flatnonzero(detected >= least):
        squares = (norms[i] + norms[:i] - 2 * gram[i, :i]) / typical
        for j in np.flatnonzero(squares <= shares[i])[:1]:
            pairs[int(j), int(i)] = bool(squares[j] <= ROUNDING)
    return pairs


def relative_distances(moments: Moments) -> Array:
    """Each sample's distance from its group's mean, over the median of those in the group.

    It is NaN where that median is zero.
    """
    distances = np.sqrt(np.maximum(moments.residual_norms, 0))
    typical = np.array([np.median(distances[rows]) for rows in moments.slices])[moments.codes]
    varies = typical**2 > ROUNDING * moments.geometry.diagonal().max()
    return np.divide(distances, typical, out=np.full(len(typical), np.nan), where=varies)
