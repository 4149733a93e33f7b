"""Noticing that a straight line misses features that follow a clear curve."""

from dataclasses import replace

import numpy as np

from hdmc_core._design.hypotheses import Term, terms_of
from hdmc_core._summary.moments import Moments
from hdmc_core._util.base import Note
from hdmc_core._util.doubts import Bearing, Check, Topic
from hdmc_core._util.spelling import setting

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
    message, headline = f"{start}. {mend} tests along a curve.", f"{start} (add {mend})."
    return [MISSED_CURVE.doubt(message, headline=headline, remedy=mend, n_features=missed)]
