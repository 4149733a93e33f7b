"""Columns that may be batches: entered as slopes, or left out of the model."""

import re
import shlex

import numpy as np
import pandas as pd
from scipy import special

from hdmc_core import Note

_BATCH_LIKE = re.compile(
    r"batch|flow.?cell|(?<![a-z])(plate|run|lane|site|cent(er|re)|chip|slide|operator|instrument|"
    r"cohort|date|lot|kit)(?![a-z])",
    re.IGNORECASE,
)
# Whole numbers may be codes if they take at most this many values, each shared by several samples.
MOST_CODES = 12
FEWEST_PER_CODE = 2


def _named_like_a_batch(name: str) -> bool:
    return bool(_BATCH_LIKE.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def _looks_coded(numbers: pd.Series) -> bool:
    """Whether whole numbers recur as labels do: a few of them, or any under a batch's name."""
    counts = numbers.value_counts()
    if (numbers % 1).any():
        return False
    if _named_like_a_batch(str(numbers.name)):
        return bool(counts.mean() >= FEWEST_PER_CODE)
    return bool(len(counts) <= MOST_CODES and counts.median() >= FEWEST_PER_CODE)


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
        return [Note("warning", message)]
    message = (
        f"'{name}' holds numbers, so it enters as a straight-line trend. If they are codes, give "
        "it as --block or write them as text."
    )
    return [Note("info", message)]


def _associated(column: pd.Series, groups: pd.Series) -> bool:
    """Pearson's χ² test at 0.05, or a strong association in a study too small to test."""
    counts = pd.crosstab(column.to_numpy(), groups.to_numpy()).to_numpy()
    if not 2 <= len(counts) <= len(column) / 2:
        return False
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    chi2 = ((counts - expected) ** 2 / expected).sum()
    df = (counts.shape[0] - 1) * (counts.shape[1] - 1)
    strength = (chi2 - df) / (counts.sum() * (min(counts.shape) - 1))
    return bool(special.chdtrc(df, chi2) < 0.05 or strength > 0.25)


def _batch_advice(batch: pd.Series, groups: pd.Series) -> str:
    """Name the option that allows for a batch. One that lies within the groups is no block."""
    name = shlex.quote(str(batch.name))
    if groups.groupby(batch).nunique().max() > 1:
        return f"Consider --block '{batch.name}'."
    if batch.groupby(groups).nunique().min() > 1:
        return f"Each of its levels lies within one group: consider --subject {name}."
    return "It coincides with a group, so no analysis can tell the two apart."


def unused_batch_notes(unused: pd.DataFrame, groups: pd.Series) -> list[Note]:
    return [
        Note(
            "warning",
            f"The column '{name}' looks like a batch, is associated with the groups, and is not "
            f"in the model, so its effects may pass for theirs. "
            f"{_batch_advice(unused[name], groups)}",
        )
        for name in unused
        if _named_like_a_batch(name) and _associated(unused[name], groups)
    ]
