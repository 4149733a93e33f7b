"""Independent units for a hypothesis on the slopes or curves along a trend."""

import numpy as np
from scipy import sparse

from hdmc_core._design.cells import Cells, averaging, is_constant, varies_within
from hdmc_core._design.hypotheses import Hypothesis
from hdmc_core._design.subjects import MIN_SUBJECT_SHARE_KEPT
from hdmc_core._design.units import BETWEEN, SAMPLES, WITHIN, Reduction, as_groups, as_regression
from hdmc_core._summary.moments import Moments
from hdmc_core._util import RANK_TOLERANCE, Array, UnavailableError, crossed, indicators

# A trend is tested within subjects if this share of its variance lies there. Below it, as with age
# at yearly visits, most of what can be learnt comes from comparing subjects.
MIN_WITHIN_SUBJECT_SHARE = 0.2


def _own_coefficients(cells: Cells, deviations: Array) -> tuple[Array, Array]:
    """Each sample's weights in its subject's own fit, and which subjects have such a fit."""
    information = np.zeros((cells.subjects.max() + 1, *[deviations.shape[1]] * 2))
    np.add.at(information, cells.subjects, deviations[:, :, None] * deviations[:, None, :])
    is_fitted = np.linalg.eigvalsh(information)[:, 0] > RANK_TOLERANCE
    inverses = np.zeros_like(information)
    inverses[is_fitted] = np.linalg.inv(information[is_fitted])
    if (df := deviations.shape[1]) > 1 and is_fitted.mean() < MIN_SUBJECT_SHARE_KEPT:
        raise UnavailableError(
            f"a curve of {df} degrees of freedom needs most subjects at {df + 1} different times"
        )
    return np.einsum("ijk,ik->ij", inverses[cells.subjects], deviations), is_fitted


def _within_subjects(
    moments: Moments, cells: Cells, hypothesis: Hypothesis, deviations: Array
) -> Reduction:
    """Each subject's own slope or curve is a unit, so subjects may differ in it."""
    weights, has_slope = _own_coefficients(cells, deviations)
    weights = weights @ hypothesis.curve
    # The units are to vary as samples do.
    scale = (has_slope.sum() * weights.shape[1] / (weights**2).sum()) ** 0.5
    places = cells.subjects, np.arange(len(weights))
    maps = [sparse.csr_array((scale * own, places))[has_slope] for own in weights.T]
    groups, on_groups = np.zeros(len(has_slope), int), hypothesis.groups
    if not varies_within(moments.codes, cells.subjects):
        groups[cells.subjects] = moments.codes
    elif not is_constant(on_groups):
        raise UnavailableError("both the groups and the trend vary within subjects")
    if is_constant(on_groups):  # the mean slope of the groups that have one
        has_subjects = np.isin(np.arange(moments.k), groups[has_slope])
        on_groups = on_groups.sum() * has_subjects[:, None] / has_subjects.sum()
    name = str(moments.layout.group_name)
    nuisance = cells.nuisance.with_columns(indicators(cells.codes), name)
    codes, wanted = groups[has_slope], on_groups / scale
    return as_groups(moments, maps, codes, wanted, nuisance, hypothesis.omnibus, WITHIN)


def _between_subjects(moments: Moments, cells: Cells, hypothesis: Hypothesis) -> Reduction:
    """Regress the subjects' means on the trend: with one line or curve, or one for each group."""
    assert moments.layout.trend is not None
    assert hypothesis.curve is not None
    slopes, on_slopes = moments.layout.trend.basis, hypothesis.groups
    if is_constant(on_slopes):
        on_slopes = on_slopes.sum(keepdims=True)
    else:
        slopes = crossed(indicators(moments.codes), slopes)
    means = averaging(cells.of_visits(cells.subjects)) @ cells.visit_means
    design, arms = np.hstack([cells.design, slopes]), cells.arm_of_subject
    wanted = np.pad(np.kron(on_slopes, hypothesis.curve), ((cells.design.shape[1], 0), (0, 0)))
    error, is_line = BETWEEN if moments.layout.subject else SAMPLES, slopes.shape[1] == 1
    return as_regression(moments, means, arms, design, wanted, hypothesis.omnibus, error, is_line)


def by_slopes(moments: Moments, cells: Cells, hypothesis: Hypothesis) -> Reduction:
    """Test the trend where it varies: within subjects, or between them."""
    assert moments.layout.trend is not None
    values = moments.layout.trend.basis
    deviations = values - (averaging(cells.subjects) @ values)[cells.subjects]
    if (deviations**2).sum() >= MIN_WITHIN_SUBJECT_SHARE * (values**2).sum():
        return _within_subjects(moments, cells, hypothesis, deviations)
    return _between_subjects(moments, cells, hypothesis)
