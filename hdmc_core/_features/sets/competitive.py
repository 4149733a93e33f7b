"""The competitive test of gene sets: do a set's features move more than the others do?

It follows Wu and Smyth, "Camera: a competitive gene set test accounting for inter-gene
correlation". Each feature's t becomes a normal score, and a set's mean score is compared with the
mean of all. That difference has two sources of variance. One is the samples' noise, which
correlated features do not average out: it is measured from the set's mean residual. The other is
the choice of features, when their true effects differ.

camera by default takes the correlation to be 0.01 in every set. That finds more, and on real null
data far too much. Its p-value is given too, as a ranking that can be set beside limma's.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from hdmc_core._design.hypotheses import Comparison
from hdmc_core._design.model import Model
from hdmc_core._features.fit import Fit
from hdmc_core._features.linear.t_tests import TTests
from hdmc_core._features.linear.variances import residuals_of
from hdmc_core._features.sets.set_matching import MatchedSets
from hdmc_core._summary.slabs import Slabs
from hdmc_core._util import TINY, Array, run_jobs

# The features that are named for each set
MAX_LEADING = 10
# The correlation that camera assumes by default
FIXED_CORRELATION = 0.01
# A set joins the theme of a stronger one whose members carry this share of its movement.
MIN_THEME_SHARE = 0.4


class Competitive(NamedTuple):
    """For each set: its t, its p-value, that at a fixed correlation, and its leading rows.

    `scores` are the normal scores of the sets' features.
    """

    statistic: Array
    p_value: Array
    fixed_p_value: Array
    leading: list[Array]
    scores: Array

    def themes(self, membership: sparse.csr_array, is_called: Array) -> Array:
        """For each called set, the one that stands for it, which may be itself. Others have -1.

        A set's movement is the sum of the squared scores of the members that move its way.
        """
        called = np.flatnonzero(is_called)
        members, signs = membership[called], np.sign(self.statistic[called])
        movement = members.copy()
        moves = np.repeat(signs, np.diff(members.indptr)) * self.scores[members.indices]
        movement.data = np.maximum(moves, 0) ** 2
        needed, themes = MIN_THEME_SHARE * movement.sum(axis=1), np.full(len(is_called), -1)
        for s in np.argsort(-np.abs(self.statistic[called]), kind="stable"):
            if themes[called[s]] < 0:
                is_like = (movement @ members[[s]].toarray()[0] >= needed) & (signs == signs[s])
                themes[called[is_like & (themes[called] < 0)]] = called[s]
        return themes


class _Scored(NamedTuple):
    """Features' normal scores, and their residuals as units × features, each of unit noise."""

    scores: Array
    residuals: Array


def _scored(tests: TTests, models: list[Model], slab: Array) -> list[_Scored]:
    scored = []
    for model, estimates in zip(models, tests.estimates(slab), strict=True):
        scores = -special.ndtri(np.maximum(estimates.p_value / 2, TINY)) * np.sign(estimates.t)
        residuals = residuals_of(model, slab)[1] * np.sqrt(model.weights)[:, None]
        lengths = np.linalg.norm(residuals, axis=0)
        scored.append(_Scored(scores, residuals / np.where(lengths > 0, lengths, 1)))
    return scored


def _totals(shared: tuple[Slabs, Array, TTests, list[Model], Array], index: int) -> list[Array]:
    """For each comparison, one slab's sums of scores, of their squares, and of residuals."""
    data, order, tests, models, is_counted = shared
    counted = is_counted[data.spans[index]]
    return [
        np.concatenate([[scores @ counted, scores**2 @ counted], residuals @ counted])
        for scores, residuals in _scored(tests, models, data.sorted(index, order))
    ]


def _at_fixed_correlation(gaps: Array, sizes: Array, spread: float, p: int) -> Array:
    """camera's default: a pooled t test of the scores in the set against the rest, inflated."""
    others = np.maximum(p - sizes, 1)
    differences = gaps * p / others
    pooled = (p * spread - differences**2 * sizes * others / p) / max(p - 2, 1)
    variances = pooled * ((1 + (sizes - 1) * FIXED_CORRELATION) / sizes + 1 / others)
    t = differences / np.sqrt(np.maximum(variances, TINY))
    return np.where(sizes < p, 2 * special.stdtr(max(p - 2, 1), -np.abs(t)), 1)


def _test(
    members: _Scored, membership: sparse.csr_array, means: Array, p: int, df: float
) -> Competitive:
    """`means` are the `_totals` over all p features, divided by p."""
    sizes = np.diff(membership.indptr)
    gaps = membership @ members.scores / sizes - means[0]
    independent = (1 - sizes / p) / sizes
    mean_residuals = membership @ members.residuals.T / sizes[:, None] - means[2:]
    noise = np.maximum((mean_residuals**2).sum(axis=1), independent)
    variance = noise + max(0.0, means[1] - means[0] ** 2 - 1) * independent
    has_others = sizes < p
    t = np.divide(gaps, np.sqrt(variance), out=np.zeros(len(sizes)), where=has_others)
    # Only the noise is estimated from few samples (Satterthwaite).
    dfs = np.minimum(df * (variance / np.maximum(noise, TINY)) ** 2, p)
    leading, by_set = [], np.split(membership.indices, membership.indptr[1:-1])
    for rows, sign in zip(by_set, np.sign(t), strict=True):
        moves = sign * members.scores[rows]
        order = np.argsort(-moves, kind="stable")[:MAX_LEADING]
        leading.append(rows[order[moves[order] > 0]])
    p_values = np.where(has_others, 2 * special.stdtr(dfs, -np.abs(t)), 1)
    spread = means[1] - means[0] ** 2
    fixed_p_values = _at_fixed_correlation(gaps, sizes, spread, p)
    return Competitive(t, p_values, fixed_p_values, leading, members.scores)


def competitive_tests(
    fit: Fit, comparisons: list[Comparison], values: Array, sets: MatchedSets
) -> list[Competitive]:
    """Test every set in each comparison. `values` is the slab of the sets' features."""
    data, order, testable = fit.data, fit.moments.order, fit.testable(comparisons)
    tests, models = fit.t_tests(testable), [reduction.model for reduction in testable.reductions]
    parts = run_jobs(_totals, (data, order, tests, models, sets.is_counted), range(data.count))
    p, results = int(sets.is_counted.sum()), []
    for c, (model, members) in enumerate(zip(models, _scored(tests, models, values), strict=True)):
        means = np.sum([part[c] for part in parts], axis=0) / p
        results.append(_test(members, sets.membership, means, p, model.noise_df))
    return results
