"""Tests against a fold change: that a difference is larger, and that it is surely smaller.

The first is that of McCarthy and Smyth, "Testing significance relative to a fold-change threshold
is a TREAT". The second is Schuirmann's two one-sided tests.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from hdmc_core._features.linear.t_tests import Estimates
from hdmc_core._util import Array, InputError, Note, setting

FOLD_COLUMNS = ("fold_q_value", "equivalence_q_value")


class Margins(NamedTuple):
    """For each feature, the difference that is the stated fold change."""

    values: Array
    notes: list[Note]

    @classmethod
    def of(cls, min_fold: float, doublings: Array, scales: Array | float) -> Self:
        """Where `doublings` are unknown, the values are taken as log2, over their `scales`."""
        if not 1 < min_fold < np.inf:
            raise InputError(f"{setting('min_fold')} is {min_fold!r}. Give more than 1, such as 2.")
        message = (
            f"For {setting('min_fold')}, the values were taken to be log2, so the threshold is a "
            f"difference of {np.log2(min_fold):.3g}."
        )
        is_unknown = np.isnan(doublings)
        values = np.log2(min_fold) / np.where(is_unknown, scales, doublings)
        return cls(values, [Note("info", message)] if is_unknown.any() else [])


def fold_p_values(estimates: Estimates, margins: Array, is_measured: Array | bool) -> Array:
    """A row for each of `FOLD_COLUMNS`. Only a feature that `is_measured` can be equivalent."""
    size, error, df = np.abs(estimates.difference), estimates.error, estimates.df
    scale = np.where(error == 0, 1, error)
    t_right, t_left = (size - margins) / scale, (size + margins) / scale
    beyond = np.minimum(1, special.stdtr(df, -t_right) + special.stdtr(df, -t_left))
    within = np.maximum(special.stdtr(df, t_right), np.logical_not(is_measured))
    return np.where(error == 0, 1, [beyond, within])
