"""Putting the samples in an order of their own, which makes inner products into `Moments`."""

import numpy as np

from hdmc_core._summary.design import Design
from hdmc_core._summary.gram import Origin, coordinates
from hdmc_core._summary.inner_products import Geometry
from hdmc_core._summary.layout import EVERYONE, CodedDesign, Variables
from hdmc_core._summary.moments import Moments, group_slices
from hdmc_core._summary.subject_ids import read_subject_ids
from hdmc_core._summary.traces import Grouped, Traces, all_traces
from hdmc_core._util import Array, InputError, Label, indicators
from hdmc_core._util.inputs import group_codes

# Decimals kept of the keys that sort the samples. Sums of inner products carry more rounding
# error than squared lengths, so they keep fewer.
LENGTH_DECIMALS = 9
SUM_DECIMALS = 7
# The tests take squared lengths to the fourth power, which must stay within a float's 1e±308.
SMALLEST_SQUARED_LENGTH = 1e-60
LARGEST_SQUARED_LENGTH = 1e60


def membership_codes(variables: Variables) -> tuple[Array, list[Label]]:
    """Number the groups. A study without groups has one."""
    if variables.groups is None:
        return np.zeros(len(variables.membership), int), [EVERYONE]
    return group_codes(variables.groups)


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
    by_sums = np.round([with_own_group, weighted_by_length], SUM_DECIMALS)
    blocks = codes if strata is None else strata
    keys = [codes, np.round(lengths, LENGTH_DECIMALS), *by_sums, blocks]
    return np.lexsort(keys[::-1])  # lexsort sorts by its last key first


def arrange(
    geometry: Geometry,
    origin: Origin,
    variables: Variables,
    traces: Traces | None = None,
    *,
    reading_ids: bool = True,
) -> Moments:
    """Sort the samples, and compute the traces unless they are given.

    With `reading_ids`, the data decides how subject ids that recur in several groups are read.
    """
    codes, labels = membership_codes(variables)
    norms = geometry.diagonal()
    if not (norms.max() == 0 or SMALLEST_SQUARED_LENGTH < norms.max() < LARGEST_SQUARED_LENGTH):
        raise InputError("The values are too large or too small to square safely. Rescale them.")
    design = Design.from_table(variables.nuisance)
    layout = CodedDesign.of(variables)
    if reading_ids:
        layout = read_subject_ids(geometry, codes, design.columns, layout)
    order = canonical_order(codes, geometry, design.strata)
    sizes = np.bincount(codes)
    geometry = geometry.reordered(order)
    traces = traces or all_traces(Grouped(geometry, group_slices(sizes)))
    if not any(group.trace for group in traces.groups):
        raise InputError(
            "There is no variation within any group, so there is no noise to judge a difference "
            "against. Check for constant data or copied samples."
        )
    samples = variables.membership.index[order].tolist()
    origin, design, layout = origin.take(order), design.take(order), layout.take(order)
    return Moments(samples, order, labels, sizes, geometry, origin, design, traces, layout)


def on_noise(variables: Variables) -> Moments:
    """The design with noise as its data, for what depends on the design alone."""
    noise = np.random.default_rng(0).standard_normal((len(variables.membership), 1))
    return arrange(*coordinates(noise), variables, reading_ids=False)
