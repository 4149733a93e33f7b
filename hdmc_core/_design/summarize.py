"""From data and labels to a `Summary`."""

from dataclasses import replace
from itertools import compress
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from hdmc_core._design.checks import check_design
from hdmc_core._summary.arrangement import arrange, membership_codes
from hdmc_core._summary.gram import one_pass
from hdmc_core._summary.kind_guess import guess_kind
from hdmc_core._summary.layout import Variables
from hdmc_core._summary.moments import Moments, Summary
from hdmc_core._summary.slabs import InMemory
from hdmc_core._util import Array, Note, check_choice, indicators, listing, rules_of
from hdmc_core._util.doubts import Bearing, Check, Topic
from hdmc_core._util.inputs import as_matrix, check_limits, joined, nuisance_table, require_finite
from hdmc_core._util.notices import issue_warnings
from hdmc_core._variation.adjustment import count_of_hidden, factor_columns, factors_of, weighed
from hdmc_core.choices import Weights

# Whether values look raw is judged on about this many of them.
VALUES_TO_JUDGE_SCALE = 50_000
# Against zero, a shift that all features share may be this much of their squared means. Fewer
# features than this may well all change one way.
MAX_SHARED_SHIFT, MIN_FEATURES_TO_CENTRE = 0.25, 50
SHARED_SHIFT = Check(
    "shared-shift",
    Topic.NORMALISATION,
    Bearing.VERDICT,
    meaning="In a test against zero, most features lie on one side of it.",
    harmless="Most features truly changed in one direction.",
    action="Give log ratios, less each sample's median.",
)
UNPREPARED = Check(
    "unprepared-values",
    Topic.NORMALISATION,
    Bearing.VERDICT,
    meaning="The values given to summarize look like raw counts or intensities.",
    harmless="They are already normalised, and on the scale that should be compared.",
    action="Pass them through Preparation first.",
)
CONSTANT_GROUP = Check(
    "constant-group",
    Topic.SAMPLES,
    Bearing.VERDICT,
    meaning="All the samples of a group are identical, so it shows no noise.",
    harmless="The group is a fixed reference by design.",
    action="Look for copied columns in the matrix, and restore or remove them.",
)


def _raw_notes(values: Array) -> list[Note]:
    """Warn of values that a run would not have compared as they are."""
    glimpse = values[:, :: ceil(values.size / VALUES_TO_JUDGE_SCALE)].T
    guess = guess_kind(glimpse, glimpse.min(), "", pd.Series([""]), glimpse.sum(axis=0))
    if guess.kind == "none":
        return []
    message = (
        f"x looks unprepared: {guess.reason}. Without normalisation, any feature may seem to "
        "differ: give it to Preparation().fit_transform(x, groups) first."
    )
    return [UNPREPARED.doubt(message)]


def stated_variables(
    x: Any,
    groups: Any,
    block: Any = None,
    covariates: Any = None,
    subject: Any = None,
    factor: Any = None,
    trend: Any = None,
    spline: int | None = None,
    against_zero: bool = False,
) -> Variables:
    """Join a caller's design to the rows of `x`."""

    def variable(values: Any, name: str) -> pd.Series | None:
        return None if values is None else joined(values, x, name)

    return Variables(
        variable(groups, "group"),
        nuisance_table(x, block, covariates),
        variable(subject, "subject"),
        variable(factor, "factor"),
        variable(trend, "trend"),
        1 if spline is None else spline,
        against_zero,
    )


