"""Whether a matrix's rows are single cells or bulk samples."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdmc.readers.checks import PSEUDOREPLICATION
from hdmc.readers.grids.cells import is_number
from hdmc.readers.names import column_key, find_column
from hdmc.readers.source import Request
from hdmc.schemas.messages import listing
from hdmc_core import InputError, Note
from hdmc_core.blockwise import check_limits

# Bulk RNA-seq on a full annotation is up to about 60% zeros, and droplet data about 90%.
SINGLE_CELL_ZERO_SHARE = 0.75
# A gene that is seen in a cell is mostly seen once or twice.
SHALLOW_COUNT = 3
# More rows than a subject usually has bulk samples, and than a bulk study usually has
MANY_ROWS_PER_SUBJECT = 10
MANY_ROWS = 200
# Deep, sparse counts may be a microbiome over time, unless a subject has this many rows.
MANY_DEEP_ROWS_PER_SUBJECT = 100
_CELL_ID = re.compile(r"[ACGT]{12,}|^(?i:cell)[_ .-]?\d+$")
_PER_CELL_COLUMN = re.compile(
    r"leiden|louvain|seuratclusters|doublet|scrublet|ngenes|ncountrna|pctcountsmt|percent(mito|mt)"
)
_CELL_COUNT_COLUMN = re.compile(r"(psbulk)?(n|num)?cells")
_SUBJECT_COLUMN = re.compile(
    r"donor|patient|subject|individual|participant|mouse|animal|sample|replicate|origident"
)


class Evidence(NamedTuple):
    """The verdict on a matrix's rows, and what it rests on, as the report words it."""

    is_single_cell: bool
    reason: str


class Glimpse(NamedTuple):
    """Some of a matrix's values that are not zero, and the share of all that are zero."""

    values: np.ndarray
    zero_share: float

    @property
    def is_counts(self) -> bool:
        return are_counts(self.values)

    @property
    def is_deep(self) -> bool:
        return self.is_counts and 2 * (self.values > SHALLOW_COUNT).sum() > len(self.values)


def are_counts(values: np.ndarray) -> bool:
    """Whether all values are whole and none is negative."""
    return bool(((values >= 0) & (values == np.rint(values))).all())


def _value_sign(glimpse: Glimpse) -> str:
    if glimpse.zero_share >= SINGLE_CELL_ZERO_SHARE:
        return f"{glimpse.zero_share:.0%} of the values are zero"
    if glimpse.is_counts and not glimpse.is_deep:
        return f"most counts are {SHALLOW_COUNT} or less"
    return ""


def _number_sign(labels: pd.DataFrame, subject: str | None, is_deep: bool) -> str:
    if column := find_column(subject or "", list(labels.columns)):
        usual = labels[column].value_counts().median()
        many = MANY_DEEP_ROWS_PER_SUBJECT if is_deep else MANY_ROWS_PER_SUBJECT
        return f"a typical '{column}' has {usual:,.0f} rows" if usual >= many else ""
    return f"there are {len(labels):,} rows" if len(labels) >= MANY_ROWS else ""


def examine_rows(
    ids: list[str], labels: pd.DataFrame, glimpse: Glimpse, subject: str | None
) -> Evidence:
    """Decide whether the rows are cells. `glimpse` is of the least processed matrix.

    Two signs are needed, one of them in the values or the ids: bulk studies, too, can have many
    rows or be clustered. Deep counts outweigh the ids, as bulk libraries can have barcodes.
    """
    for name in labels:
        # Cells may carry their specimen's number of cells, but then few values are distinct.
        is_own = MANY_ROWS_PER_SUBJECT * labels[name].nunique() > len(labels)
        if is_own and _CELL_COUNT_COLUMN.fullmatch(column_key(name)):
            return Evidence(False, f"the column '{name}' counts the cells in each row")
    in_values = _value_sign(glimpse) if len(glimpse.values) else ""
    if glimpse.is_counts and not in_values:
        return Evidence(False, "the counts are neither sparse nor shallow")
    has_cell_ids = 2 * sum(bool(_CELL_ID.search(name)) for name in ids) > len(ids)
    per_cell = [name for name in labels if _PER_CELL_COLUMN.search(column_key(name))]
    signs = [
        in_values,
        "the ids are those of cells" if has_cell_ids else "",
        f"single-cell tools wrote {listing(per_cell, 3)}" if per_cell else "",
        _number_sign(labels, subject, glimpse.is_deep),
    ]
    found = [sign for sign in signs if sign]
    if len(found) > 1 and (in_values or has_cell_ids):
        return Evidence(True, "; ".join(found))
    if in_values or has_cell_ids:
        return Evidence(False, f"the only sign of single cells is that {found[0]}")
    return Evidence(False, "the values are not sparse, and the ids are not cell barcodes")


def _subject_advice(labels: pd.DataFrame) -> str:
    repeated = [name for name in labels if 1 < labels[name].nunique() <= len(labels) / 2]
    named = [name for name in repeated if _SUBJECT_COLUMN.search(column_key(name))]
    advice = "Give --subject, the column of donors or animals, to sum each one's cells"
    if named:
        return f"{advice}: perhaps {listing(named, 3)}."
    texts = [name for name in repeated if not is_number(labels[name].iloc[0])]
    others = f" The file has {listing(texts, 3)}, but none is named like one." if texts else ""
    return f"{advice}; a sheet of cells (--samples) can supply it.{others}"


def notes_of_unsummed(
    rows: str, labels: pd.DataFrame, evidence: Evidence, request: Request
) -> list[Note]:
    """Say why --subject sums nothing, or warn of cells as samples and refuse too many of them."""
    if request.settings.subject:
        message = f"The {rows} are taken as bulk samples, and not summed: {evidence.reason}."
        return [Note("info", message)]
    if not evidence.is_single_cell or request.known_features:
        return []
    message = (
        f"The rows look like single cells ({evidence.reason}), which are not replicates, so "
        f"p-values are far too small. {_subject_advice(labels)}"
    )
    try:
        check_limits(len(labels))
    except InputError as error:
        raise InputError(f"{request.path}: {error} {message}") from None
    return [PSEUDOREPLICATION.doubt(message)]
