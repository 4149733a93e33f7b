"""Each feature's drift along a run, from pooled QCs, by a Gaussian process.

A QC's log is noise, plus a step for each block, plus a smooth curve within it. Each feature takes
the likeliest of a few ratios of their variances. The first is zero, and corrects nothing.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from hdmc_core._util.base import Array
from hdmc_core._util.linalg import TINY

# The variances of the steps and of the curve, in units of the noise's
RATIOS = np.array(list(product([0, 1, 10], [0, 1, 5, 25, 125])))
# The curve changes over this share of a block's run.
LENGTH_SCALE = 0.3
# A feature needs this many QC values for a spread, and this many for a drift.
MIN_FOR_SPREAD, MIN_FOR_DRIFT = 3, 5


class Fitted(NamedTuple):
    """By feature: each QC's error when it is left out, and the drift at each sample."""

    errors: Array
    drifts: Array


class Drift:
    """`orders` and `blocks` are of the samples and then the QCs, which are the columns of `logs`.

    How common each ratio is, is learned from `logs`: a run without drift then corrects none.
    """

    def __init__(self, orders: Array, blocks: Array, logs: Array) -> None:
        same, qcs = blocks[:, None] == blocks, slice(len(orders) - logs.shape[1], None)
        spans = np.array([np.ptp(orders[is_in]) for is_in in same]) + TINY
        gaps = (orders[:, None] - orders[qcs]) * same[:, qcs] / (LENGTH_SCALE * spans[:, None])
        parts = np.stack([same[:, qcs], same[:, qcs] * np.exp(-(gaps**2) / 2)])
        self._to_samples, self._among = np.split(
            np.tensordot(RATIOS, parts, 1), [qcs.start], axis=1
        )
        fits = np.hstack(
            [fit for *_, fit in self._by_pattern(logs)] or [np.zeros((len(RATIOS), 1))]
        )
        chances, shares = np.exp(fits - fits.max(axis=0)), np.ones(len(RATIOS))
        for _ in range(100):  # EM
            shares = shares * (chances @ (1 / (shares @ chances + TINY))) + TINY
        self._log_prior = np.log(shares)

    def _by_pattern(self, logs: Array) -> Iterator[tuple[Array, Array, Array, Array, Array]]:
        """For the rows that have the same QCs: those rows and QCs, and each ratio's solution."""
        patterns, which = np.unique(np.isfinite(logs), axis=0, return_inverse=True)
        for i in np.flatnonzero(patterns.sum(axis=1) >= MIN_FOR_DRIFT):
            rows, qcs = np.flatnonzero(which == i), np.flatnonzero(patterns[i])
            kernels = self._among[:, qcs[:, None], qcs] + np.eye(len(qcs))
            inverses, values = np.linalg.inv(kernels), logs[rows[:, None], qcs].T
            sums = inverses.sum(axis=2, keepdims=True)
            inverses -= sums * sums.mT / sums.sum(axis=1, keepdims=True)  # the mean is unknown
            weights = inverses @ (values - values.mean(axis=0))
            volumes = np.linalg.slogdet(kernels)[1][:, None] + np.log(sums.sum(axis=1))
            squares = np.abs((weights * (values - values.mean(axis=0))).sum(axis=1)) + TINY
            fits = -(volumes + (len(qcs) - 1) * np.log(squares)) / 2
            yield rows, qcs, weights, inverses.diagonal(axis1=1, axis2=2), fits

    def fit(self, logs: Array) -> Fitted:
        errors, drifts = deviations(logs), np.zeros((len(logs), self._to_samples.shape[1]))
        for rows, qcs, weights, precisions, fits in self._by_pattern(logs):
            best = (fits + self._log_prior[:, None]).argmax(axis=0)
            for ratio in np.setdiff1d(best, [0]):
                chosen = weights[ratio][:, best == ratio].T
                errors[rows[best == ratio, None], qcs] = chosen / precisions[ratio]
                drifts[rows[best == ratio]] = chosen @ self._to_samples[ratio][:, qcs].T
        return Fitted(errors, drifts)


def deviations(logs: Array) -> Array:
    """The QCs about their mean, scaled so that their mean square is the variance."""
    n = np.isfinite(logs).sum(axis=1, keepdims=True)
    centred = logs - np.nansum(logs, axis=1, keepdims=True) / np.maximum(n, 1)
    return np.where(n >= MIN_FOR_SPREAD, centred * np.sqrt(n / np.maximum(n - 1, 1)), np.nan)


def relative_deviations(errors: Array) -> Array:
    """Each feature's RSD in percent, from its errors in log2; NaN if it has none."""
    n = np.isfinite(errors).sum(axis=1)
    variances = np.nansum(np.square(errors * np.log(2)), axis=1) / np.where(n, n, np.nan)
    return np.asarray(100 * np.sqrt(np.expm1(np.minimum(variances, 50))))
