"""The kinds of data, each with its scale and the words for it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hdmc_core._util import Array

# A proportion is kept this far from 0 and 1, whose M-values are infinite.
MIN_PROPORTION = 0.001


class Kind(NamedTuple):
    """How one kind of data is put on the scale on which it is compared.

    `to_scale` takes features × columns, the pseudocount, and each column's offset in log2.
    """

    name: str  # the value of the setting that asks for it
    to_scale: Callable[[Array, float, Array], Array]
    action: str  # what was done, for a note
    methods: str  # the same for a manuscript, where `{x}` stands for the shifted values
    value: str  # what a prepared value is
    log_base: float = np.nan  # of the prepared logs; NaN if it is not known
    is_linear: bool = False  # the values are amounts, of which logs are taken
    has_loading: bool = False  # samples differ in how much was loaded, which is removed unasked
    gaps_are_low: bool = False  # every gap means that there was too little to detect
    is_counted: bool = False  # reads or shares of reads: they can be thinned, and are not negative
    is_compositional: bool = False  # only the ratios within a sample mean anything
    pseudocount: float | None = None  # added before the log, unless the data decides that

    def logs(self, values: Array) -> Array:
        """Put values on a log2 scale without a pseudocount. Those that have no log are missing."""
        if self.is_linear:
            return np.log2(np.where(values > 0, values, np.nan))
        return self.to_scale(values, 0.0, np.zeros(1))

    def lowered(self, values: Array, amounts: Array) -> Array:
        """The values, as they were measured, whose `logs` are less by `amounts`."""
        if self.to_scale is _m_values:
            return values / (values + (1 - values) * 2**amounts)
        if self.is_linear:
            return values / 2**amounts
        return values + amounts if self.to_scale is _cycles_saved else values - amounts


def _as_given(values: Array, pseudocount: float, offsets: Array) -> Array:
    return values - offsets if offsets.any() else values


def _log2(values: Array, pseudocount: float, offsets: Array) -> Array:
    return np.log2(np.maximum(values, 0) / 2**offsets + pseudocount)


def _log_ratios(values: Array, pseudocount: float, offsets: Array) -> Array:
    return np.log((np.maximum(values, 0) + pseudocount) / 2**offsets)


def _cycles_saved(values: Array, pseudocount: float, offsets: Array) -> Array:
    return -values - offsets


def _m_values(values: Array, pseudocount: float, offsets: Array) -> Array:
    shares = np.clip(values, MIN_PROPORTION, 1 - MIN_PROPORTION)
    return np.log2(shares / (1 - shares)) - offsets


_KINDS = (
    Kind(
        "none",
        _as_given,
        "The values were left as they are",
        "Values were analysed as supplied.",
        "value",
        pseudocount=0.0,
    ),
    Kind(
        "log2",
        _log2,
        "The values were put on a log2 scale",
        "Values were transformed to log2({x}).",
        "log2 value",
        log_base=2,
        is_linear=True,
        has_loading=True,
    ),
    Kind(
        "counts",
        _log2,
        "The counts were filtered and put on a log2 scale",
        "Counts were transformed to log2({x}).",
        "log2 normalised count",
        log_base=2,
        is_linear=True,
        is_counted=True,
        pseudocount=1.0,
    ),
    Kind(
        "clr",
        _log_ratios,
        "The values were turned into natural log ratios",
        "Natural logs were taken of {x}.",
        "natural log ratio",
        log_base=np.e,
        is_linear=True,
        is_counted=True,
        is_compositional=True,
    ),
    Kind(
        "ct",
        _cycles_saved,
        "The values were taken as Ct, and their sign turned so that a positive difference is more",
        "Ct values were negated, so that a unit is one log2 unit.",
        "−Ct",
        log_base=2,
        has_loading=True,
        gaps_are_low=True,
        pseudocount=0.0,
    ),
    Kind(
        "m-values",
        _m_values,
        "The proportions were turned into M-values, log2(β / (1 − β))",
        "Proportions were transformed to M-values, log2(β / (1 − β)).",
        "M-value",
        log_base=2,
        pseudocount=0.0,
    ),
)
KINDS = {kind.name: kind for kind in _KINDS}
