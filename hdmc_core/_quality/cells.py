"""What a design expects of a sample: the mean of its cell, and its place on the trend."""

from typing import NamedTuple, Self

import numpy as np

from hdmc_core._summary.moments import Moments
from hdmc_core._util import Array, crossed, indicators


class Cells(NamedTuple):
    """The combinations of group and second factor. Sample i is in `names[codes[i]]`."""

    codes: Array
    names: list[str]

    @classmethod
    def of(cls, moments: Moments) -> Self:
        factor = moments.layout.factor
        if factor is None:
            return cls(moments.codes, [str(label) for label in moments.labels])
        both = np.column_stack([moments.codes, factor.codes])
        seen, codes = np.unique(both, axis=0, return_inverse=True)
        return cls(codes.ravel(), [f"{moments.labels[g]}, {factor.labels[f]}" for g, f in seen])


def slopes(moments: Moments) -> Array:
    """The columns of each group's line or curve along the trend. Without a trend there are none."""
    if moments.layout.trend is None:
        return np.empty((len(moments.codes), 0))
    return crossed(indicators(moments.codes), moments.layout.trend.basis)
