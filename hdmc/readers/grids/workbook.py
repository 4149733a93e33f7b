"""One worksheet of an Excel workbook, xlsx or xls."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from hdmc.readers.grids.grid import HEAD_CELLS, Grid, Row
from hdmc.readers.grids.packing import ZIP_MAGIC, unpacked_bytes, zip_members
from hdmc.readers.names import find_column
from hdmc.schemas.messages import listing
from hdmc.storage.failures import raise_if_machine_failed
from hdmc_core import InputError

# 60,000 genes by 400 samples fit. At about 40 bytes of XML to a cell, they take 1 GB.
MAX_CELLS = 25_000_000
MAX_BYTES = 1 << 30
# A workbook's distinct texts are all held in memory.
MAX_TEXT_BYTES = 128 << 20
_SCAN_BYTES = 4 << 20
_SAVE_AS_CSV = "Save the worksheet as CSV."

# How well a worksheet suits its purpose, from its title and its first rows
Merit = Callable[[str, list[Row]], tuple[bool, ...]]


class _Size(NamedTuple):
    rows: int
    filled: int


class _Worksheet(NamedTuple):
    """`values` yields every row from the first, and `size` is known without reading them."""

    values: Callable[[], Iterable[Sequence[Any]]]
    size: _Size


class _Top(NamedTuple):
    """A worksheet's first rows that are not empty. With `is_all`, `size` is counted from them."""

    rows: list[Row]
    is_all: bool
    size: _Size


@contextmanager
def _workbook_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # both libraries let many kinds escape from a damaged file
        raise_if_machine_failed(error)
        raise InputError(
            f"{path}: not a readable Excel workbook ({error}). Save it as xlsx or CSV, without a "
            "password."
        ) from None


def _numbered(rows: Iterable[Sequence[Any]]) -> Iterator[tuple[int, Sequence[Any]]]:
    """Number the rows that have cells, without openpyxl's warnings about their formatting."""
    remaining = (numbered for numbered in enumerate(rows, 1) if numbered[1])
    while True:
        with warnings.catch_warnings(action="ignore"):
            row = next(remaining, None)
        if row is None:
            return
        yield row


def _text(value: Any) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)


def _check_archive(archive: zipfile.ZipFile, path: Path) -> None:
    """Refuse an archive that is no xlsx workbook, or that unpacks to too much."""
    sizes = {member.filename: member.file_size for member in zip_members(archive)}
    if "xl/workbook.bin" in sizes or "content.xml" in sizes:
        kind = "an OpenDocument file" if "content.xml" in sizes else "a binary workbook (xlsb)"
        raise InputError(f"{path}: this is {kind}. Save it as xlsx or CSV.")
    if "[Content_Types].xml" not in sizes:
        raise InputError(
            f"{path}: this is a zip archive of {len(sizes):,} files ({listing(sizes)}). Unpack it, "
            "and give the one file or the folder that you mean."
        )
    texts = sum(size for name, size in sizes.items() if "sharedstrings" in name.lower())
    for what, size, most in (
        ("the workbook unpacks", sum(sizes.values()), MAX_BYTES),
        ("the workbook's texts unpack", texts, MAX_TEXT_BYTES),
    ):
        if size > most:
            raise InputError(
                f"{path}: {what} to {size >> 20:,} MB; the limit is {most >> 20:,} MB. "
                + _SAVE_AS_CSV
            )


def _sizes(archive: zipfile.ZipFile, path: Path) -> dict[str, _Size]:
    """Count each worksheet's closing tags, which is some fifty times as quick as parsing it."""
    sizes, room = {}, MAX_CELLS
    for member in zip_members(archive):
        with archive.open(member) as stream:
            piece, rows, filled = stream.read(_SCAN_BYTES), 0, 0
            root = re.search(rb"<(\w+:|)worksheet\b", piece)
            while root and piece:
                rows += piece.count(b"</%brow>" % root[1])
                filled += piece.count(b"</%bv>" % root[1]) + piece.count(b"</%bis>" % root[1])
                if filled > room:
                    raise InputError(
                        f"{path}: the workbook has more than {MAX_CELLS:,} cells, which is the "
                        f"limit. {_SAVE_AS_CSV}"
                    )
                piece = stream.read(_SCAN_BYTES)
        sizes[member.filename] = _Size(rows, filled)
        room -= filled
    return sizes