def summarize(
    x: Any,
    groups: Any = None,
    *,
    block: Any = None,
    covariates: Any = None,
    subject: Any = None,
    factor: Any = None,
    trend: Any = None,
    spline: int | None = None,
    against_zero: bool = False,
    weights: str = "auto",
    hidden: str | int = "none",
    schemes: str = "auto",
) -> Summary:
    """Reduce the data, in one pass, to the inner products and traces that every test uses.

    Parameters
    ----------
    x : array or DataFrame, samples × features
        Finite values on the scale to be compared, usually logs. `Preparation` makes them from
        counts or intensities, which get a warning here. It is not changed.
    groups : sequence or Series, one label per sample
        A Series is joined to the rows of `x` by index, never by position. The same goes for every
        variable below. May be None with a `trend` or `against_zero`. Levels are sorted, unless
        they come as a Categorical, whose first category is then the reference.
    block : sequence, Series, DataFrame or dict, optional
        A batch, or several. Always a factor.
    covariates : Series, DataFrame, dict or array, optional
        Numeric columns enter as slopes, others as factors.
    subject : sequence or Series, optional
        The independent unit, such as the patient, mouse or cage, if it gave several samples.
        Each hypothesis is then tested between or within subjects, as it varies.
    factor : sequence or Series, optional
        A second factor, crossed with the groups. Groups are compared by their means over its
        levels; `term_test` and `within_levels` give the rest.
    trend : sequence or Series, optional
        A numeric predictor for `term_test`. Groups are compared at equal values of it.
    spline : int, optional
        Follow the trend along a natural cubic spline with this many degrees of freedom, such as 3.
    against_zero : bool, default False
        Test whether one group of log ratios or changes has a mean of zero, in `term_test`.
    weights : {"auto", "none"}, default "auto"
        "auto" lets a sample with over twice the usual variance weigh less, in the verdict, the
        features and the sets. The papers' closed forms and the distances are never weighted.
    hidden : {"none", "auto"} or int, default "none"
        Adjust for the adjustable factors of `hidden_factors`, or for this many.
    schemes : {"auto", "v1", "v2", "v3", "v4"}, default "auto"
        Up to "v3", every hidden factor is adjusted for.

    Returns
    -------
    Summary
        The first argument of the tests. Read its `notes` for warnings about the design.

    Raises
    ------
    InputError
        For a missing value, a group of one, data without variation, or a confounded design.

    Notes
    -----
    Subjects, or else samples, must be independent apart from what `block` and `covariates`
    explain. Features are not rescaled, so one with a larger variance weighs more in every distance.

    References
    ----------
    Watanabe, "Estimation of misclassification probability for Euclidean distance in
    high-dimensional data", section 6.1, for the statistics that are made from these traces.

    Examples
    --------
    >>> from hdmc_core import summarize
    >>> x = [[0, 0], [2, 0], [0, 2], [2, 2], [3, 4], [5, 4], [3, 6], [5, 6]]
    >>> summary = summarize(x, ["a"] * 4 + ["b"] * 4)
    >>> summary
    Summary(8 samples × 2 features, {'a': 4, 'b': 4})
    """
    check_choice("weights", weights, Weights)
    values = as_matrix(x)
    check_limits(*values.shape)
    stated = stated_variables(
        x, groups, block, covariates, subject, factor, trend, spline, against_zero
    )
    variables, notes = check_design(stated)
    codes, _ = membership_codes(variables)
    with np.errstate(invalid="ignore", over="ignore"):
        geometry, origin, means = one_pass(values, indicators(codes))
    if not np.isfinite(origin.centre_sum):
        require_finite(x, values)
    moments = arrange(geometry, origin, variables)
    features = x.columns.tolist() if isinstance(x, pd.DataFrame) else None
    data, rules = InMemory(values, np.arange(len(values))), rules_of(schemes)
    if (count := count_of_hidden(hidden)) != 0:
        scores, adjustable, _ = factors_of(moments, data, rules, count)
        variables = variables.adjusted_for(factor_columns(moments, scores).loc[:, adjustable])
        moments = arrange(geometry, origin, variables, moments.traces)
    if weights == "auto":
        moments, named = weighed(moments, data, rules)
        notes += named
    moments = replace(moments, means=means, features=features)
    notes += data_notes(moments) + _raw_notes(values)
    issue_warnings(notes)
    return Summary(moments, tuple(notes))


def _offset_notes(moments: Moments) -> list[Note]:
    """Caution against a test against zero if the features share one shift."""
    origin = moments.origin
    shift = origin.centre_sum / origin.n_features
    is_shared = shift * origin.centre_sum > MAX_SHARED_SHIFT * origin.centre_square
    is_wide = origin.n_features >= MIN_FEATURES_TO_CENTRE
    if not (moments.layout.against_zero and is_shared and is_wide):
        return []
    message = (
        f"The features' means lie around {shift:.2g} and not around zero. Unless most of them "
        "truly changed, give log ratios, less each sample's median."
    )
    headline = (
        f"The features share a shift of {shift:.2g}, which may be an error of mixing or scale."
    )
    return [SHARED_SHIFT.doubt(message, headline=headline)]


def data_notes(moments: Moments) -> list[Note]:
    """Say how subject ids were read, and warn of identical samples and of a misplaced zero."""
    flat = [label for label, t in zip(moments.labels, moments.spreads, strict=True) if t == 0]
    notes = [*moments.layout.notes, *_offset_notes(moments)]
    if flat:
        message = f"No variation within {listing(flat, 3)}. Look for copied samples in the matrix."
        samples = compress(moments.samples, moments.spreads[moments.codes] == 0)
        notes.append(CONSTANT_GROUP.doubt(message, samples=samples))
    return notes
