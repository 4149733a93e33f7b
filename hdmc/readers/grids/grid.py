"""Rows and columns of cells, whether they come from text, a workbook or Parquet."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from hdmc.readers.grids.cells import NumberStyle, clean, is_number, mostly_text
from hdmc_core import InputError, Note
from hdmc_core.blockwise import MAX_FEATURES

HEAD_ROWS = 300
HEAD_CELLS = 300_000
# Well past the limit on features, so that a table a little over it is told of that limit
MAX_COLUMNS = 2 * MAX_FEATURES
# A row of one cell with this many words is a footnote, and not a row that was cut short.
MIN_WORDS_IN_REMARK = 4
# A refusal shows this many rows from the header on, cells from a row's start, and letters of each.
SHOWN_ROWS, SHOWN_CELLS, SHOWN_LETTERS = 3, 5, 14


class Row(NamedTuple):
    """`line` is where a person would find the row in the file."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def extent(self) -> int:
        """The width without trailing empty cells."""
        return next((i for i in range(len(self.cells), 0, -1) if self.cells[i - 1]), 0)


@dataclass(frozen=True)
class Selection:
    """Which columns to read as `text` and which as `numbers`, below line `after`.

    Rows of the head in `skip` are passed over. If `ragged`, rows may lack trailing cells. Text in
    the `unused` columns of numbers is no error.
    """

    names: list[str]
    text: list[int]
    numbers: list[int]
    after: int
    style: NumberStyle
    skip: frozenset[int] = frozenset()
    ragged: bool = False
    unused: frozenset[int] = frozenset()

    @property
    def head_lines(self) -> int:
        """Below this line, every row is read."""
        return max([self.after, *self.skip])


class Chunk(NamedTuple):
    """`text` has one column for each of the selection's, numbered from zero."""

    text: pd.DataFrame
    values: np.ndarray


ChunkReader = Callable[[], Iterator[Chunk]]