def _open_xlsx(content: bytes, path: Path) -> dict[str, _Worksheet]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_archive(archive, path)
        sizes = _sizes(archive, path)
    sheets = {}
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()
        values = partial(sheet.iter_rows, values_only=True)
        sheets[sheet.title] = _Worksheet(values, sizes[sheet._worksheet_path])
    return sheets


def _open_xls(content: bytes) -> dict[str, _Worksheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, ragged_rows=True, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        """Dates, truth values and errors are all stored as numbers."""
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def values(sheet: Any) -> Iterator[list[Any]]:
        return (list(map(value, row)) for row in sheet.get_rows())

    def size(sheet: Any) -> _Size:
        return _Size(sheet.nrows, sum(map(sheet.row_len, range(sheet.nrows))))

    return {sheet.name: _Worksheet(partial(values, sheet), size(sheet)) for sheet in book.sheets()}


class WorkbookGrid(Grid):
    """The sheet that is named, or else the largest of those with the most `merit`."""

    format = "Excel workbook"

    def __init__(self, path: Path, worksheet: str | None, merit: Merit) -> None:
        super().__init__(path)
        content = unpacked_bytes(path, MAX_BYTES, _SAVE_AS_CSV)
        with _workbook_errors(path), warnings.catch_warnings(action="ignore"):
            is_xlsx = content.startswith(ZIP_MAGIC)
            sheets = _open_xlsx(content, path) if is_xlsx else _open_xls(content)
        name, self._top = self._choose(sheets, worksheet, merit)
        self._sheet, self.worksheet = sheets[name], name
        starts = (next(i for i, cell in enumerate(row.cells) if cell) for row in self._top.rows)
        self._left = min(starts, default=0)
        self._right = max((len(row.cells) for row in self._top.rows), default=0)
        if self.estimated_rows() * (width := self._right - self._left) > MAX_CELLS:
            raise InputError(
                f"{path}: the worksheet '{name}' spans {self.estimated_rows():,} rows by {width:,} "
                f"columns; the limit is {MAX_CELLS:,} cells. Delete any stray cells far from the "
                "table, or save it as CSV."
            )
        self.read_head()

    def _choose(
        self, sheets: dict[str, _Worksheet], worksheet: str | None, merit: Merit
    ) -> tuple[str, _Top]:
        if not sheets:
            raise InputError(f"{self.path}: the workbook has no worksheet.")
        if worksheet:
            if (name := find_column(worksheet, list(sheets))) is None:
                raise InputError(
                    f"{self.path}: no worksheet '{worksheet}'. It has {listing(sheets)}."
                )
            return name, self._read_top(sheets[name])
        tops = {title: self._read_top(sheet) for title, sheet in sheets.items()}
        name = max(tops, key=lambda t: (merit(t, tops[t].rows), tops[t].size.filled))
        if sum(bool(top.rows) for top in tops.values()) > 1:
            self.note(
                f"Read the worksheet '{name}' of {self.path.name}, out of {listing(sheets)}, as "
                "the largest that holds such a table."
            )
        return name, tops[name]

    def _filled_rows(self, sheet: _Worksheet) -> Iterator[Row]:
        """Yield the rows that are not empty, each up to its last filled cell."""
        with _workbook_errors(self.path):
            for line, values in _numbered(sheet.values()):
                if values.count(None) < len(values):
                    row = Row(line, ["" if value is None else _text(value) for value in values])
                    if extent := row.extent:
                        yield Row(line, row.cells[:extent])

    def _read_top(self, sheet: _Worksheet) -> _Top:
        rows: list[Row] = []
        cells = 0
        for row in self._filled_rows(sheet):
            if cells > HEAD_CELLS:
                return _Top(rows, False, sheet.size)
            rows.append(row)
            cells += len(row.cells)
        return _Top(rows, True, _Size(len(rows), cells - sum(r.cells.count("") for r in rows)))

    def rows(self) -> Iterator[Row]:
        for line, cells in self._top.rows if self._top.is_all else self._filled_rows(self._sheet):
            if stray := next(filter(None, cells[: self._left]), ""):
                raise InputError(
                    f"{self.path}, line {line}: '{stray[:40]}' stands to the left of the table. "
                    "Move or delete it."
                )
            yield Row(line, cells[self._left :] + [""] * (self._right - len(cells)))

    def estimated_rows(self) -> int:
        return self._top.size.rows
