"""Small tables that name features: a list of controls, and transcripts with their genes."""

from pathlib import Path

import pandas as pd

from hdmc.readers.detect import open_grid
from hdmc.readers.names import FEATURE_NAMES, ID_NAMES, SYMBOL_NAMES, column_key
from hdmc_core import InputError

_HEADINGS = {*FEATURE_NAMES, *ID_NAMES, *SYMBOL_NAMES, "control", "controls"}


def _cells(path: Path, scratch: Path, encoding: str | None) -> pd.DataFrame:
    rows = open_grid(path, scratch, encoding=encoding).cleaned_rows()
    table = pd.DataFrame([row.cells for row in rows if row.cells[0][:1] != "#"], dtype=str)
    table = table.fillna("")
    return table.loc[:, table.ne("").any()].rename(columns=str)


def read_names(path: Path, scratch: Path, encoding: str | None) -> list[str]:
    """Read names from the first column, or from a file's only line."""
    table = _cells(path, scratch, encoding)
    names = [] if table.empty else list(table.iloc[0] if len(table) == 1 else table.iloc[:, 0])
    return [name for name in names[bool(names) and column_key(names[0]) in _HEADINGS :] if name]


def read_tx2gene(path: Path, scratch: Path, encoding: str | None) -> pd.DataFrame:
    """Read transcripts, genes and perhaps symbols. A header is harmless, as it matches nothing."""
    table = _cells(path, scratch, encoding)
    if table.shape[1] > 2 and table.iloc[1:, 0].tolist() == list(map(str, range(1, len(table)))):
        table = table.iloc[:, 1:]  # R's row numbers
    if table.shape[1] < 2:
        raise InputError(f"{path}: --tx2gene needs a column of transcripts and one of genes.")
    return table.iloc[:, :3]
