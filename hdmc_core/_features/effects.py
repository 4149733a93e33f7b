"""Which features differ: between pairs of groups, and in the other terms and contrasts."""

from typing import Any

import numpy as np
import pandas as pd

from hdmc_core._design.contrasts import contrast_comparisons
from hdmc_core._design.hypotheses import Comparison, level_comparisons, pair_comparisons, terms_of
from hdmc_core._features.comparisons.family import FeatureTests
from hdmc_core._features.comparisons.folds import Margins
from hdmc_core._features.fit import Fit
from hdmc_core._features.terms.f_tests import TermTests
from hdmc_core._preparation.estimator import Preparation, tell_slabs
from hdmc_core._resampling.plan import Plan, feature_plan
from hdmc_core._summary.moments import Moments, Summary, moments_of
from hdmc_core._summary.slabs import feature_names, slabs_of
from hdmc_core._util import InputError, Label, Seed, check_alpha
from hdmc_core._util.tables import with_notes


def feature_comparisons(
    moments: Moments, table: str, contrasts: Any, control: Label | None
) -> list[Comparison]:
    """The comparisons in "feature_effects", or in "term_effects": all that pairs do not cover."""
    if table == "feature_effects":
        return pair_comparisons(moments, control)
    terms = [term for term in terms_of(moments, control) if term.name != moments.layout.group_name]
    stated = [] if contrasts is None else contrast_comparisons(moments, contrasts)
    if any(len(contrast.parts) > 1 for contrast in stated):
        raise InputError("A feature has no one difference under a weight matrix. Give weights.")
    families: list[Any] = [*terms, *level_comparisons(moments, control), *stated]
    return [part for family in families for part in family.parts]


def _fit(summary: Summary, x: Any, preparation: Preparation | None, **settings: Any) -> Fit:
    moments = moments_of(summary)
    data = slabs_of(x, moments)
    if preparation is not None:
        tell_slabs(preparation, data)
    return Fit(moments, data, **settings)


def _table(
    fit: Fit, x: Any, comparisons: list[Comparison], plan: Plan, min_fold: float | None
) -> pd.DataFrame:
    """The whole table, for data that is in memory."""
    data, features = fit.data, feature_names(x)
    doublings = np.full(len(features), np.nan) if data.doublings is None else data.doublings
    margins = None if min_fold is None else Margins.of(min_fold, doublings, data.scales)
    tests = FeatureTests(fit, comparisons, plan, margins)
    if not tests.models:
        raise InputError("There is nothing to test. Give a contrast, a second factor or a trend.")
    passes = [tests.first_pass(index) for index in range(data.count)]
    family_null = tests.family_null(first for first, _ in passes)
    parts = [
        tests.rows(measured, features[span], doublings[span], family_null)
        for (_, measured), span in zip(passes, data.spans, strict=True)
    ]
    table = pd.concat(parts, ignore_index=True)
    return with_notes(table, tests.notes(int(np.isinf(table["upper"]).sum())))


def feature_effects(
    summary: Summary,
    x: Any,
    control: Label | None = None,
    *,
    alpha: float = 0.05,
    resamples: int | None = None,
    rng: Seed = 0,
    moderation: str = "auto",
    preparation: Preparation | None = None,
    schemes: str = "auto",
    min_fold: float | None = None,
) -> pd.DataFrame:
    """Test each feature in each comparison, with q-values and simultaneous intervals.

    Parameters
    ----------
    summary : Summary
        What `summarize` returned.
    x : array or DataFrame, samples × features
        The data that `summary` was made from.
    control : label, optional
        Compare each group with this one, instead of all pairs.
    alpha : float, default 0.05
        The chance of even one false claim among all features and comparisons.
    resamples : int, optional
        Draws for the simultaneous intervals; 999 by default. They set the floor of `p_adjusted`.
    rng : int or numpy.random.Generator, default 0
        Seeds the resampling.
    moderation : {"auto", "none"}, default "auto"
        "auto" shrinks each variance toward those of features with a like mean, from 20 features.
        "none" gives Welch's t, from each feature's own variances.
    preparation : Preparation, optional
        The one whose `fit_transform` made `x`. It knows the scale, and which values are fills.
    schemes : {"auto", "v1", "v2", "v3", "v4"}, default "auto"
        As in `pairwise`. From "v3" on, small groups are also relabelled for the intervals.
    min_fold : float, optional
        Also test each difference against this fold change. The values are taken to be log2, unless
        `preparation` knows their scale.

    Returns
    -------
    DataFrame
        One row for each feature and comparison.

        - ``reference``, ``target``, ``feature``: what was compared.
        - ``difference``, ``share``: target minus reference, and its square's share of the squared
          distance.
        - ``lower``, ``upper``, ``p_adjusted``: the simultaneous interval, and the p-value that goes
          with it.
        - ``statistic``, ``p_value``: the feature's own t test, unadjusted.
        - ``q_value``: Benjamini and Hochberg's false discovery rate, within the comparison.
        - ``mean``: the feature's mean over all samples.
        - ``std_error``, ``reference_mean``, ``target_mean``: the difference's standard error, and
          the two means before any adjustment.
        - ``log2_fold_change``, ``caveat``: the difference in doublings, if a `preparation` knows
          the scale, and the fills or hidden factors that a finding rests on. A comparison with no
          measured value has no p-value.
        - ``ci_lower``, ``ci_upper``, ``shrunk_difference``: the feature's own interval at
          1 − `alpha`, and its empirical Bayes estimate.
        - ``fold_q_value``, ``equivalence_q_value``: with `min_fold`, the false discovery rates for
          a larger change, and for a smaller one.

    Notes
    -----
    Features must be roughly normal. They may be correlated, and the groups may differ in spread.
    With fewer than 5 subjects in a group, skewed features give too many discoveries.

    References
    ----------
    Smyth, "Linear models and empirical Bayes methods for assessing differential expression in
    microarray experiments".

    Examples
    --------
    >>> import numpy as np
    >>> import hdmc_core as hd
    >>> x = np.random.default_rng(0).normal(size=(30, 200))
    >>> x[:10, 7] += 6
    >>> summary = hd.summarize(x, np.repeat(["A", "B", "C"], 10))
    >>> table = hd.feature_effects(summary, x)
    >>> table.query("p_adjusted <= 0.01")["feature"].unique().tolist()
    [7]
    """
    comparisons = pair_comparisons(moments_of(summary), control)
    plan = feature_plan(resamples, rng, alpha, schemes)
    fit = _fit(summary, x, preparation, moderation=moderation, alpha=alpha, schemes=schemes)
    return _table(fit, x, comparisons, plan, min_fold)


