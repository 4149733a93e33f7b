"""Each feature's t test in each comparison, a slab of features at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import special

from hdmc_core._design.model import Model
from hdmc_core._design.units import Reduction
from hdmc_core._features.linear.moderation import Prior, variance_weights
from hdmc_core._features.linear.refit import Refit, refits
from hdmc_core._features.linear.variances import Pool, residuals_of
from hdmc_core._util import NO_VARIATION, TINY, Array, indicators


class Estimates(NamedTuple):
    """One comparison's difference, standard error and degrees of freedom, for each feature.

    The error is NaN if the feature's measured values say nothing of the comparison.
    """

    difference: Array
    error: Array
    df: Array

    @property
    def t(self) -> Array:
        """Zero for a feature that has no error to be judged by."""
        judged = self.error != 0
        return np.divide(self.difference, self.error, out=np.zeros(len(judged)), where=judged)

    @property
    def p_value(self) -> Array:
        return np.asarray(2 * special.stdtr(self.df, -np.abs(self.t)))

    def amend(self, columns: Array, other: Estimates) -> None:
        """Take these features from `other`. Where it has no difference, the fills' one stays."""
        is_known = ~np.isnan(other.difference)
        self.difference[columns[is_known]] = other.difference[is_known]
        is_judged = is_known & (other.df > 0)
        self.error[columns] = np.where(is_judged, other.error, np.nan)
        self.df[columns[is_judged]] = other.df[is_judged]


@dataclass(frozen=True, eq=False)
class Welch:
    """Unmoderated errors: Welch's, or after an adjustment the HC2 ones.

    A group that is tight by chance gains degrees of freedom just when its t is inflated, which
    makes the far tail much too thin. So they are capped at `most`, the lesser of their values for
    equal spreads and for the groups' spreads over all features.
    """

    model: Model
    shares: Array
    inverse_dfs: Array
    most: float

    @classmethod
    def fit(cls, reduction: Reduction) -> Welch:
        model = reduction.model
        _, norms = model.signal_and_residuals(model.geometry(reduction.units))
        shares = np.stack([model.weights * (model.codes == g) for g in np.unique(model.codes)])
        inverse_dfs = np.array([1 / model.degrees_of_freedom(share) for share in shares])
        uncapped = cls(model, shares, inverse_dfs, model.noise_df)
        _, overall_df = uncapped._errors(np.maximum(norms, 0)[:, None])
        return cls(model, shares, inverse_dfs, float(overall_df[0]))

    def _errors(self, squared_residuals: Array) -> tuple[Array, Array]:
        parts = self.shares @ squared_residuals
        variance = parts.sum(axis=0)
        parts /= np.where(variance > 0, variance, 1)
        return np.sqrt(variance), 1 / np.maximum(self.inverse_dfs @ parts**2, 1 / self.most)

    def _refitted(self, refit: Refit) -> Estimates:
        difference, weights = refit.estimate(self.model.effect[:, 0])
        squares, dfs = refit.residuals**2, refit.shares.sum(axis=1)
        # A unit that is fitted exactly borrows the pooled variance.
        pooled = np.tile(squares.sum(axis=1) / np.maximum(dfs, 1), (squares.shape[1], 1)).T
        variances = np.divide(squares, refit.shares, out=pooled, where=refit.shares > 0)
        members = indicators(self.model.codes)
        parts, group_dfs = weights**2 * variances @ members, refit.shares @ members
        variance = parts.sum(axis=1)
        parts /= np.where(variance > 0, variance, 1)[:, None]
        inverse_df = (parts**2 / np.maximum(group_dfs, 1)).sum(axis=1)
        df = np.minimum(1 / np.maximum(inverse_df, 1 / self.most), dfs)
        return Estimates(difference, np.sqrt(variance), df)

    def estimates(self, slab: Array, gaps: Array | None) -> Estimates:
        values, residuals = residuals_of(self.model, slab)
        estimates = Estimates(self.model.effect[:, 0] @ values, *self._errors(residuals**2))
        for refit in refits(self.model, slab, gaps):
            estimates.amend(refit.columns, self._refitted(refit))
        return estimates


