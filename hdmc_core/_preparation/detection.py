"""Values that were not detected: which gaps lie under the limit, and where that limit is.

A gap lies under the detection limit if its feature is scarce and scarce features have more gaps,
or if its feature has too many gaps for chance. Neither rule looks at the groups.
"""

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from hdmc_core._preparation.association import FOLLOWING_ALPHA
from hdmc_core._preparation.normalisers.base import column_quantiles
from hdmc_core._preparation.steps import ByFeature, Columns, Fitting, Slab, Step
from hdmc_core._summary.kind_guess import LARGEST_LOG, rank_z
from hdmc_core._util import Array

# A sample's limit is this quantile of its values, which one stray value does not move.
LIMIT_QUANTILE = 0.01
# A low fill in a random gap makes an outlier, so gaps are put down to the limit only at this level.
NOT_AT_RANDOM_ALPHA = 0.001
# A feature is scarce if its lowest value is within this many typical SDs of the limit.
MAX_SDS_ABOVE_LIMIT = 3
# A limit is blurred. A common one lies where faint samples lack under this share more than others.
MAX_EXCESS_GAPS = 0.05
# The excess of gaps is averaged over this share of the features, in order of abundance.
EXCESS_WINDOW_SHARE = 0.05
# A common limit hides at most this share of the features.
MAX_SHARE_UNDER_COMMON_LIMIT = 0.25


def _random_rate(gaps: Array, n_columns: int) -> float:
    """Estimate the chance of a random gap, unmoved by a few features that have many."""
    complete = (gaps == 0).sum() / (len(gaps) + 1)
    from_complete = 1 - complete ** (1 / n_columns) if complete else 0
    return float(max(from_complete, np.median(gaps) / n_columns))


class GapPattern(NamedTuple):
    """How gaps come about in a matrix.

    `rate` is the chance of a random gap, and `spread` the SD of a typical scarce feature. If
    scarce features have more gaps than others, a feature is scarce if it reaches under `scarce`.
    """

    rate: float = 1.0
    spread: float = 0.0
    scarce: float = -np.inf

    @classmethod
    def of(cls, values: Array, gaps: Array, limit: float) -> Self:
        """Describe normalised `values`, with these counts of `gaps` and this typical `limit`."""
        is_seen = np.isfinite(values).any(axis=1)
        rows, gaps = np.ma.masked_invalid(values[is_seen]), gaps[is_seen]
        means = rows.mean(axis=1).filled(np.nan)
        spreads = rows.std(axis=1, ddof=1).filled(np.nan)
        if not (varying := spreads > 0).any():
            return cls()
        abundant = means >= np.median(means)
        # Scarce features vary more, and the fills must not look more certain than they do.
        spread = max(np.median(spreads[own]) for own in (varying, varying & ~abundant) if own.any())
        pattern = cls(_random_rate(gaps[abundant], values.shape[1]), float(spread))
        if special.ndtr(rank_z(gaps, means)) < NOT_AT_RANDOM_ALPHA:
            return pattern._replace(scarce=limit + MAX_SDS_ABOVE_LIMIT * spread)
        return pattern

    def under_limit(self, values: Array, gaps: Array) -> Array:
        """Mark the features whose `gaps` lie under the limit."""
        n = values.shape[1]
        too_many = special.bdtrc(np.arange(n + 1) - 1, n, self.rate)[gaps] < NOT_AT_RANDOM_ALPHA
        lowest = values.min(axis=1, where=np.isfinite(values), initial=np.inf)
        return (gaps < n) & (((gaps > 1) & too_many) | (lowest < self.scarce))


def _gaps(values: Array, columns: Columns) -> Array:
    """Count each feature's gaps. Those of a block that lacks it altogether say nothing of it."""
    gaps = ~np.isfinite(values)
    return np.asarray((gaps & ~columns.in_lacking_blocks(gaps)).sum(axis=1))


def _faint_samples_lack_more(values: Array, offsets: Array) -> bool:
    """Whether loading shows in the gaps. If not, a common limit would only hide real values."""
    gaps = np.isnan(values).sum(axis=0)
    if not (np.ptp(gaps) and np.ptp(offsets)):
        return False
    z = np.corrcoef(gaps, offsets)[0, 1] * np.sqrt(len(gaps) - 1)
    return bool(special.ndtr(z) < FOLLOWING_ALPHA)


