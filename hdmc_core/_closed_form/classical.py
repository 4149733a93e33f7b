"""Wilks's and Hotelling's tests, for normal data with one covariance and p ≤ N − k."""

import numpy as np
from scipy import special

from hdmc_core._summary.gram import is_tall
from hdmc_core._summary.moments import Moments, Pair
from hdmc_core._util import Array, Test, UnavailableError


def applies(moments: Moments) -> bool:
    """Whether there are few enough features for the classical tests."""
    return is_tall(len(moments.codes), moments.origin.n_features, moments.k)


def _whitened(moments: Moments) -> Array:
    """The group means in units of the pooled covariance, or a refusal that says why not."""
    moments.require_one_way()
    if not applies(moments):
        raise UnavailableError("it needs no more features than samples minus groups")
    if moments.whitened_means is None:
        raise UnavailableError("some features are constant or combinations of others")
    return moments.whitened_means


def mahalanobis_squared(moments: Moments, pair: Pair) -> float:
    """The squared distance between a pair's means, in units of the pooled covariance."""
    means = _whitened(moments)
    return float(((means[pair[1]] - means[pair[0]]) ** 2).sum())


def wilks(moments: Moments) -> Test:
    """Wilks's Λ, with Rao's F approximation, which is exact for up to 3 groups or 2 features."""
    means = _whitened(moments)
    sizes = moments.sizes
    df = moments.residual_df
    between = np.sqrt(sizes / df)[:, None] * (means - sizes @ means / sizes.sum())
    log_lambda = -np.log1p(np.linalg.svd(between, compute_uv=False) ** 2).sum()
    p = means.shape[1]
    q = moments.k - 1
    t = np.sqrt((p * p * q * q - 4) / (p * p + q * q - 5)) if p * p + q * q > 5 else 1.0
    df1, df2 = p * q, (df - (p - q + 1) / 2) * t - (p * q - 2) / 2
    f = np.expm1(-log_lambda / t) * df2 / df1
    return Test(float(np.exp(log_lambda)), float(special.fdtrc(df1, df2, f)))


def hotelling(moments: Moments, pair: Pair) -> Test:
    """Hotelling's T² test of a pair, with the covariance pooled over all groups."""
    p = moments.origin.n_features
    df = moments.residual_df
    t2 = mahalanobis_squared(moments, pair) / (1 / moments.sizes[list(pair)]).sum()
    return Test(float(t2), float(special.fdtrc(p, df - p + 1, t2 * (df - p + 1) / (df * p))))


def hotelling_radius(moments: Moments, pair: Pair, tail: float) -> float:
    """The radius r of the intervals aᵀd ± r √(aᵀSa), which miss with probability `tail`.

    Hyodo, Takahashi and Nishiyama, section 2, with Bonferroni's critical value.
    """
    p = _whitened(moments).shape[1]
    df = moments.residual_df
    share = special.betaincinv((df - p + 1) / 2, p / 2, tail)
    return float(np.sqrt(df * (1 - share) / share * (1 / moments.sizes[list(pair)]).sum()))