@dataclass(frozen=True, eq=False)
class Moderated:
    """Moderated errors for the comparison with the weights `effect` on the units of `pool`.

    `weights` take the groups' sums of squares to a feature's variance, and `factor` takes that to
    the variance of its difference. `scales` are the groups' relative variances.
    """

    pool: Pool
    effect: Array
    weights: Array
    factor: float
    prior: Prior
    scales: Array

    @classmethod
    def fit(
        cls, pool: Pool, effect: Array, means: Array, squares: Array, scales: Array
    ) -> Moderated:
        shares = pool.members @ effect**2 * scales
        weights = variance_weights(squares / scales[:, None], pool.dfs, shares)
        df = 1 / float(weights**2 @ pool.dfs)
        prior = Prior.fit(weights / scales @ squares, means, df, len(effect))
        return cls(pool, effect, weights / scales, float(shares.sum()), prior, scales)

    def estimates(
        self, difference: Array, squares: Array, means: Array, n_features: int
    ) -> Estimates:
        variance, df = self.prior.moderate(self.weights @ squares, means, n_features)
        difference[np.abs(difference) <= NO_VARIATION * np.abs(means)] = 0
        return Estimates(difference, np.sqrt(self.factor * variance), df)

    def refitted(self, refit: Refit, means: Array, n_features: int) -> Estimates:
        """Moderated estimates for features with missing values, on the units that each has."""
        difference, on_units = refit.estimate(self.effect)
        members, weights = self.pool.members.T, self.weights * self.scales
        dfs = refit.shares @ members
        expected = np.maximum(dfs @ weights, TINY)
        own_df = expected**2 / np.maximum(dfs @ weights**2, TINY)
        variances = refit.residuals**2 @ members @ self.weights / expected
        variance, df = self.prior.moderate(variances, means[refit.columns], n_features, own_df)
        return Estimates(difference, np.sqrt(on_units**2 @ members @ self.scales * variance), df)


@dataclass(frozen=True, eq=False)
class TTests:
    """The tests of several comparisons. A slab is samples, in sorted order, × features."""

    tests: Sequence[Welch] | Sequence[Moderated]
    n_features: int

    def unmoderated(self) -> TTests | None:
        """The same pooled tests without their priors, or None if they have none."""
        moderated = (test for test in self.tests if isinstance(test, Moderated))
        tests = [replace(test, prior=replace(test.prior, df=0.0)) for test in moderated]
        return TTests(tests, self.n_features) if tests else None

    @property
    def common_pool(self) -> Pool | None:
        """The pool of all the tests, if they are moderated and have the same one."""
        pools = {test.pool if isinstance(test, Moderated) else None for test in self.tests}
        return pools.pop() if len(pools) == 1 else None

    def estimates(self, slab: Array, gaps: Array | None = None) -> Iterator[Estimates]:
        """Yield the estimates of each comparison in turn, without the values marked as `gaps`."""
        yield from (test.estimates(slab, gaps) for test in self.tests if isinstance(test, Welch))
        means = slab.mean(axis=0)
        moderated = (test for test in self.tests if isinstance(test, Moderated))
        for pool, sharing in groupby(moderated, lambda test: test.pool):
            tests = list(sharing)
            differences, squares = pool.sums(slab, np.stack([test.effect for test in tests]))
            estimates = [
                test.estimates(difference, squares, means, self.n_features)
                for test, difference in zip(tests, differences, strict=True)
            ]
            for refit in refits(pool.model, slab, gaps):
                for test, estimate in zip(tests, estimates, strict=True):
                    estimate.amend(refit.columns, test.refitted(refit, means, self.n_features))
            yield from estimates
