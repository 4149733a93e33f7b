"""The sample sheet. Every cell stays text."""

from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import pandas as pd

from hdmc.readers.detect import open_grid
from hdmc.readers.formats.gct import read_cls
from hdmc.readers.grids.cells import is_missing, mostly_text
from hdmc.readers.grids.decoding import read_text
from hdmc.readers.grids.grid import Row
from hdmc.readers.header import header_position
from hdmc.readers.names import GROUP_NAMES, column_key, distinct
from hdmc_core import InputError, Note


@dataclass
class Sheet:
    """`table` is indexed by line. A CLS file has no ids, so it alone is taken `by_position`."""

    path: Path
    table: pd.DataFrame
    notes: list[Note]
    by_position: bool = False
    reading: str = ""

    def columns(self) -> list[list[str]]:
        return [] if self.by_position else [self.table[name].tolist() for name in self.table]


def _header(rows: list[Row], group: str | None) -> int:
    for position, row in enumerate(rows[:30]):
        if group and column_key(group) in map(column_key, row.cells) and row.extent > 1:
            return position
    if group and rows[0].extent == 1 and column_key(rows[0].cells[0]) == column_key(group):
        return 0  # one column and its row names, from R
    return header_position(rows[:300])


def _is_comment(row: Row) -> bool:
    """QIIME 2 puts the columns' types, and any comments, in rows that start with '#'."""
    return row.cells[0].lower().startswith("#q2:") or (row.cells[0][:1] == "#" and row.extent == 1)


def _turned(rows: list[Row], wanted: set[str]) -> list[Row]:
    """The sheet's columns as rows, if the tested name starts a row of values and not of names."""
    wide = [row.cells[: row.extent] for row in rows if row.extent > 2]
    named = [cells for cells in wide if column_key(cells[0]) in wanted]
    if not named or len(wide) < 2 or len({cells[0] for cells in wide}) < len(wide):
        return []
    values = [cell for cell in named[0][1:] if not is_missing(cell)]
    if len(set(values)) == len(values) and mostly_text(values):
        return []
    if wide[0][0] and len(wide[0]) + 1 == len(named[0]):  # as R writes it
        wide[0].insert(0, "")
    columns = enumerate(zip_longest(*wide, fillvalue=""), 1)
    return [Row(place, list(cells)) for place, cells in columns if any(cells)]


def read_sheet(
    path: Path,
    scratch: Path,
    *,
    encoding: str | None,
    cls_zero_first: bool,
    group: str | None,
    trend: str | None,
) -> Sheet:
    wanted = {column_key(name)} if (name := group or trend) else set(GROUP_NAMES)

    def has_groups(title: str, rows: list[Row]) -> tuple[bool]:
        header = rows[_header(rows, name)].cells if rows else []
        return (bool(wanted.intersection(map(column_key, header))),)

    grid = open_grid(path, scratch, encoding=encoding, merit=has_groups)
    text = read_text(path, encoding, []) if grid.delimiter else ""
    if classes := read_cls(path, text, cls_zero_first, grid.notes):
        return Sheet(path, pd.DataFrame({group or "class": classes}), grid.notes, by_position=True)
    rows = list(grid.cleaned_rows())
    if turned := _turned(rows, wanted):
        grid.note(f"{path.name} has its samples as columns, so it was turned.")
    rows, position = turned or rows, 0 if turned else _header(rows, name)
    names = rows[position].cells[: rows[position].extent]
    body = [row for row in rows[position + 1 :] if not _is_comment(row)]
    if not body or len(names) < 1:
        raise InputError(f"{path}: the sample sheet has no rows under its header.")
    if 2 * sum(row.extent == len(names) + 1 for row in body) > len(body) and names[0]:
        names.insert(0, "")
        grid.note(f"The header of {path.name} is one name short, as R writes it.")
    for row in body:
        if row.extent > max(len(names), len(rows[position].cells)):
            raise InputError(
                f"{path}, line {row.line}: {row.extent} cells where the header has {len(names)}. "
                "Put quotes round any cell that holds the separator."
            )
    cells = [[row.cell(i) for i in range(len(names))] for row in body]
    table = pd.DataFrame(cells, [row.line for row in body], distinct(names), dtype=str)
    lies = "its samples as columns" if turned else f"its header on line {rows[position].line}"
    reading = f"{grid.top(rows[position].line)}\nThe sheet was read with {lies}."
    return Sheet(path, table, grid.notes, reading=reading)
