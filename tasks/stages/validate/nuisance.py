"""The sheet's blocks and covariates: those in the model, and those that perhaps should be."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from hdmc.tasks.readers.grids.cells import detect_style, is_missing, is_number
from hdmc.tasks.stages.validate.grouping import lacks_label
from hdmc_core import InputError, Note
from hdmc_core.blockwise import listing

_BATCH_LIKE = re.compile(
    r"batch|flow.?cell|(?<![a-z])(plate|run|lane|site|cent(er|re)|chip|slide|operator|instrument|"
    r"cohort|date|lot|kit)(?![a-z])",
    re.IGNORECASE,
)


def read_role(
    values: pd.Series, is_block: bool, decimal: str | None, where: Path, notes: list[Note]
) -> tuple[str, pd.Series]:
    """Decide whether a column is a factor or a slope. A slope's text is put in standard form."""
    filled = values[~values.map(is_missing)]
    numeric = filled.map(is_number).astype(bool)
    is_slope = not is_block and 2 * numeric.sum() > len(filled)
    if len(blank := values.index[values.map(is_missing if is_slope else lacks_label)]):
        raise InputError(
            f"{where}: '{values.name}' is missing for {listing(blank)}. Fill it in, or leave those "
            "samples out with --exclude."
        )
    if not is_slope:
        return ("block" if is_block else "factor"), values
    style = detect_style(values, "\t", decimal, where)
    numbers = {}
    for sample, text in values.items():
        try:
            numbers[sample] = repr(style.parse(text))
        except ValueError:
            raise InputError(
                f"{where}: '{values.name}' is a number for most samples, but '{text}' for "
                f"'{sample}'. Mend that cell."
            ) from None
    if values.nunique() > 2:
        message = (
            f"'{values.name}' holds numbers, so it enters as a straight-line trend. If they are "
            "codes, give it as --block or write them as text."
        )
        notes.append(Note("info", message))
    return "slope", pd.Series(numbers)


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


def unused_batch_notes(unused: pd.DataFrame, groups: pd.Series) -> list[Note]:
    return [
        Note(
            "warning",
            f"The column '{name}' looks like a batch, is associated with the groups, and is not "
            f"in the model, so its effects may pass for theirs. Consider --block '{name}'.",
        )
        for name in unused
        if _BATCH_LIKE.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
        and _associated(unused[name], groups)
    ]
