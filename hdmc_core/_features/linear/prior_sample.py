"""The features that the priors are fitted to, and their variances in each group."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from hdmc_core._features.linear.moderation import MIN_FEATURES_TO_MODERATE, group_scales
from hdmc_core._features.linear.variances import Pool, block_width
from hdmc_core._summary.slabs import Slabs, placeholders, spaced_features
from hdmc_core._util import Array, run_jobs

# The priors are fitted to about this many values, within these numbers of features.
PRIOR_VALUES, MIN_PRIOR_FEATURES, MAX_PRIOR_FEATURES = 10_000_000, 2000, 60_000
# Priors are fitted to the complete features if at least this share is complete.
MIN_WHOLE_SHARE = 0.25
BLOCKS_PER_JOB = 10


class Spreads(NamedTuple):
    """The sampled features' means, their sums of squares by group, and the groups' `scales`."""

    means: Array
    squares: Array
    scales: Array


class PriorSample(NamedTuple):
    """The features at `positions`, which are read a part at a time and never held together.

    A placeholder makes its feature's variance look small. So they are the features that have none,
    or else each has a `stretch` by as much as its gaps have cost.
    """

    data: Slabs
    order: Array
    positions: Array
    stretch: Array | None = None

    @classmethod
    def evenly(cls, data: Slabs, order: Array, n_features: int) -> Self:
        """Evenly spaced features, whatever their gaps."""
        count = np.clip(PRIOR_VALUES // len(order), MIN_PRIOR_FEATURES, MAX_PRIOR_FEATURES)
        return cls(data, order, spaced_features(n_features, count))

    def allowing_for_gaps(self) -> Self:
        if (gaps := placeholders(self.data.fills(self.positions))) is None:
            return self
        whole = self.positions[~gaps.any(axis=0)]
        if len(whole) >= MIN_WHOLE_SHARE * len(self.positions) >= MIN_FEATURES_TO_MODERATE:
            return self._replace(positions=whole)
        left = np.maximum((~gaps).sum(axis=0) - 1, 1)
        return self._replace(stretch=np.sqrt((len(gaps) - 1) / left))

    @property
    def parts(self) -> list[Array]:
        count, step = len(self.positions), BLOCKS_PER_JOB * block_width(len(self.order))
        return np.split(np.arange(count), range(step, count, step))

    def spreads(self, pools: Sequence[Pool]) -> Iterator[Spreads]:
        """Yield each pool's. One pass serves as many as take no more room than the values would."""
        step = max(1, len(self.order) // max((len(pool.dfs) for pool in pools), default=1))
        for start in range(0, len(pools), step):
            batch = pools[start : start + step]
            means, *by_pool = zip(*run_jobs(_sums, (self, batch), self.parts), strict=True)
            for pool, squares in zip(batch, map(np.hstack, by_pool), strict=True):
                yield Spreads(np.hstack(means), squares, group_scales(squares, pool.dfs))


def _sums(shared: tuple[PriorSample, Sequence[Pool]], part: Array) -> list[Array]:
    """The means of some of the features, and then each pool's sums of squares."""
    sample, pools = shared
    values = sample.data.features(sample.positions[part])[sample.order]
    if sample.stretch is not None:
        means = values.mean(axis=0)
        values = means + (values - means) * sample.stretch[part]
    return [values.mean(axis=0), *(pool.sums(values, pool.model.span.T[:0])[1] for pool in pools)]
