"""Symbols and descriptions for a matrix's ids, from a table or a GTF."""

import re
from pathlib import Path

import pandas as pd

from hdmc.readers.detect import open_grid
from hdmc.readers.grids.cells import is_missing
from hdmc.readers.grids.decoding import text_chunks
from hdmc.readers.grids.grid import HEAD_ROWS
from hdmc.readers.grids.packing import unpacked_start
from hdmc.readers.names import SYMBOL_NAMES, column_key, first_named, is_row_counter
from hdmc.schemas.messages import listing
from hdmc_core import InputError, Note

_SYMBOLS = ("genenamesprimary", "approvedsymbol", *SYMBOL_NAMES, "associatedgenename")
_DESCRIPTIONS = (
    *("description", "genedescription", "genetitle", "proteinnames", "proteinname"),
    *("approvedname", "definition", "genename", "name"),
)
_GTF = re.compile(rb'\t[-+.?]\t[012.]\t[^\t\n]*gene_id "')
_GTF_START_BYTES = 1 << 16
_GTF_KEYS = ("gene_id", "transcript_id", "gene_name", "gene", "description")
# Only an accession has a version: in a worm's gene Y74C9A.2, the number is part of the name.
_VERSION = r"^([A-Za-z][A-Za-z_\d]*\d{5})\.\d+(?:_\d+)?$"
_ISOFORM = r"^([A-Z]\d[A-Z\d]{3,7}\d)-\d+$"


def _read_gtf(path: Path, encoding: str | None, notes: list[Note]) -> pd.DataFrame:
    """A row for each gene and transcript. The lines of their exons say nothing new."""
    ids, rows = re.compile(r'(?:gene|transcript)_id "[^"]*'), {}
    for chunk in text_chunks(path, encoding, notes):
        for line in chunk.decode().split("\n"):
            if (key := tuple(ids.findall(line))) and key not in rows:
                attributes = dict(re.findall(r'(\w+) "([^"]*)"', line))
                rows[key] = [attributes.get(name, "") for name in _GTF_KEYS]
    table = pd.DataFrame(rows.values(), columns=_GTF_KEYS, dtype=str)
    # RefSeq calls the symbol `gene`.
    symbols = table.pop("gene_name")
    return table.assign(symbol=symbols.mask(symbols == "", table.pop("gene")))


def _read_table(path: Path, scratch: Path, encoding: str | None, notes: list[Note]) -> pd.DataFrame:
    """The rows under the first that has a known heading, or else all the rows."""
    grid = open_grid(path, scratch, encoding=encoding)
    rows = [row.cells for row in grid.cleaned_rows() if len(row.cells) > 1]
    notes += grid.notes
    header: list[str] = []
    for start, cells in enumerate(rows[:HEAD_ROWS], 1):
        if sum(map(bool, cells)) > 1 and first_named(cells, _SYMBOLS + _DESCRIPTIONS) is not None:
            header, rows = cells, rows[start:]
            break
    # R leaves out the heading of its row names.
    if all(len(cells) == len(header) + 1 for cells in rows):
        header = ["", *header]
    table = pd.DataFrame(rows, dtype=str).fillna("")
    table.columns = (header + [""] * table.shape[1])[: table.shape[1]]
    return table.loc[:, [not is_row_counter(str(n), cells.tolist()) for n, cells in table.items()]]


def _bare(ids: pd.Series) -> pd.Series:
    """The first id of a group, without its version, its isoform, or the rest of a FASTA header."""
    ids = ids.str.replace(r"^(?:sp|tr)\||[;|].*", "", regex=True)
    for pattern in (_VERSION, _ISOFORM, r"^(\d+)\.0$"):
        ids = ids.str.replace(pattern, r"\1", regex=True)
    return ids


def _is_like_symbols(cells: pd.Series) -> bool:
    filled = cells[cells != ""]
    return filled[filled.str.fullmatch(r"\d*[A-Za-z]\S*")].nunique() > len(filled) / 2


def _looked_up(ids: pd.Series, keys: pd.Series, cells: pd.Series) -> pd.Series:
    """What `cells` has for each id, or else for its bare form. Several values are joined."""
    has_value = ~cells.map(is_missing).astype(bool) & (keys != "")

    def by(wanted: pd.Series, key: pd.Series) -> pd.Series:
        values: dict[str, str] = {}
        for name, value in dict.fromkeys(zip(key[has_value], cells[has_value], strict=True)):
            values[name] = f"{values[name]};{value}" if name in values else value
        return wanted.map(values).astype(object)

    exact = by(ids, keys)
    return exact.where(exact.notna(), by(_bare(ids), _bare(keys))).fillna("").astype(str)


def read_annotation(
    path: Path, ids: pd.Series, scratch: Path, encoding: str | None, notes: list[Note]
) -> pd.DataFrame:
    """Give each of `ids` a `symbol` and a `description`, by the column that holds most of them."""
    if path.is_file() and _GTF.search(unpacked_start(path, _GTF_START_BYTES)):
        table = _read_gtf(path, encoding, notes)
    else:
        table = _read_table(path, scratch, encoding, notes)
    header, columns, bare = list(table), [cells for _, cells in table.items()], _bare(ids)
    matches = [int(bare.isin(set(_bare(cells)) - {""}).sum()) for cells in columns]
    if not any(matches):
        raise InputError(
            f"{path}: no column holds the matrix's ids, such as {listing(ids, 3)}. Give "
            "--annotation a table with those ids and their symbols, or a GTF, of the same species."
        )
    key = matches.index(max(matches))
    others = ["" if i == key else name for i, name in enumerate(header)]
    symbol = first_named(others, _SYMBOLS)
    if symbol is None and key + 1 < len(columns) and _is_like_symbols(columns[key + 1]):
        symbol = key + 1
    others = ["" if i == symbol else name for i, name in enumerate(others)]
    description = first_named(others, _DESCRIPTIONS)
    if symbol is None and description is None:
        raise InputError(f"{path}: no column of symbols was recognised. Head it 'symbol'.")
    names = pd.DataFrame({"feature": ids, "symbol": "", "description": ""})
    for name, column in (("symbol", symbol), ("description", description)):
        if column is not None:
            cells = columns[column]
            if column_key(header[column]) == "genenames":  # UniProt lists synonyms after the name
                cells = cells.str.replace(r"([^;\s]) [^;]*", r"\1", regex=True)
            names[name] = _looked_up(ids, columns[key], cells)
    symbols = names["symbol"][names["symbol"] != ""]
    held = f"{path.name} has {matches[key]:,} of the {len(ids):,} ids"
    given = f"{len(symbols):,} a symbol: {listing(symbols.unique(), 3) or 'none'}"
    notes.append(Note("info", f"{held}, and gives {given}."))
    return names