def term_effects(
    summary: Summary,
    x: Any,
    contrasts: Any = None,
    control: Label | None = None,
    *,
    alpha: float = 0.05,
    resamples: int | None = None,
    rng: Seed = 0,
    moderation: str = "auto",
    preparation: Preparation | None = None,
    schemes: str = "auto",
    min_fold: float | None = None,
) -> pd.DataFrame:
    """Test each feature in the second factor, the interactions, the trend and any contrasts.

    Parameters
    ----------
    summary, x, alpha, resamples, rng, moderation, preparation, schemes, min_fold
        As for `feature_effects`.
    contrasts : optional
        As for `contrast_test`, but no weight matrix.
    control : label, optional
        The group that interactions compare the others with; by default the first.

    Returns
    -------
    DataFrame
        One row for each feature and single contrast, with the columns of `feature_effects`. Two
        columns take the place of ``reference`` and ``target``.

        - ``term``: as in `term_test`; "GROUPS within FACTOR"; or the name of one of `contrasts`.
        - ``contrast``: the part of the term that ``difference`` estimates. A level is compared with
          the first.

    Notes
    -----
    The assumptions are those of `feature_effects`, which has the rows for the groups themselves.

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
    >>> hd.term_effects(summary, x).query("term == 'group:factor'")["contrast"].iloc[0]
    '(placebo vs drug) × (2nd vs 1st)'
    """
    comparisons = feature_comparisons(moments_of(summary), "term_effects", contrasts, control)
    plan = feature_plan(resamples, rng, alpha, schemes)
    fit = _fit(summary, x, preparation, moderation=moderation, alpha=alpha, schemes=schemes)
    return _table(fit, x, comparisons, plan, min_fold)


def feature_tests(
    summary: Summary,
    x: Any,
    control: Label | None = None,
    *,
    alpha: float = 0.05,
    moderation: str = "auto",
    preparation: Preparation | None = None,
    schemes: str = "auto",
) -> pd.DataFrame:
    """Test whether each feature differs at all: over every level of a term, or along its curve.

    Parameters
    ----------
    summary, x, control, moderation, preparation, schemes
        As for `feature_effects`.
    alpha : float, default 0.05
        The false discovery rate at which a feature is given a pattern and a caveat.

    Returns
    -------
    DataFrame
        One row for each ``term`` and ``feature``. The terms are those of `term_test`, and
        "GROUPS within FACTOR".

        - ``statistic``, ``p_value``: the moderated F test. Over several visits of a subject,
          without moderation, or for a feature with gaps, they are the largest t² and Simes's test
          of the single contrasts.
        - ``q_value``: Benjamini and Hochberg's false discovery rate, within the term.
        - ``pattern``, ``caveat``: for a significant feature, the levels that stand apart, and what
          the finding rests on.

    Notes
    -----
    Count features by this table. The union of the lists in `feature_effects` does not keep their
    false discovery rate. The assumptions and sources are those of `feature_effects`. A pattern
    describes, and is not a test.

    Examples
    --------
    >>> import numpy as np
    >>> import hdmc_core as hd
    >>> x = np.random.default_rng(0).normal(size=(30, 200))
    >>> x[:10, 7] += 6
    >>> summary = hd.summarize(x, np.repeat(["A", "B", "C"], 10))
    >>> table = hd.feature_tests(summary, x)
    >>> table.query("q_value <= 0.01")[["feature", "pattern"]].to_numpy().tolist()
    [[7, 'higher in A']]
    """
    check_alpha(alpha)
    fit = _fit(summary, x, preparation, moderation=moderation, alpha=alpha, schemes=schemes)
    tests = TermTests(fit, control)
    slabs = [tests.measure(index) for index in range(fit.data.count)]
    parts = tests.tables(slabs, feature_names(x))
    return with_notes(pd.concat(parts, ignore_index=True), tests.notes(slabs))
