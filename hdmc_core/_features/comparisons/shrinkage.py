"""Differences shrunk by empirical Bayes: Stephens, "False discovery rates: a new deal".

The true differences of one comparison are taken to come from a mixture of normals about zero,
whose weights are fitted by EM. Each estimate is then its posterior mean.
"""

from typing import NamedTuple, Self

import numpy as np

from hdmc_core._util import TINY, Array

# The mixture has this many widths, and is fitted to about this many values over all comparisons.
WIDTHS, SAMPLED_VALUES, MIN_SAMPLED_FEATURES = 10, 20_000, 500
EM_STEPS = 50
# With fewer features the mixture cannot be told, and nothing is shrunk.
MIN_FEATURES_TO_SHRINK = 20


def sampling_step(n_features: int, n_comparisons: int) -> int:
    """The mixture is fitted to every so-manyth feature."""
    return max(1, n_features // max(MIN_SAMPLED_FEATURES, SAMPLED_VALUES // n_comparisons))


def _likelihoods(differences: Array, noise: Array, variances: Array) -> tuple[Array, Array]:
    """Widths × features: each estimate's relative likelihood, and its total variance."""
    totals = variances[:, None] + noise
    logs = np.square(differences) / totals + np.log(totals)
    return np.exp((logs.min(axis=0) - logs) / 2), totals


class Mixture(NamedTuple):
    """`variances` are in units of `unit` squared. Without any, nothing is shrunk."""

    variances: Array
    weights: Array
    unit: float = 1.0

    @classmethod
    def fit(cls, differences: Array, noise: Array) -> Self:
        if (is_tested := noise > 0).sum() < MIN_FEATURES_TO_SHRINK:
            return cls(np.empty(0), np.empty(0))
        unit = float(np.sqrt(np.median(noise[is_tested])))
        differences, noise = differences[is_tested] / unit, noise[is_tested] / unit**2
        variances = np.geomspace(0.1, max(4, 2 * np.abs(differences).max()), WIDTHS) ** 2
        likelihoods, weights = _likelihoods(differences, noise, variances)[0], np.ones(WIDTHS)
        for _ in range(EM_STEPS):
            # A tenth of a feature for each width keeps a lone large effect from being crushed.
            weights = weights * (likelihoods @ (1 / (weights @ likelihoods + TINY))) + 0.1
        return cls(variances, weights / weights.sum(), unit)

    def shrunk(self, differences: Array, noise: Array) -> Array:
        """The posterior means. A difference that has no error has none."""
        if not len(self.weights):
            return np.where(noise > 0, differences, np.nan)
        scaled = differences / self.unit, np.where(noise > 0, noise, np.nan) / self.unit**2
        likelihoods, totals = _likelihoods(*scaled, self.variances)
        kept = (self.weights * self.variances) @ (likelihoods / totals)
        return np.asarray(differences * (kept / (self.weights @ likelihoods)))
