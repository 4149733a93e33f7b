"""From data and labels to a `Summary`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdmc_core._summary.design import Design, check_design
from hdmc_core._summary.gram import Origin, one_pass
from hdmc_core._summary.inner_products import Coordinates, Geometry
from hdmc_core._summary.moments import Moments, Summary, group_slices
from hdmc_core._summary.traces import Grouped, Traces, all_traces
from hdmc_core._util.base import Array, InputError, Note, listing
from hdmc_core._util.inputs import (
    as_matrix,
    check_limits,
    group_codes,
    joined,
    nuisance_table,
    require_finite,
)
from hdmc_core._util.linalg import indicators
from hdmc_core._util.notices import issue_warnings

# Decimals kept of the keys that sort the samples. Sums of inner products carry more rounding
# error than squared lengths, so they keep fewer.
LENGTH_DECIMALS = 9
SUM_DECIMALS = 7
# The tests take squared lengths to the fourth power, which must stay within a float's 1e±308.
SMALLEST_SQUARED_LENGTH = 1e-60
LARGEST_SQUARED_LENGTH = 1e60


def summarize(x: Any, groups: Any, *, block: Any = None, covariates: Any = None) -> Summary:
    """Reduce the data, in one pass, to the inner products and traces that every test uses.

    Parameters
    ----------
    x : array or DataFrame, samples × features
        Finite values on the scale to be compared, usually logs. It is not changed.
    groups : sequence or Series, one label per sample
        A Series is joined to the rows of `x` by index, never by position.
    block : sequence or Series, optional
        Batch, or subject in a paired design. Always a factor.
    covariates : Series, DataFrame, dict or array, optional
        Numeric columns enter as slopes, others as factors.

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
    Samples must be independent, apart from what `block` and `covariates` explain. Features are
    not rescaled, so one with a larger variance weighs more in every distance.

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
    values = as_matrix(x)
    check_limits(*values.shape)
    labels = joined(groups, x, "groups")
    codes, _ = group_codes(labels)
    nuisance = nuisance_table(x, block, covariates)
    notes = check_design(labels, nuisance)
    with np.errstate(invalid="ignore", over="ignore"):
        geometry, origin, means = one_pass(values, indicators(codes))
    if not np.isfinite(origin.centre_sum):
        require_finite(x, values)
    moments = arrange(geometry, origin, labels, nuisance)
    features = x.columns.tolist() if isinstance(x, pd.DataFrame) else None
    moments = replace(moments, means=means, features=features)
    notes += variation_notes(moments)
    issue_warnings(notes)
    return Summary(moments, tuple(notes))


def canonical_order(codes: Array, geometry: Geometry, strata: Array | None) -> Array:
    """Sort by group, distance from the centre, two sums of inner products, and block.

    The order depends on neither the input's row order nor the samples' names, so one seed
    gives one result. Rounding keeps arithmetic noise from deciding between tied samples.
    """
    norms = geometry.diagonal()
    scale = norms.max() or 1.0
    lengths = np.maximum(norms, 0) / scale
    sums = geometry.times(np.column_stack([indicators(codes), lengths])) / scale
    with_own_group = sums[np.arange(len(codes)), codes]
    weighted_by_length = sums[:, -1]
    keys = [
        codes,
        np.round(lengths, LENGTH_DECIMALS),
        np.round(with_own_group, SUM_DECIMALS),
        np.round(weighted_by_length, SUM_DECIMALS),
        codes if strata is None else strata,
    ]
    return np.lexsort(keys[::-1])  # lexsort sorts by its last key first


def arrange(
    geometry: Geometry,
    origin: Origin,
    groups: pd.Series,
    nuisance: pd.DataFrame,
    traces: Traces | None = None,
) -> Moments:
    """Sort the samples, and compute the traces unless they are given."""
    codes, labels = group_codes(groups)
    norms = geometry.diagonal()
    if not (norms.max() == 0 or SMALLEST_SQUARED_LENGTH < norms.max() < LARGEST_SQUARED_LENGTH):
        raise InputError("The values are too large or too small to square safely. Rescale them.")
    design = Design.from_table(nuisance)
    order = canonical_order(codes, geometry, design.strata)
    sizes = np.bincount(codes)
    is_tall = isinstance(geometry, Coordinates)
    geometry = Coordinates(geometry.matrix[order]) if is_tall else geometry.take(order)
    traces = traces or all_traces(Grouped(geometry, group_slices(sizes)))
    if not any(group.trace for group in traces.groups):
        raise InputError(
            "There is no variation within any group, so there is no noise to judge a difference "
            "against. Check for constant data or copied samples."
        )
    samples = groups.index[order].tolist()
    design = design.take(order)
    return Moments(samples, order, labels, sizes, geometry, origin.take(order), design, traces)


def variation_notes(moments: Moments) -> list[Note]:
    """Warn of groups whose samples are all the same."""
    flat = [label for label, t in zip(moments.labels, moments.spreads, strict=True) if t == 0]
    if flat:
        return [Note("warning", f"No variation within {listing(flat)}: the samples are identical.")]
    return []
