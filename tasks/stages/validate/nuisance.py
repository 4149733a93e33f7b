"""Columns that may be batches: by their names, or by their values where they enter as slopes."""

import shlex

import pandas as pd

from hdmc.readers.checks import CODED_COVARIATE
from hdmc.schemas.messages import flag
from hdmc_core import Note
from hdmc_core.blockwise import named_like_a_batch

# Whole numbers may be codes if they take at most this many values, each shared by several samples.
MAX_NUMERIC_CODES = 12
MIN_SAMPLES_PER_CODE = 2


def _looks_coded(numbers: pd.Series) -> bool:
    """Whether whole numbers recur as labels do: a few of them, or any under a batch's name."""
    counts = numbers.value_counts()
    if (numbers % 1).any():
        return False
    if named_like_a_batch(str(numbers.name)):
        return bool(counts.mean() >= MIN_SAMPLES_PER_CODE)
    return bool(len(counts) <= MAX_NUMERIC_CODES and counts.median() >= MIN_SAMPLES_PER_CODE)


def slope_notes(numbers: pd.Series) -> list[Note]:
    """Say that a covariate enters as a straight line, with a warning if it may hold codes."""
    name, count = str(numbers.name), numbers.nunique()
    if count <= 2:  # a slope and a factor are then the same model
        return []
    if _looks_coded(numbers):
        message = (
            f"'{name}' has only {count} values, all whole numbers, and enters as a straight-line "
            "trend. If they are codes, as for batches, that leaves most of their effect in, where "
            f"it may pass for a finding: give --block {shlex.quote(name)} in place of --covariate."
        )
        return [CODED_COVARIATE.doubt(message, remedy=flag("block", name))]
    message = (
        f"'{name}' holds numbers, so it enters as a straight-line trend. If they are codes, give "
        "it as --block or write them as text."
    )
    return [Note("info", message)]
