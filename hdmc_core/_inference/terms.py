"""Main effects, interactions and trends, and the groups within each level of a second factor."""

from typing import Any

import pandas as pd

from hdmc_core._design.hypotheses import Comparison, level_comparisons, terms_of
from hdmc_core._inference.distances import SIZE_COLUMNS, add_sizes
from hdmc_core._inference.families import GLOBAL_METHODS, PAIR_METHODS, add_tests, require_resamples
from hdmc_core._resampling.plan import Plan
from hdmc_core._summary.moments import Summary, moments_of
from hdmc_core._util import InputError, Label, Seed
from hdmc_core._util.tables import RESAMPLING_COLUMNS, TEST_COLUMNS, TableBuilder


def term_test(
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
    """Test each term of the design: the groups, a second factor, a trend, and their interactions.

    Parameters
    ----------
    summary, rng, schemes, x, moderation
        As in `pairwise`.
    alpha : float, default 0.05
        The level of each term's test and interval. Terms are not adjusted for their number.
    resamples : int, optional
        Draws for each term; 9,999 by default.
    control : label, optional
        With `x`, the features are compared between each group and this one, not in all pairs.

    Returns
    -------
    DataFrame
        One row for each term and method that can run.

        - ``term``, ``hypothesis``: its name, such as "arm", "time", "arm:time" or "age", and what
          it says in words.
        - ``method``, ``statistic``, ``p_value``, ``primary``, ``scheme``, ``resamples``,
          ``p_floor``: as in `pairwise`.
        - ``effect_size``, ``effect_lower``, ``effect_upper``: a typical feature's difference
          between two levels, or difference of differences, or change over one standard deviation of
          the trend. It is in standard deviations of the units that the term is tested on, with an
          interval.
        - ``share``: its share of all the variance, less what noise alone would give it.
        - ``tested_against``: the variation that it is tested against, "samples", "between
          subjects", "within subjects", or "between and within subjects".

    Notes
    -----
    Subjects must be independent. A main effect gives every level of the other factor the same
    weight, however many samples it has. The groups and the trend are tested with one slope for
    all groups. With one feature and a balanced design, the statistics are the F ratios of an
    analysis of variance.

    References
    ----------
    Watanabe, "Estimation of misclassification probability for Euclidean distance in
    high-dimensional data", section 6.1.

    Examples
    --------
    >>> import numpy as np
    >>> import hdmc_core as hd
    >>> rng = np.random.default_rng(0)
    >>> patient = np.repeat(np.arange(12), 2)
    >>> arm = np.where(patient < 6, "drug", "placebo")
    >>> visit = np.tile(["1st", "2nd"], 12)
    >>> x = rng.normal(size=(12, 200))[patient] + rng.normal(size=(24, 200))
    >>> x[(arm == "drug") & (visit == "2nd")] += 1.5
    >>> summary = hd.summarize(x, arm, subject=patient, factor=visit)
    >>> table = hd.term_test(summary).query("primary")
    >>> table[["term", "tested_against"]].to_numpy().tolist()  # doctest: +NORMALIZE_WHITESPACE
    [['group', 'between subjects'], ['factor', 'within subjects'],
     ['group:factor', 'within subjects']]
    >>> bool(table["p_value"].iloc[2] < 0.01)
    True
    """
    moments = moments_of(summary)
    require_resamples(moments, resamples)
    terms = terms_of(moments, control)
    comparisons = [Comparison({"term": term.name}, term.hypothesis, term.parts) for term in terms]
    table = TableBuilder(
        "term", *TEST_COLUMNS, "primary", *RESAMPLING_COLUMNS, *SIZE_COLUMNS, "hypothesis"
    )
    plan = Plan.make(resamples, rng, alpha=alpha, schemes=schemes)
    add_tests(table, moments, comparisons, plan, GLOBAL_METHODS, x, moderation)
    add_sizes(table, moments, comparisons, alpha)
    statements = {term.name: term.statement for term in terms}
    for row in table.rows:
        row["hypothesis"] = statements[row["term"]]
    return table.frame()


def within_levels(
    summary: Summary,
    control: Label | None = None,
    *,
    alpha: float = 0.05,
    resamples: int | None = None,
    rng: Seed = 0,
    schemes: str = "auto",
    x: Any = None,
    moderation: str = "auto",
) -> pd.DataFrame:
    """Compare the groups within each level of the second factor.

    Parameters
    ----------
    summary, control, resamples, rng, schemes, x, moderation
        As in `pairwise`.
    alpha : float, default 0.05
        The chance of even one false rejection, over all levels and comparisons.

    Returns
    -------
    DataFrame
        One row for each level, pair and method that can run.

        - ``level``, ``reference``, ``target``: what was compared.
        - ``method``, ``statistic``, ``p_value``, ``primary``, ``scheme``, ``resamples``,
          ``p_floor``: as in `pairwise`.
        - ``p_adjusted``, ``reject``: as in `pairwise`.
        - ``effect_size``, ``effect_lower``, ``effect_upper``, ``share``, ``tested_against``: as in
          `term_test`, for the difference between the two groups.

    Notes
    -----
    The assumptions and sources are those of `pairwise`. That groups differ at one level and not at
    another does not show an interaction: `term_test` tests that.

    Examples
    --------
    >>> import numpy as np
    >>> import hdmc_core as hd
    >>> rng = np.random.default_rng(0)
    >>> patient = np.repeat(np.arange(12), 2)
    >>> arm = np.where(patient < 6, "drug", "placebo")
    >>> visit = np.tile(["1st", "2nd"], 12)
    >>> x = rng.normal(size=(12, 200))[patient] + rng.normal(size=(24, 200))
    >>> x[(arm == "drug") & (visit == "2nd")] += 1.5
    >>> summary = hd.summarize(x, arm, subject=patient, factor=visit)
    >>> table = hd.within_levels(summary).query("primary")
    >>> table[["level", "reject"]].to_numpy().tolist()
    [['1st', False], ['2nd', True]]
    """
    moments = moments_of(summary)
    if moments.layout.factor is None:
        raise InputError("This study has no second factor. Give summarize one, or use pairwise.")
    require_resamples(moments, resamples)
    comparisons = level_comparisons(moments, control)
    columns = "level", "reference", "target", *TEST_COLUMNS, "p_adjusted", "reject", "primary"
    table = TableBuilder(*columns, *RESAMPLING_COLUMNS, *SIZE_COLUMNS)
    plan = Plan.make(resamples, rng, len(comparisons), alpha, schemes=schemes)
    add_tests(table, moments, comparisons, plan, PAIR_METHODS, x, moderation)
    table.adjust(len(comparisons), alpha)
    add_sizes(table, moments, comparisons, alpha / len(comparisons))
    return table.frame()
