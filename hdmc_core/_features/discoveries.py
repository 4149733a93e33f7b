"""Benjamini and Hochberg's q-values, for p-values that come a slab at a time."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from hdmc_core._util.base import Array
from hdmc_core._util.tables import benjamini_hochberg


class Discoveries(NamedTuple):
    """One comparison's q-value as a step function: `q_values[i]` up to `p_values[i]`."""

    p_values: Array
    q_values: Array

    @classmethod
    def of(cls, p_values: Array) -> Self:
        """A feature without a p-value is not counted."""
        p_values = np.sort(p_values[~np.isnan(p_values)])
        q_values = benjamini_hochberg(p_values)
        last_of_step = np.diff(q_values, append=np.inf) > 0
        return cls(p_values[last_of_step], q_values[last_of_step])

    @classmethod
    def of_each(cls, slabs: Sequence[Array]) -> list[Self]:
        """From each slab's comparisons × features of p-values."""
        return [cls.of(np.concatenate([part[c] for part in slabs])) for c in range(len(slabs[0]))]

    def at(self, p_values: Array) -> Array:
        return np.append(self.q_values, np.nan)[np.searchsorted(self.p_values, p_values)]
