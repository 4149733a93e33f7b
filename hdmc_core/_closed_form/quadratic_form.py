"""Closed forms for a hypothesis given by a k × k weight matrix V (Watanabe, section 6.1).

    signal = Σ_gh v_gh x̄_g·x̄_h      noise = Σ_g v_gg tr S_g / n_g

signal − noise is unbiased for Σ_gh v_gh μ_g·μ_h, whatever the covariances.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from hdmc_core._summary.moments import Moments
from hdmc_core._summary.traces import unbiased_square_of_trace
from hdmc_core._util import RANK_TOLERANCE, ROUNDING, Array, Test, UnavailableError


def upper_normal(statistic: float) -> Test:
    """The test that refers `statistic` to the upper tail of the standard normal."""
    return Test(float(statistic), float(special.ndtr(-statistic)))


def upper_normal_point(tail: float) -> float:
    """The point that a standard normal exceeds with probability `tail`."""
    return float(-special.ndtri(tail))


def require_positive(variance: float, scale: float) -> float:
    """Refuse a variance estimate that is negative, or zero next to `scale`."""
    if not variance > ROUNDING * scale:
        raise UnavailableError("its variance estimate is not positive; look for copied samples")
    return float(variance)


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The statistics and tests of the hypothesis whose matrix V is `weights`."""

    moments: Moments
    weights: Array

    @cached_property
    def _groups(self) -> list[int]:
        """The positions of the groups that take part. An adjusted design is refused."""
        self.moments.require_one_way()
        return np.flatnonzero(self.weights.diagonal()).tolist()

    @cached_property
    def _shares(self) -> Array:
        """The weights per sample, v_gh / √(n_g n_h), of the groups that take part."""
        root = np.sqrt(self.moments.sizes[self._groups])
        return self.weights[np.ix_(self._groups, self._groups)] / np.outer(root, root)

    @cached_property
    def signal(self) -> float:
        """The quadratic form in the sample means, Σ_gh v_gh x̄_g·x̄_h."""
        moments = self.moments
        totals = self.weights.sum(axis=1)
        signal = np.vdot(self.weights, moments.mean_dot_mean)
        if np.abs(totals).max() > RANK_TOLERANCE * np.abs(self.weights).max():
            # Weights that do not sum to zero see the centre, which the summary removed.
            centre = np.array([moments.origin.centre[rows].mean() for rows in moments.slices])
            signal += 2 * totals @ centre + totals.sum() * moments.origin.centre_square
        return max(0.0, float(signal))

    @cached_property
    def noise(self) -> float:
        """The estimate of what `signal` averages under the hypothesis."""
        noise = float(self._shares.diagonal() @ self.moments.spreads[self._groups])
        if noise == 0:
            raise UnavailableError("the samples do not vary within these groups")
        return noise

    def _products(self, normal: bool) -> Array:
        """Estimates of tr Σ_g Σ_h."""
        products = self.moments.traces.cross[np.ix_(self._groups, self._groups)]
        own = [self.moments.trace_of_square(g, normal=normal) for g in self._groups]
        np.fill_diagonal(products, own)
        return products

    def null_variance(self, *, normal: bool = False) -> float:
        """The variance of signal − noise under the hypothesis, from A, or from Ã if `normal`."""
        terms = 2 * self._shares**2 * self._products(normal)
        extra = terms.diagonal() / (self.moments.sizes[self._groups] - 1)
        return require_positive(terms.sum() + extra.sum(), self.noise**2)

    def standardised(self, *, normal: bool = False) -> Test:
        """Chen and Qin's test for a pair; Yamada and Himeno's for more groups."""
        deviation = np.sqrt(self.null_variance(normal=normal))
        return upper_normal((self.signal - self.noise) / deviation)

    @cached_property
    def ahmad_df(self) -> float:
        """The degrees of freedom f = (tr Ω)²/tr Ω², from unbiased parts (Ahmad, Theorem 2.5)."""
        moments = self.moments
        denominator = require_positive(
            np.vdot(self._shares**2, self._products(normal=False)), self.noise**2
        )
        spreads = np.outer(moments.spreads[self._groups], moments.spreads[self._groups])
        for i, g in enumerate(self._groups):
            t1, t2, _, q = moments.traces.groups[g]
            spreads[i, i] = unbiased_square_of_trace(int(moments.sizes[g]), t1, t2, q)
        own = self._shares.diagonal()
        return require_positive(own @ spreads @ own, self.noise**2) / denominator

    def ahmad_chi2(self) -> Test:
        """Ahmad's test, which refers signal/noise to χ²_f/f."""
        ratio = self.signal / self.noise
        return Test(ratio, float(special.chdtrc(self.ahmad_df, self.ahmad_df * ratio)))

    def ahmad_normal(self) -> Test:
        """Ahmad's test in its normal limit, for large f."""
        return upper_normal((self.signal / self.noise - 1) * np.sqrt(self.ahmad_df / 2))


def pair_quadratic(moments: Moments, pair: tuple[int, int]) -> Quadratic:
    """The form whose signal is the squared distance between a pair's means."""
    weights = np.zeros((moments.k, moments.k))
    weights[np.ix_(pair, pair)] = [[1, -1], [-1, 1]]
    return Quadratic(moments, weights)
