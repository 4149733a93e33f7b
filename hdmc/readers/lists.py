"""Small tables that name features: a list of controls, and transcripts with their genes."""

import re
from itertools import zip_longest
from pathlib import Path

import pandas as pd

from hdmc.readers.detect import open_grid
from hdmc.readers.names import FEATURE_NAMES, ID_NAMES, SYMBOL_NAMES, column_key
from hdmc_core import InputError

_HEADINGS = {*FEATURE_NAMES, *ID_NAMES, *SYMBOL_NAMES, "control", "controls"}
# Titles may push a header down by this many rows.
MAX_TITLE_ROWS = 5
_TRANSCRIPTS = r"(ensembl)?(transcript|tx|isoform|target)(stable)?(id|name)?(version)?"
_GENE_IDS = r"(ensembl)?gene(stable)?(id)?(version)?"


def _cells(path: Path, scratch: Path, encoding: str | None) -> pd.DataFrame:
    rows = open_grid(path, scratch, encoding=encoding).cleaned_rows()
    columns = zip_longest(*(row.cells for row in rows if row.cells[0][:1] != "#"), fillvalue="")
    table = pd.DataFrame(dict(enumerate(columns)), dtype=str)
    return table.loc[:, table.ne("").any()].rename(columns=str)


def read_names(path: Path, scratch: Path, encoding: str | None, known: set[str]) -> list[str]:
    """Read a file's only line, or the first column with any `known` name, below any heading."""
    table = _cells(path, scratch, encoding)
    table = table.T if len(table) == 1 else table
    names = [] if table.empty else list(filter(None, table[table.isin(known).any().idxmax()]))
    headings = _HEADINGS - {""}
    is_heading = [column_key(n) in headings and n not in known for n in names[:MAX_TITLE_ROWS]]
    return names[is_heading.index(True) + 1 :] if any(is_heading) else names


def read_tx2gene(path: Path, scratch: Path, encoding: str | None) -> pd.DataFrame:
    """Read transcripts, genes and perhaps symbols. A header is harmless, as it matches nothing."""
    table = _cells(path, scratch, encoding)
    if table.shape[1] > 2 and table.iloc[1:, 0].tolist() == list(map(str, range(1, len(table)))):
        table = table.iloc[:, 1:]  # R's row numbers
    if table.shape[1] < 2:
        raise InputError(f"{path}: --tx2gene needs a column of transcripts and one of genes.")
    for _, keys in table[:MAX_TITLE_ROWS].map(column_key).iterrows():
        transcripts = [name for name in table if re.fullmatch(_TRANSCRIPTS, keys[name])]
        if transcripts and table.columns[0] not in transcripts:  # as BioMart orders them
            genes = [name for name in table if re.fullmatch(_GENE_IDS, keys[name])]
            symbols = [name for name in table if keys[name] in SYMBOL_NAMES]
            if genes or symbols:
                return table[list(dict.fromkeys([transcripts[0], *genes[:1], *symbols[:1]]))]
    return table.iloc[:, :3]