def _common_limit(values: Array, faint: Array, least: float) -> float:
    """Find the level, `least` or more, above which the `faint` columns miss no more than others."""
    values = values[~np.isnan(values).all(axis=1)]
    gaps = np.isnan(values)
    excess = gaps[:, faint].mean(axis=1) - gaps[:, ~faint].mean(axis=1)
    by_level = pd.Series(excess, np.nanmean(values, axis=1)).sort_index()
    by_level = by_level[by_level.index >= least]
    if by_level.empty:
        return least
    # The mean excess among each feature and the next more abundant ones
    window = ceil(EXCESS_WINDOW_SHARE * len(by_level))
    ahead = by_level[::-1].rolling(window, min_periods=1).mean()[::-1]
    settled = ahead.to_numpy() < MAX_EXCESS_GAPS
    settled[int(MAX_SHARE_UNDER_COMMON_LIMIT * len(settled))] = True
    return float(by_level.index[settled.argmax()])


@dataclass
class Detection(Step):
    """Finds each sample's detection limit, and the features whose gaps lie under it.

    `impute` is "limit" if there are any, and otherwise says what fills every gap. Values under
    `common_limit` count as gaps too. `fill_spread` is the SD of the draws that fill them.
    """

    impute: str = "median"
    common_limit: float = -np.inf
    fill_spread: float = 0.0

    def __post_init__(self) -> None:
        self._pattern = GapPattern()

    def _may_have_limit(self, columns: Columns, fitting: Fitting) -> bool:
        """Whether these are intensities, raw or logged, whose gaps may be for want of signal."""
        survey = columns.survey
        if self.kind.is_counted or self.kind.name == "m-values" or not survey["missing"].any():
            return False
        if self.kind.has_loading or fitting.hint == "proteomics":
            return True
        return bool(survey["lowest"].min() >= 0 and not (fitting.glimpse > LARGEST_LOG).any())

    def learn(self, held: Slab, columns: Columns, fitting: Fitting) -> None:
        if fitting.design.against_zero:  # a missing ratio is no sign of a low one
            return
        if (wish := fitting.settings.impute) not in ("auto", "limit"):
            self.impute = wish
            return
        if wish == "auto":
            columns.blocks = fitting.design.mixed_blocks()
        if not self._may_have_limit(columns, fitting):
            return
        self.impute = "limit"
        self.measure(held, columns)
        self._pattern = self._pattern_of(held, columns)
        offsets, design = columns.offsets, fitting.design
        has_limit = self._pattern.scarce > -np.inf
        shows = has_limit and (wish == "limit" or _faint_samples_lack_more(held.values, offsets))
        if shows and (followed := design.followed_by(offsets * np.log(2))):
            # More loaded, more detected: like depth, that outlasts the normalisation.
            highest = float(design.typical(columns.limits).max())
            self.common_limit = _common_limit(held.values, offsets < offsets.mean(), highest)
            self.measure(held, columns)
            self._pattern = self._pattern_of(held, columns)
            fitting.note(
                f"Sample amount follows {followed}, so some samples could show fainter features. "
                f"Values under a common limit, {self.common_limit:.4g} in log2, were taken "
                "as not detected in every sample."
            )
        self.fill_spread = columns.fill_spread = self._pattern.spread

    def _pattern_of(self, held: Slab, columns: Columns) -> GapPattern:
        values = self.apply(held, columns).values
        pattern = GapPattern.of(values, _gaps(values, columns), float(np.median(columns.limits)))
        return pattern._replace(scarce=np.inf) if self.kind.gaps_are_low else pattern

    def measure(self, held: Slab, columns: Columns) -> None:
        columns.fill_spread = self.fill_spread
        if self.common_limit > -np.inf:
            columns.limits = np.full(len(columns.names), self.common_limit)
        elif self.impute == "limit":
            columns.limits = column_quantiles(held.values, LIMIT_QUANTILE)

    def judge(self, slab: Slab, columns: Columns, fitting: Fitting) -> None:
        if self.impute == "limit":
            values = self.apply(slab, columns).values
            slab["from_limit"] = self._pattern.under_limit(values, _gaps(values, columns))

    def apply(self, slab: Slab, columns: Columns) -> Slab:
        if self.common_limit == -np.inf:
            return slab
        return slab.holding(np.where(slab.values < self.common_limit, np.nan, slab.values))

    def conclude(
        self, parts: list[None], known: ByFeature, columns: Columns, fitting: Fitting
    ) -> None:
        if self.impute == "limit" and not known["from_limit"].any():
            self.impute = "median"
