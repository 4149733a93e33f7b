"""The kinds of data, each with its scale and the words for it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hdmc_core._util.base import Array


class Kind(NamedTuple):
    """How one kind of data is put on the scale on which it is compared.

    Attributes
    ----------
    name : str
        The value of the setting that asks for it.
    to_scale : callable
        Takes features × columns, the pseudocount, and each column's offset in log2.
    action, methods : str
        What was done, for a note and for a manuscript. `{x}` stands for the shifted values.
    value : str
        What a prepared value is.
    log_base : float
        The base of the prepared logs; NaN if it is not known.
    is_linear : bool
        Whether the values are amounts, of which logs are taken.
    is_counted : bool
        Whether they are reads or shares of reads, which can be thinned and are never negative.
    is_compositional : bool
        Whether only the ratios within a sample mean anything.
    pseudocount : float or None
        What is added before the log, unless the data decides that.
    """

    name: str
    to_scale: Callable[[Array, float, Array], Array]
    action: str
    methods: str
    value: str
    log_base: float = np.nan
    is_linear: bool = False
    is_counted: bool = False
    is_compositional: bool = False
    pseudocount: float | None = None

    def logs(self, values: Array) -> Array:
        """Put values on a log2 scale without a pseudocount. Those that have no log are missing."""
        return np.log2(np.where(values > 0, values, np.nan)) if self.is_linear else values


def _as_given(values: Array, pseudocount: float, offsets: Array) -> Array:
    return values - offsets if offsets.any() else values


def _log2(values: Array, pseudocount: float, offsets: Array) -> Array:
    return np.log2(np.maximum(values, 0) / 2**offsets + pseudocount)


def _log_ratios(values: Array, pseudocount: float, offsets: Array) -> Array:
    return np.log((np.maximum(values, 0) + pseudocount) / 2**offsets)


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
    ),
    Kind(
        "counts",
        _log2,
        "The counts were filtered, divided by median-of-ratios size factors and put on a log2 "
        "scale",
        "Low-count features were removed, and counts were divided by median-of-ratios size "
        "factors [anders] and transformed to log2({x}).",
        "log2 normalised count",
        log_base=2,
        is_linear=True,
        is_counted=True,
        pseudocount=1.0,
    ),
    Kind(
        "clr",
        _log_ratios,
        "The values were turned into centred log ratios",
        "Rare features were removed, and centred log ratios were taken of {x}.",
        "centred log-ratio",
        log_base=np.e,
        is_linear=True,
        is_counted=True,
        is_compositional=True,
    ),
)
KINDS = {kind.name: kind for kind in _KINDS}
