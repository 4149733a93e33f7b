"""Linear hypotheses on the group means."""

from typing import Any

import numpy as np
import pandas as pd

from hdmc_core._design.contrasts import contrast_comparisons
from hdmc_core._inference.distances import SIZE_COLUMNS, add_sizes
from hdmc_core._inference.families import CONTRAST_METHODS, add_tests
from hdmc_core._inference.pairwise import warn_of_floor
from hdmc_core._resampling.plan import Plan
from hdmc_core._summary.moments import Summary, moments_of
from hdmc_core._util import RANK_TOLERANCE, Seed
from hdmc_core._util.doubts import Bearing, Check, Topic
from hdmc_core._util.tables import RESAMPLING_COLUMNS, TEST_COLUMNS, TableBuilder

UNCENTRED_CONTRAST = Check(
    "uncentred-contrast",
    Topic.DESIGN,
    Bearing.VERDICT,
    meaning="A contrast's weights do not sum to zero, so it tests a level and not a difference.",
    harmless="Zero has a meaning on this scale, as it has for log ratios.",
    action="Write the contrast as one mean less another, such as A - (B + C)/2.",
)


def contrast_test(
    summary: Summary,
    contrasts: Any,
    *,
    alpha: float = 0.05,
    resamples: int | None = None,
    rng: Seed = 0,
    schemes: str = "auto",
    x: Any = None,
    moderation: str = "auto",
) -> pd.DataFrame:
    """Test Σ_g β_g μ_g = 0, or Σ_gh v_gh μ_g·μ_h = 0 for a weight matrix V.

    Parameters
    ----------
    summary, resamples, rng, schemes, x, moderation
        As in `pairwise`, with `resamples` draws for each contrast.
    contrasts : str, mapping, array, DataFrame, or a list or mapping of them
        Text such as ``"A + B - 2*C"``, a mapping from label to weight, k weights, or a k × k
        positive semi-definite matrix (a DataFrame is joined by label). A list of contrasts, or a
        mapping from names to them, tests them all.
    alpha : float, default 0.05
        The chance of even one false rejection among the contrasts.

    Returns
    -------
    DataFrame
        One row for each contrast and method that can run.

        - ``contrast``: its name, or its formula.
        - ``method``, ``statistic``, ``p_value``, ``primary``, ``scheme``, ``resamples``,
          ``p_floor``: as in `pairwise`.
        - ``p_adjusted``: Holm's adjustment within the method.
        - ``effect_size``, ``effect_lower``, ``effect_upper``: a typical feature's value of the
          contrast, in standard deviations of the units that it is tested on, with an interval.
        - ``share``, ``tested_against``: as in `term_test`.

    Notes
    -----
    The groups that a contrast names may differ in other ways. So it is resampled by rotation, which
    is exact for normal data, unless it says that they are all equal.

    References
    ----------
    Watanabe, "Estimation of misclassification probability for Euclidean distance in
    high-dimensional data", section 6.1.

    Examples
    --------
    >>> import numpy as np
    >>> import hdmc_core as hd
    >>> x = np.random.default_rng(0).normal(size=(30, 200))
    >>> x[:10] += 1
    >>> summary = hd.summarize(x, np.repeat(["A", "B", "C"], 10))
    >>> table = hd.contrast_test(summary, {"A against the rest": "A - (B + C)/2"})
    >>> table.query("primary")[["contrast", "p_value"]].to_numpy().tolist()
    [['A against the rest', 0.0001]]
    """
    moments = moments_of(summary)
    comparisons = contrast_comparisons(moments, contrasts)
    plan = Plan.make(resamples, rng, len(comparisons), alpha, schemes=schemes)
    table = TableBuilder(
        "contrast", *TEST_COLUMNS, "p_adjusted", "primary", *RESAMPLING_COLUMNS, *SIZE_COLUMNS
    )
    for names, hypothesis, _ in comparisons:
        weights = hypothesis.groups
        if np.abs(weights.sum(axis=0)).max() > RANK_TOLERANCE * np.abs(weights).max():
            table.warn(
                UNCENTRED_CONTRAST,
                f"The weights of '{names['contrast']}' do not sum to zero, so its result depends "
                "on where zero lies on the data's scale. Write it as one mean minus another.",
            )
    add_tests(table, moments, comparisons, plan, CONTRAST_METHODS, x, moderation)
    table.adjust(len(comparisons), alpha)
    add_sizes(table, moments, comparisons, alpha / len(comparisons))
    warn_of_floor(table, len(comparisons), alpha)
    return table.frame()
