"""Empirical Bayes for the features' variances, in groups that may differ in spread.

Each variance is shrunk toward a prior that follows the feature's mean, as in Smyth, "Linear models
and empirical Bayes methods for assessing differential expression in microarray experiments".
That pools the groups, which fails when a small one is the more variable. So hdmc adds two steps.
Each group's spread is estimated over all features and divided out first. And as far as features
differ in their own ratio of variances, the groups are weighted as in Welch's test, not pooled.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from hdmc_core._util import NO_VARIATION, TINY, Array, median

# Variances are moderated only if there are this many features to lend strength.
MIN_FEATURES_TO_MODERATE = 20
# The prior follows the mean only if there are this many features.
MIN_FEATURES_FOR_TREND = 200
# The prior follows the mean only if the means' interquartile range is this many standard errors.
# In centred data, a mean far from zero is a sign of an effect, and must not raise the prior.
MIN_MEAN_RANGE_FOR_TREND = 3
# The trend is a natural cubic spline with knots at these quantiles of the means.
TREND_KNOT_QUANTILES = (0.02, 0.25, 0.5, 0.75, 0.98)
# A group with fewer residual degrees of freedom than this shows no spread of its own.
MIN_DF_FOR_OWN_SPREAD = 0.5
# The spreads are fitted one group at a time, in this many rounds.
SPREAD_FIT_ROUNDS = 3
# Variances this far below the median are ties or rounding, and would decide a mean of logs.
MIN_RELATIVE_VARIANCE = 1e-5
# A group weighs more than pooling gives it only if by more than this share, which is rounding.
WEIGHT_TOLERANCE = 1e-6


def _mostly_rounding(variances: Array) -> bool:
    """Whether most features are constant but for rounding error, as in a sparse table of taxa."""
    is_rounding = (variances > 0) & (variances < NO_VARIATION * variances.max(initial=0))
    return bool(2 * np.count_nonzero(is_rounding) > np.count_nonzero(variances))


def _floor(variances: Array) -> float:
    if not len(real := variances[variances > 0]):
        return 0.0
    if (typical := median(real)) < (rounding := NO_VARIATION * real.max()):
        typical = median(real[real > rounding])
    return MIN_RELATIVE_VARIANCE * typical


def _usable(*variances: Array) -> Array:
    """Whether all of these variances of each feature are clearly above zero."""
    return np.all([own > _floor(own) for own in variances], axis=0)


def _log_variance(df: float) -> float:
    """The variance of the log of a sample variance with `df` degrees of freedom."""
    return float(special.zeta(2, df / 2))  # which is the trigamma function


def group_scales(squares: Array, dfs: Array) -> Array:
    """Each group's variance relative to the others', from groups × features of sums of squares.

    It is the median ratio to the other groups, over the median that chance would give.
    """
    shows_spread = (dfs >= MIN_DF_FOR_OWN_SPREAD) & (dfs.sum() - dfs >= MIN_DF_FOR_OWN_SPREAD)
    if any(map(_mostly_rounding, squares[shows_spread])):
        squares = squares[:, _usable(*squares[shows_spread])]
    scales, total = np.ones(len(dfs)), squares.sum(axis=0)
    for g in np.tile(np.flatnonzero(shows_spread), SPREAD_FIT_ROUNDS):
        rest, rest_df = total - squares[g] / scales[g], dfs.sum() - dfs[g]
        if (usable := _usable(squares[g], rest)).sum() >= MIN_FEATURES_TO_MODERATE:
            ratio = median(squares[g][usable] / rest[usable]) * rest_df / dfs[g]
            scales[g] = ratio / special.fdtri(dfs[g], rest_df, 0.5)
            total = rest + squares[g] / scales[g]
    return scales


def variance_weights(squares: Array, dfs: Array, shares: Array) -> Array:
    """Weights that turn the groups' scaled sums of squares into one variance for a comparison.

    `shares` is how much each group adds to the comparison's variance. The weights lie between
    pooling and those shares, by how much the groups' ratio varies over features beyond chance.
    """
    pooled = np.full(len(dfs), 1 / dfs.sum())
    shares = np.where(dfs >= MIN_DF_FOR_OWN_SPREAD, shares, 0)
    if not shares.any():
        return pooled
    own = shares / shares.sum() / np.maximum(dfs, MIN_DF_FOR_OWN_SPREAD)
    heavy = own > pooled * (1 + WEIGHT_TOLERANCE)
    sides = squares[heavy].sum(axis=0), squares[~heavy].sum(axis=0)
    if not heavy.any() or dfs[~heavy].sum() < MIN_DF_FOR_OWN_SPREAD:
        return pooled
    if (usable := _usable(*sides)).sum() < MIN_FEATURES_TO_MODERATE:
        return own
    observed = np.log(sides[0][usable] / sides[1][usable]).var(ddof=1)
    by_chance = _log_variance(dfs[heavy].sum()) + _log_variance(dfs[~heavy].sum())
    trust = 1 - by_chance / max(observed, by_chance)
    return np.asarray(trust * own + (1 - trust) * pooled)


def _spline(means: Array, knots: Array) -> Array:
    """A basis of natural cubic splines, which are straight beyond the outer knots."""
    if len(knots) < 3:
        return np.ones((len(means), 1))
    width = knots[-1] - knots[0]
    x, places = (means - knots[0]) / width, (knots[:, None] - knots[0]) / width
    cubes = np.maximum(x - places, 0)
    cubes *= cubes * cubes
    slopes = (cubes[:-1] - cubes[-1]) / (1 - places[:-1])
    return np.vstack([np.ones_like(x), x, slopes[:-1] - slopes[-1]]).T


def _df_with_log_variance(variance: float, most: float) -> float:
    """Invert `_log_variance`, by bisection on a log scale."""
    low, high = 1e-3, most
    for _ in range(60):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if _log_variance(middle) > variance else (low, middle)
    return float(high)


@dataclass(frozen=True, eq=False)
class Prior:
    """A scaled inverse χ² on `df` degrees of freedom, whose log scale is a spline in the mean.

    It was fitted to variances on `own_df` degrees of freedom, with means within `span`.
    """

    df: float
    own_df: float
    knots: Array
    span: tuple[float, float]
    coefficients: Array

    @classmethod
    def fit(cls, variances: Array, means: Array, own_df: float, n_samples: int) -> Self:
        """Match the mean and the variance of the features' log variances, as limma's `fitFDist`."""
        usable = _usable(variances)
        if usable.sum() < MIN_FEATURES_TO_MODERATE:
            return cls(0.0, own_df, np.empty(0), (0.0, 0.0), np.zeros(1))
        means = means[usable]
        logs = np.log(variances[usable]) - special.digamma(own_df / 2) + np.log(own_df / 2)
        noise = np.sqrt(median(variances[usable]) / n_samples)
        lower, upper, *places = np.quantile(np.sort(means), (0.25, 0.75, *TREND_KNOT_QUANTILES))
        has_levels = upper - lower > MIN_MEAN_RANGE_FOR_TREND * noise
        knots = np.unique(places if has_levels and len(means) >= MIN_FEATURES_FOR_TREND else [])
        basis = _spline(means, knots)
        coefficients = np.linalg.lstsq(basis, logs)[0]
        scatter = np.sum((logs - basis @ coefficients) ** 2) / (len(logs) - basis.shape[1])
        # The prior cannot be known better than all the features together would show it.
        df = _df_with_log_variance(scatter - _log_variance(own_df), own_df * len(logs))
        coefficients[0] += special.digamma(df / 2) - np.log(df / 2)
        return cls(df, own_df, knots, (float(means.min()), float(means.max())), coefficients)

    def moderate(
        self, variances: Array, means: Array, n_features: int, own_df: Array | None = None
    ) -> tuple[Array, Array]:
        """Each feature's moderated variance, and its degrees of freedom, as limma's `squeezeVar`.

        A variance so large that the prior would give it to no feature is hardly shrunk, since one
        wild value would otherwise pass for a difference. `own_df` is for features with gaps.
        """
        own = np.full(len(variances), self.own_df) if own_df is None else own_df
        if not self.df:
            return variances, own
        expected = np.exp(_spline(np.clip(means, *self.span), self.knots) @ self.coefficients)
        ratios, df = variances / np.maximum(expected, TINY), np.full(len(variances), self.df)
        wild = ratios > special.fdtri(self.own_df, self.df, 1 - 1 / n_features)
        df[wild] *= np.minimum(1, n_features * special.fdtrc(own[wild], self.df, ratios[wild]))
        return (df * expected + own * variances) / (df + own), df + own
