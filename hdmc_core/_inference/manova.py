"""The global test: are all the group means equal?"""

from typing import Any

import pandas as pd

from hdmc_core._design.hypotheses import Comparison, global_hypothesis, pair_comparisons
from hdmc_core._design.reduction import weighted_reduction
from hdmc_core._inference.families import GLOBAL_METHODS, add_tests
from hdmc_core._resampling.permutation import Permutation
from hdmc_core._resampling.plan import Plan
from hdmc_core._resampling.schemes import null_of
from hdmc_core._summary.moments import Summary, moments_of
from hdmc_core._util import Array, Label, Seed
from hdmc_core._util.tables import RESAMPLING_COLUMNS, TEST_COLUMNS, TableBuilder


def manova(
    summary: Summary,
    *,
    alpha: float = 0.05,
    resamples: int | None = None,
    rng: Seed = 0,
    schemes: str = "auto",
    x: Any = None,
    moderation: str = "auto",
    control: Label | None = None,
) -> pd.DataFrame:
    """Test that every group has the same mean vector.

    Parameters
    ----------
    summary, rng, schemes, x, moderation
        As in `pairwise`.
    alpha : float, default 0.05
        Decides only when there are too few relabellings, so that rotation replaces permutation.
    resamples : int, optional
        Draws from the null; 9,999 by default. 0 leaves only the closed forms.
    control : label, optional
        With `x`, the features are compared between each group and this one, not in all pairs.

    Returns
    -------
    DataFrame
        One row for each method that can run.

        - ``method``, ``statistic``, ``p_value``, ``primary``, ``scheme``, ``resamples``,
          ``p_floor``: as in `pairwise`.

    Notes
    -----
    The verdict and its assumptions are those of `pairwise`.

    References
    ----------
    Ahmad, "Multiple comparisons of mean vectors with large dimension under general conditions".

    Watanabe, "Estimation of misclassification probability for Euclidean distance in
    high-dimensional data", section 6.1.

    Examples
    --------
    >>> import numpy as np
    >>> import hdmc_core as hd
    >>> x = np.random.default_rng(0).normal(size=(30, 200))
    >>> x[:10] += 1
    >>> summary = hd.summarize(x, np.repeat(["A", "B", "C"], 10))
    >>> hd.manova(summary).query("primary")[["method", "p_value"]].to_numpy().tolist()
    [['resampling', 0.0001]]
    """
    moments, plan = moments_of(summary), Plan.make(resamples, rng, alpha=alpha, schemes=schemes)
    moments.require_groups()
    table = TableBuilder(*TEST_COLUMNS, "primary", *RESAMPLING_COLUMNS)
    pairs = [] if x is None else pair_comparisons(moments, control)
    overall = Comparison({}, global_hypothesis(moments), pairs)
    add_tests(table, moments, [overall], plan, GLOBAL_METHODS, x, moderation)
    return table.frame()


def global_null(summary: Summary, size: int, *, scheme: str = "", **resampling: Any) -> Array:
    """Up to `size` first ratios of the null that `manova` draws from, by its `scheme` if known."""
    moments, plan = moments_of(summary), Plan.make(**resampling)
    hypothesis = global_hypothesis(moments)
    reduction = weighted_reduction(moments, hypothesis)
    units, model = reduction.units, reduction.model
    plan = plan.keyed(*hypothesis.key).for_study(len(units.codes))
    if scheme == Permutation.name:  # choosing it again would cost as much as the draws
        return Permutation(model, model.geometry(units), plan).sample(min(size, plan.resamples))
    return null_of(units, model, plan).sample(size)
