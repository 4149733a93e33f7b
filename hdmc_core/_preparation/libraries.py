"""Refusing samples that are empty, or nearly so."""

import numpy as np

from hdmc_core._preparation.checks import SHALLOW_LIBRARY
from hdmc_core._preparation.kinds import Kind
from hdmc_core._preparation.steps import Columns, Fitting
from hdmc_core._util import InputError, excluding, listing, with_setting
from hdmc_core._util.doubts import Bearing, Check, Topic

# A sample is nearly empty with less than this share of the usual total.
MIN_SHARE_OF_USUAL_TOTAL = 0.01
# A sample is nearly empty with less than this share of the usual number of detected features.
MIN_SHARE_OF_USUAL_DETECTED = 0.05
# A sample with this share of the usual total is not empty, however few features have it.
MIN_SHARE_OF_USUAL_DEPTH = 0.25
# Emptiness cannot be judged unless some sample has this many detected features.
MIN_DETECTED_TO_JUDGE = 10
DOMINATED_LIBRARY = Check(
    "dominated-library",
    Topic.SAMPLES,
    Bearing.LIST,
    meaning="A library has the usual depth, but nearly all of it in a few features.",
    harmless="The overgrowth is real, as when one taxon blooms.",
    action="If the library failed, leave it out with --exclude.",
)


def leave_them_out() -> str:
    return f"Leave them out{with_setting('exclude')}."


def check_libraries(kind: Kind, columns: Columns, fitting: Fitting) -> None:
    """Refuse samples that are empty or nearly so. If depth is ignored, the latter get a warning."""
    detected, total = columns.survey["detected"].to_numpy(), columns.survey["total"].to_numpy()
    names, design = columns.names, fitting.design
    if len(blank := names[columns.survey["lowest"] == np.inf]):
        raise InputError(f"The samples {listing(blank)} have no values. {leave_them_out()}")
    can_tell = detected.max() >= MIN_DETECTED_TO_JUDGE
    if (kind.is_counted or can_tell) and len(empty := names[detected == 0]):
        raise InputError(
            f"The samples {listing(empty)} have no "
            f"{'counts' if kind.is_counted else 'values but zeros'}. {leave_them_out()}"
        )
    failed = can_tell & (detected < MIN_SHARE_OF_USUAL_DETECTED * design.typical(detected))
    is_deep = np.zeros(len(total), bool)
    if kind.is_linear and can_tell and (total > 0).all():
        usual = np.exp(design.typical(np.log(total)))
        # A pull-down's controls may all be faint, but no group's libraries should all be empty.
        usual = np.maximum(usual, np.median(total)) if kind.is_counted else usual
        failed |= total < MIN_SHARE_OF_USUAL_TOTAL * usual
        is_deep = kind.is_counted & (total >= MIN_SHARE_OF_USUAL_DEPTH * usual)
    if len(odd := names[failed & is_deep]):
        share = (columns.survey["highest"] / total)[failed & is_deep].max()
        message = (
            f"A few features dominate {listing(odd, 3)}, with up to {share:.1%} of the reads in "
            f"one. Unless that is an overgrowth, leave them out{with_setting('exclude')}."
        )
        fitting.notes.append(DOMINATED_LIBRARY.doubt(message, samples=odd, remedy=excluding(odd)))
    failed &= ~is_deep
    if not failed.any():
        return
    worst, empty = np.flatnonzero(failed)[total[failed].argmin()], names[failed]
    problem = (
        f"The samples {listing(empty, 3)} are nearly empty: '{names.iloc[worst]}' has a total "
        f"of {total[worst]:,.6g} in {detected[worst]:,} features, and the median sample "
        f"{np.median(total):,.6g} in {np.median(detected):,.0f}. {leave_them_out()}"
    )
    if fitting.settings.depth != "ignore":
        raise InputError(problem)
    fitting.notes.append(SHALLOW_LIBRARY.doubt(problem, samples=empty, remedy=excluding(empty)))