class Grid:
    """`head` holds the first rows that are not empty, cleaned. `complete` if that is all."""

    format: str
    delimiter = ""
    worksheet = ""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[Note] = []
        self.head: list[Row] = []
        self.complete = True

    @property
    def place(self) -> str:
        """Where the table is, for a message."""
        return f"{self.path}, worksheet '{self.worksheet}'" if self.worksheet else str(self.path)

    def note(self, message: str) -> None:
        self.notes.append(Note("info", message))

    def top(self, header_line: int) -> str:
        """Draw the first row, the header and the rows below it, as they were split into cells."""
        below = [row for row in self.head[1:] if row.line >= header_line]
        lines = [f"{self.place} starts, as {self.format}:"]
        for row in [*self.head[:1], *below[:SHOWN_ROWS]]:
            cells = row.cells[: row.extent]
            if len(cells) > SHOWN_CELLS + 1:
                hidden = f"({len(cells) - SHOWN_CELLS:,} more)"
                cells = [*cells[: SHOWN_CELLS - 1], hidden, cells[-1]]
            cut = (c if len(c) <= SHOWN_LETTERS else f"{c[: SHOWN_LETTERS - 1]}…" for c in cells)
            drawn = " | ".join(repr(cell)[1:-1].ljust(SHOWN_LETTERS) for cell in cut)
            lines.append(f"{row.line:>4}: {drawn.rstrip()}")
        return "\n".join(lines)

    def rows(self) -> Iterator[Row]:
        raise NotImplementedError

    def cleaned_rows(self) -> Iterator[Row]:
        """All rows that are not empty."""
        rows = (Row(row.line, list(map(clean, row.cells))) for row in self.rows())
        return (row for row in rows if row.extent)

    def estimated_rows(self) -> int:
        raise NotImplementedError

    def read_head(self) -> None:
        cells = 0
        for row in self.rows():
            if len(self.head) >= HEAD_ROWS or (cells > HEAD_CELLS and len(self.head) >= 8):
                self.complete = False
                break
            if not any(row.cells):
                continue
            if len(row.cells) > MAX_COLUMNS:
                raise InputError(
                    f"{self.path}, line {row.line}: {len(row.cells):,} cells; the limit is "
                    f"{MAX_FEATURES:,} features. Check that there is a line for each row."
                )
            row = Row(row.line, list(map(clean, row.cells)))
            if row.extent:
                self.head.append(row)
                cells += len(row.cells)
        if not self.head:
            raise InputError(f"{self.path}: the file holds no data.")

    def chunks(self, selection: Selection) -> Iterator[Chunk]:
        return self.parse(self.rows(), selection)

    def pieces(self, selection: Selection) -> list[ChunkReader]:
        """The rows of `chunks` in runs that other processes can read; none if there is no way."""
        return []

    def parse(self, rows: Iterable[Row], selection: Selection) -> Iterator[Chunk]:
        """The careful way, which can say exactly what is wrong."""
        below = (row for row in rows if row.line > selection.after)
        wanted = (row for row in below if row.line not in selection.skip)
        fitted = filter(None, (self._fitted(row, selection) for row in wanted))
        while batch := list(islice(fitted, max(1, 500_000 // len(selection.names)))):
            text = [[clean(row.cells[i]) for i in selection.text] for row in batch]
            yield Chunk(pd.DataFrame(text, dtype=str), self._numbers(batch, selection))

    def pass_over(self, remark: Row) -> None:
        message = f"Line {remark.line} of {self.path.name} holds only a remark, and was skipped."
        if (note := Note("info", message)) not in self.notes:
            self.notes.append(note)

    def _fitted(self, row: Row, selection: Selection) -> Row | None:
        """The row at the header's width, or None if it is empty or a remark."""
        cells, width = row.cells, len(selection.names)
        if not any(map(str.strip, islice(cells, 1, None))):
            first = cells[0].strip() if cells else ""
            if not first or first.startswith(("#", "!")):
                return None
            if first.count(" ") >= MIN_WORDS_IN_REMARK - 1:
                self.pass_over(row)
                return None
        missing = len(cells) <= selection.numbers[-1] and not selection.ragged
        if missing or any(map(str.strip, cells[width:])):
            advice = "It may be cut short" if missing else "A name may hold the separator unquoted"
            raise InputError(
                f"{self.place}, line {row.line}: the row '{cells[0][:40]}' has {len(cells)} cells "
                f"where the header has {width}. {advice}; mend or delete that line."
            )
        return Row(row.line, cells + [""] * (width - len(cells))) if len(cells) < width else row

    def _numbers(self, rows: Sequence[Row], selection: Selection) -> np.ndarray:
        values = np.empty((len(rows), len(selection.numbers)))
        pick = itemgetter(*selection.numbers, selection.numbers[0])
        for row, out in zip(rows, values, strict=True):
            cells = pick(row.cells)[:-1]
            if selection.style.decimal == "." and len(cells) > 100:
                try:
                    out[:] = pa.array(cells, pa.string()).cast(pa.float64()).to_numpy()
                    continue
                except pa.ArrowInvalid:
                    pass
            for i, cell in enumerate(cells):
                try:
                    out[i] = selection.style.parse(cell)
                except ValueError:
                    if selection.numbers[i] not in selection.unused:
                        raise self._text_cell(row, selection.numbers[i], selection) from None
                    out[i] = np.nan
        return values

    def _text_cell(self, row: Row, column: int, selection: Selection) -> InputError:
        cell = clean(row.cells[column])
        name = f" ('{clean(row.cells[selection.text[0]])}')" if selection.text else ""
        advice = (
            "If it stands for a missing value, leave the cell empty. If the column only describes "
            "the rows, give a sample sheet that lists the samples."
        )
        if mostly_text(clean(row.cells[i]) for i in selection.numbers) and selection.numbers[1:]:
            advice = "If this row holds labels, move it next to the header; if not, delete it."
        elif is_number(cell):
            advice = (
                f"The decimal mark was taken to be '{selection.style.decimal}'. Mend the cell, "
                "or give --decimal."
            )
        return InputError(
            f"{self.place}, line {row.line}{name}, column '{selection.names[column]}': "
            f"'{cell[:40]}' is not a number. {advice}"
        )


def columns_to_rows(columns: Sequence[pa.ChunkedArray]) -> np.ndarray:
    """Arrow columns as a rows × columns array, with NaN for null."""
    values = np.empty((len(columns), len(columns[0])))
    for out, column in zip(values, columns, strict=True):
        parts = column.cast(pa.float64(), safe=False).chunks
        np.concatenate([part.to_numpy(zero_copy_only=False) for part in parts], out=out)
    return values.T
