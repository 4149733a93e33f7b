"""Independent units for a hypothesis on the slopes along a trend."""

import numpy as np
from scipy import sparse

from hdmc_core._design.cells import Cells, averaging, is_constant, varies_within
from hdmc_core._design.hypotheses import Hypothesis
from hdmc_core._design.units import BETWEEN, SAMPLES, WITHIN, Reduction, as_groups, as_regression
from hdmc_core._summary.moments import Moments
from hdmc_core._util.base import Array, UnavailableError
from hdmc_core._util.linalg import RANK_TOLERANCE, indicators

# A trend is tested within subjects if this share of its variance lies there. Below it, as with age
# at yearly visits, most of what can be learnt comes from comparing subjects.
MIN_WITHIN_SUBJECT_SHARE = 0.2


def _within_subjects(
    moments: Moments, cells: Cells, hypothesis: Hypothesis, deviations: Array
) -> Reduction:
    """Each subject's own slope is a unit, so subjects may differ in slope."""
    squares = np.bincount(cells.subjects, deviations**2)
    has_slope = squares > RANK_TOLERANCE
    scale = np.mean(1 / squares[has_slope]) ** -0.5  # so that the units vary as samples do
    weights = scale * deviations / np.where(has_slope, squares, 1)[cells.subjects]
    mapping = sparse.csr_array((weights, (cells.subjects, np.arange(len(weights)))))[has_slope]
    groups, on_groups = np.zeros(len(squares), int), hypothesis.groups
    if not varies_within(moments.codes, cells.subjects):
        groups[cells.subjects] = moments.codes
    elif not is_constant(on_groups):
        raise UnavailableError("both the groups and the trend vary within subjects")
    if is_constant(on_groups):  # the mean slope of the groups that have one
        has_subjects = np.isin(np.arange(moments.k), groups[has_slope])
        on_groups = on_groups.sum() * has_subjects[:, None] / has_subjects.sum()
    name = str(moments.layout.group_name)
    nuisance = cells.nuisance.with_columns(indicators(cells.codes), name)
    return as_groups(
        moments,
        [mapping],
        groups[has_slope],
        on_groups / scale,
        nuisance,
        hypothesis.omnibus,
        WITHIN,
    )


def _between_subjects(moments: Moments, cells: Cells, hypothesis: Hypothesis) -> Reduction:
    """Regress the subjects' means on the trend: with one slope, or with one for each group."""
    assert moments.layout.trend is not None
    slopes, on_slopes = moments.layout.trend.standardised[:, None], hypothesis.groups
    if is_common := is_constant(on_slopes):
        on_slopes = on_slopes.sum(keepdims=True)
    else:
        slopes = slopes * indicators(moments.codes)
    return as_regression(
        moments,
        averaging(cells.of_visits(cells.subjects)) @ cells.visit_means,
        cells.arm_of_subject,
        np.hstack([cells.design, slopes]),
        np.pad(on_slopes, ((cells.design.shape[1], 0), (0, 0))),
        hypothesis.omnibus,
        BETWEEN if moments.layout.subject else SAMPLES,
        permutable=is_common,
    )


def by_slopes(moments: Moments, cells: Cells, hypothesis: Hypothesis) -> Reduction:
    """Test the trend where it varies: within subjects, or between them."""
    assert moments.layout.trend is not None
    values = moments.layout.trend.standardised
    deviations = values - (averaging(cells.subjects) @ values)[cells.subjects]
    if deviations @ deviations >= MIN_WITHIN_SUBJECT_SHARE * (values @ values):
        return _within_subjects(moments, cells, hypothesis, deviations)
    return _between_subjects(moments, cells, hypothesis)
