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


def summarize(x: Any, groups: Any, *, block: Any = None, covariates: Any = None) -> Summary:
    """Reduce the data, in one pass, to the inner products and traces that every test uses.

    Parameters
    ----------
    x : array or DataFrame, samples × features
        Finite values on the scale to be compared, usually logs. It is not changed or kept.
    groups : sequence or Series, one label per sample
        A Series is joined to the rows of `x` by index, never by position.
    block : sequence or Series, optional
        Batch, or subject in a paired design. Always a factor.
    covariates : Series, DataFrame, dict or array, optional
        Numeric columns enter as slopes, others as factors.

    Raises
    ------
    InputError
        For a missing value, a group of one, data without variation, or a confounded design.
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
    return Summary(moments, (*notes, *variation_notes(moments)))


def canonical_order(codes: Array, geometry: Geometry, strata: Array | None) -> Array:
    """Sort by group, distance from the centre, two sums of inner products, and block.

    The order depends on neither the input's row order nor the samples' names, so one seed
    gives one result. Rounding keeps arithmetic noise from deciding between tied samples.
    """
    norms = geometry.diagonal()
    shares = np.maximum(norms, 0) / (norms.max() or 1.0)
    sums = geometry.times(np.column_stack([indicators(codes), shares])) / (norms.max() or 1.0)
    keys = [sums[:, -1], sums[np.arange(len(codes)), codes]]
    return np.lexsort(
        (codes if strata is None else strata, *np.round(keys, 7), np.round(shares, 9), codes)
    )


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
    if not (norms.max() == 0 or 1e-60 < norms.max() < 1e60):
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
    samples, design = groups.index[order].tolist(), design.take(order)
    return Moments(samples, order, labels, sizes, geometry, origin.take(order), design, traces)


def variation_notes(moments: Moments) -> list[Note]:
    flat = [label for label, t in zip(moments.labels, moments.spreads, strict=True) if t == 0]
    if flat:
        return [Note("warning", f"No variation within {listing(flat)}: the samples are identical.")]
    return []
