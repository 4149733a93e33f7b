"""Noticing that a straight line misses a clear curve, or that a curve rests on too few samples."""

from dataclasses import replace

import numpy as np

from hdmc_core._design.hypotheses import Term, terms_of
from hdmc_core._features.linear.t_tests import Moderated
from hdmc_core._summary.moments import Moments
from hdmc_core._util import Note, setting
from hdmc_core._util.doubts import Bearing, Check, Topic

# The curve that is tried, if the trend has values enough
SPLINE_TRIED = 3
# A bend is clear at this false discovery rate.
CLEAR_Q_VALUE = 0.01
# The line misses a curve if this many features bend and are not listed, and this share of its list.
MIN_MISSED, MIN_SHARE_MISSED = 5, 0.2
MISSED_CURVE = Check(
    "missed-curve",
    Topic.DESIGN,
    Bearing.VERDICT,
    meaning="Many features follow a curve in the trend, and the straight line misses them.",
    harmless="Only a steady rise or fall is of interest.",
    action="Test along a curve, with --spline.",
)
# A curve is unsafe on fewer residual degrees of freedom, with more times another group's variance.
MIN_DF_OF_CURVE, MAX_VARIANCE_RATIO = 10, 1.5
VARIABLE_CURVE = Check(
    "variable-curve",
    Topic.DESIGN,
    Bearing.LIST,
    meaning="A small, variable group's outliers can pass for a difference between curves.",
    harmless="The features are only candidates, and will be confirmed.",
    action="Plot each listed feature, or add samples to that group.",
)


def bend_of(moments: Moments) -> tuple[Moments, Term] | None:
    """The study along a curve, and the term for all that the curve adds to a straight line."""
    line = moments.layout.trend
    if line is None or line.knots is not None:
        return None
    trend = line.with_spline(min(SPLINE_TRIED, len(np.unique(line.values)) - 1))
    if trend.knots is None:
        return None
    curved = replace(moments, layout=replace(moments.layout, trend=trend))
    term = next(term for term in terms_of(curved) if term.hypothesis.of_slopes)
    bends = np.linalg.svd([trend.knots[1:] - trend.knots[0]])[2][1:].T  # what is not straight
    parts = [
        part._replace(hypothesis=part.hypothesis._replace(curve=bend[:, None]))
        for part, bend in zip(term.parts, bends.T, strict=False)
    ]
    return curved, Term(term.name, "", term.hypothesis._replace(curve=bends), parts)


def bend_notes(bend: Term, missed: int, listed: int) -> list[Note]:
    """`missed` features bend clearly, and are not among the `listed` ones of the line."""
    if missed < max(MIN_MISSED, MIN_SHARE_MISSED * listed):
        return []
    mend = setting("spline", len(bend.parts) + 1)
    start = f"A straight line misses {missed:,} features that follow a curve in {bend.name}"
    message, headline = f"{start}. Add {mend} to test them.", f"{start} (add {mend})."
    return [MISSED_CURVE.doubt(message, headline=headline, remedy=mend, n_features=missed)]


def spread_notes(term: Term, test: Moderated) -> list[Note]:
    """Caution against the list of a term that compares curves, if a small group is variable."""
    groups, curve = term.hypothesis.groups, term.hypothesis.curve
    compares_curves = curve is not None and len(curve) > 1 and np.allclose(groups.sum(axis=0), 0)
    ratio = (test.scales[test.pool.dfs < MIN_DF_OF_CURVE] / test.scales.min()).max(initial=0)
    message = (
        f"A small group has {ratio:.1f} times the variance of another, so the false discovery rate "
        f"of {term.name} may be 0.1 to 0.3. Plot each listed feature, and look for outliers."
    )
    return [VARIABLE_CURVE.doubt(message)] if compares_curves and ratio > MAX_VARIANCE_RATIO else []
