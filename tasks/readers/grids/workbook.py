"""One worksheet of an Excel workbook."""

import datetime
import errno
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hdmc.tasks.readers.grids.grid import Grid, Row
from hdmc.tasks.readers.names import find_column
from hdmc_core import InputError, Note
from hdmc_core.blockwise import listing


def _text(value: Any) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return "" if value is None else str(value)


class WorkbookGrid(Grid):
    """The sheet that is named, or else the one with the most filled cells."""

    format = "Excel workbook"

    def __init__(self, path: Path, worksheet: str | None) -> None:
        super().__init__(path)
        sheets = self._load()
        name = find_column(worksheet, list(sheets)) if worksheet else None
        if worksheet and name is None:
            raise InputError(f"{path}: no worksheet '{worksheet}'. It has {listing(sheets)}.")
        filled = {
            title: sum(bool(c) for row in rows for c in row.cells) for title, rows in sheets.items()
        }
        name = name or max(filled, key=filled.__getitem__)
        if not worksheet and sum(map(bool, filled.values())) > 1:
            message = (
                f"Read the largest worksheet of {path.name}, '{name}', out of {listing(sheets)}."
            )
            self.notes.append(Note("info", message))
        self._rows = sheets[name]
        self.read_head()

    def _load(self) -> dict[str, list[Row]]:
        import openpyxl

        sheets = {}
        try:
            with warnings.catch_warnings(action="ignore"), self.path.open("rb") as file:
                for sheet in openpyxl.load_workbook(
                    file, read_only=True, data_only=True
                ).worksheets:
                    sheet.reset_dimensions()
                    rows = [list(map(_text, cells)) for cells in sheet.iter_rows(values_only=True)]
                    used = [i for row in rows for i, cell in enumerate(row) if cell]
                    left, right = min(used, default=0), max(used, default=0) + 1
                    padded = ((row + [""] * right)[left:right] for row in rows)
                    sheets[sheet.title] = [Row(*numbered) for numbered in enumerate(padded, 1)]
        except Exception as error:  # openpyxl lets many kinds escape from a damaged archive
            # A damaged offset gives EINVAL; any other number is the machine's fault.
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                raise
            raise InputError(
                f"{self.path}: not a readable xlsx workbook ({error}). Save it again as "
                "xlsx or CSV."
            ) from None
        if not sheets:
            raise InputError(f"{self.path}: the workbook has no worksheet.")
        return sheets

    def rows(self) -> Iterator[Row]:
        return iter(self._rows)

    def estimated_rows(self) -> int:
        return len(self._rows)
