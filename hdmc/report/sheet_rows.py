"""The rows of a workbook's sheets, written as XML a column at a time.

XlsxWriter makes the workbook and each sheet's header. It takes microseconds for a cell, which for
the tables of features is longer than all the statistics take, so their rows are added here.
"""

import re
import zipfile
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import IO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hdmc.storage.overlap import ahead

ROWS_AT_ONCE = 10_000
# Excel's limit for one cell
MAX_CHARACTERS = 32_767
_EMPTY = "<c/>"
# XML cannot hold these characters, so Excel spells them _xHHHH_, and escapes that spelling too.
_UNWRITABLE = r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)"
_MAY_NEED_ESCAPING = "[&<>\\x00-\\x1f\ufffe\uffff]|_x"


def _joined(*parts: pa.Array | str) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")


def _escaped(text: str) -> str:
    return escape(re.sub(_UNWRITABLE, lambda found: f"_x{ord(found[0]):04X}_", text), quote=False)


def _text_cells(text: pa.Array) -> pa.Array:
    """Inline strings, which a spreadsheet never reads as a formula, a number or a date."""
    if (pc.max(pc.binary_length(text)).as_py() or 0) > MAX_CHARACTERS:
        text = pc.utf8_slice_codeunits(text, 0, MAX_CHARACTERS)
    if pc.any(pc.match_substring_regex(text, _MAY_NEED_ESCAPING)).as_py():
        text = pa.array([value and _escaped(value) for value in text.to_pylist()], pa.string())
    return _joined('<c t="inlineStr"><is><t xml:space="preserve">', text, "</t></is></c>")


def _cells(column: pd.Series) -> pa.Array:
    """A missing value is an empty cell, and an infinite one is text."""
    values = pa.array(column, from_pandas=True)
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    if column.dtype.kind == "b":
        return pc.if_else(values, '<c t="b"><v>1</v></c>', '<c t="b"><v>0</v></c>')
    text = values.cast(pa.string())
    if column.dtype.kind not in "fiu":
        return _text_cells(text).fill_null(_EMPTY)
    cells, infinite = _joined("<c><v>", text, "</v></c>"), pc.is_inf(values)
    if pc.any(infinite).as_py():
        cells = pc.if_else(infinite, _text_cells(text), cells)
    return cells.fill_null(_EMPTY)


def _rows(table: pd.DataFrame) -> Iterator[pa.Buffer]:
    """The XML of the rows below the header. Cells have no address, so each follows the last."""
    for start in range(0, len(table), ROWS_AT_ONCE):
        part = table.iloc[start : start + ROWS_AT_ONCE]
        numbers = pa.array(range(start + 2, start + 2 + len(part))).cast(pa.string())
        cells = (_cells(column) for _, column in part.items())
        rows = _joined('<row r="', numbers, '">', *cells, "</row>")
        yield pc.binary_join(pa.ListArray.from_arrays([0, len(rows)], rows), "")[0].as_buffer()


def _write_sheet(sheet: bytes, table: pd.DataFrame, file: IO[bytes]) -> None:
    head, end, tail = sheet.partition(b"</sheetData>")
    # Some readers stop at the last row that the dimension names.
    last = f"{len(table) + 1}".encode()
    file.write(re.sub(rb'(<dimension ref=")(?:A1:)?([A-Z]+)1"', rb"\1A1:\g<2>" + last + b'"', head))
    for rows in ahead(_rows(table)):
        file.write(rows)
    file.write(end + tail)


def fill_sheets(headers: IO[bytes], tables: dict[int, pd.DataFrame], path: Path) -> None:
    """Copy the workbook `headers` to `path`, with each table below the header of its sheet.

    The keys of `tables` number the sheets from 1.
    """
    by_member = {f"xl/worksheets/sheet{number}.xml": table for number, table in tables.items()}
    with (
        zipfile.ZipFile(headers) as source,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target,
    ):
        for member in source.namelist():
            with target.open(member, "w") as file:
                if member in by_member:
                    _write_sheet(source.read(member), by_member[member], file)
                else:
                    file.write(source.read(member))
