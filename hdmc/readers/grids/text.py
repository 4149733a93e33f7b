"""Delimited text. Arrow parses the bulk; a chunk that it refuses is parsed row by row."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from hdmc.readers.grids.cells import MISSING, clean
from hdmc.readers.grids.decoding import count_lines, text_chunks
from hdmc.readers.grids.grid import Chunk, ChunkReader, Grid, Row, Selection, columns_to_rows
from hdmc.readers.grids.packing import layers_of
from hdmc.readers.grids.pieces import PieceError, SameFile, in_pieces, line_spans, standalone_text
from hdmc_core.blockwise import MAX_FEATURES

# Arrow spends time on every column of every chunk, so wider files go row by row.
WIDEST_FOR_ARROW = 5000
# The delimiter is a tab if at least this share of the first lines have one between cells.
MIN_TABBED_LINE_SHARE = 0.8
_NAMES = {"\t": "tab", ",": "comma", ";": "semicolon", "|": "bar", " ": "space"}
_PACKED = {"gzip": "gzipped", "bzip2": "in bzip2", "xz": "in xz", "zip": "zipped"}
_NULLS = sorted({case(word) for word in MISSING for case in (str.lower, str.upper, str.title)})
csv.field_size_limit(1 << 28)


def split_rows(text: str, delimiter: str, first_line: int) -> Iterator[Row]:
    """A quoted cell may span lines, but a stray quote never swallows the lines after it."""
    lines, position = text.removesuffix("\n").split("\n"), 0
    padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    while position < len(lines):
        line, used = lines[position], 1
        if '"' not in line:
            cells = line.split(None if delimiter == " " else delimiter)
        else:
            rest = (lines[i] + "\n" for i in range(position, len(lines)))
            reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
            try:
                cells, used = next(reader), reader.line_num
            except csv.Error:
                tidy = line if delimiter == " " else padding.sub('"', line)
                cells = next(csv.reader([tidy], delimiter=delimiter, skipinitialspace=True))
        yield Row(first_line + position, cells)
        position += used


def sniff_delimiter(text: str) -> str:
    """The separator that gives the most rows of one width."""
    if declared := re.match(r'"?sep=(.)"?\s*\n', text):
        return declared[1]
    lines = [line for line in text.split("\n", 60)[:60] if line.strip() and line[:2] != "# "]
    if sum("\t" in line.strip() for line in lines) >= MIN_TABBED_LINE_SHARE * len(lines):
        return "\t"

    def regular_rows(delimiter: str) -> int:
        widths = Counter(len(row.cells) for row in split_rows("\n".join(lines), delimiter, 1))
        return max((count for width, count in widths.items() if width > 1), default=0)

    best = max("\t;,|", key=regular_rows)
    return best if regular_rows(best) >= 2 or regular_rows(" ") < 2 else " "


class TextGrid(Grid):
    def __init__(self, path: Path, delimiter: str | None, encoding: str | None) -> None:
        super().__init__(path)
        self.encoding, start = encoding, b""
        for chunk in text_chunks(path, encoding, []):
            start += chunk
            if start.count(b"\n") >= 60 or (len(start) > 1 << 20 and start.count(b"\n") >= 3):
                break
        self.delimiter = delimiter or sniff_delimiter(start[: 1 << 22].decode(errors="ignore"))
        self._line_bytes = max(1.0, len(start) / max(1, start.count(b"\n")))
        name = _NAMES.get(self.delimiter, repr(self.delimiter))
        self.layers = layers_of(path)
        self.format = ", ".join([f"{name}-separated text", *map(_PACKED.__getitem__, self.layers)])
        self.read_head()
        if re.fullmatch(r"sep=.?", "".join(self.head[0].cells)) and len(self.head) > 1:
            del self.head[0]

    def _texts(self) -> Iterator[tuple[int, int, bytes]]:
        """(first line, number of lines, text)"""
        line = 1
        for chunk in text_chunks(self.path, self.encoding, self.notes):
            count = count_lines(chunk)
            yield line, count, chunk
            line += count

    def rows(self) -> Iterator[Row]:
        for line, _, chunk in self._texts():
            yield from split_rows(chunk.decode(), self.delimiter, line)

    def estimated_rows(self) -> int:
        """From the file's size; counted where that comes near the limit."""
        size = self.path.stat().st_size * (3 if self.layers else 1)
        estimate = len(self.head) if self.complete else int(size / self._line_bytes)
        if estimate < MAX_FEATURES / 2:
            return estimate
        lines = 0
        for _, count, chunk in self._texts():
            lines += count - chunk.count(b"\n\n")
            if lines > MAX_FEATURES + 1000:
                break
        return lines

    def chunks(self, selection: Selection) -> Iterator[Chunk]:
        for line, count, chunk in self._texts():
            is_below = line > selection.head_lines
            if is_below and (quick := _quickly(chunk, count, self.delimiter, selection)):
                yield quick
            else:
                yield from self.parse(split_rows(chunk.decode(), self.delimiter, line), selection)

    def pieces(self, selection: Selection) -> list[ChunkReader]:
        if self.layers or self.encoding:
            return []
        head, *body = line_spans(self.path, selection.head_lines)
        read = partial(_read_piece, SameFile.at(self.path), self.delimiter, selection)
        first, *later = in_pieces(body) or [[]]
        return [partial(read, spans) for spans in ([head, *first], *later)]


class _Piece(Grid):
    def pass_over(self, remark: Row) -> None:
        raise PieceError  # only a reading of the whole can record it


def _read_piece(
    file: SameFile, delimiter: str, selection: Selection, spans: Sequence[range]
) -> Iterator[Chunk]:
    """Only the lines of the head, which is the span that starts the file, get their numbers."""
    grid, below_head = _Piece(file.checked()), 1 + selection.head_lines
    for span in spans:
        text = standalone_text(grid.path, span)
        # The other pieces keep the other cores busy.
        if span.start and (quick := _quickly(text, count_lines(text), delimiter, selection, False)):
            yield quick
        else:
            rows = split_rows(text.decode(), delimiter, below_head if span.start else 1)
            yield from grid.parse(rows, selection)


def _quickly(
    chunk: bytes, lines: int, delimiter: str, selection: Selection, use_threads: bool = True
) -> Chunk | None:
    width = len(selection.names)
    if width > WIDEST_FOR_ARROW or delimiter == " ":
        return None
    first = chunk[: chunk.index(b"\n")].decode()
    found = len(next(split_rows(first, delimiter, 0)).cells)
    numbers, columns = set(selection.numbers), range(max(width, found))
    types = {str(i): pa.float64() if i in numbers else pa.string() for i in columns}
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(chunk),
            arrow_csv.ReadOptions(column_names=list(types), use_threads=use_threads),
            arrow_csv.ParseOptions(delimiter=delimiter),
            arrow_csv.ConvertOptions(
                column_types=types, null_values=_NULLS, decimal_point=selection.style.decimal
            ),
        )
    except pa.ArrowInvalid:
        return None
    has_extra_cells = any(pc.any(pc.not_equal(c, "")).as_py() for c in table.columns[width:])
    if table.num_rows != lines or has_extra_cells:
        return None
    text = pd.DataFrame({j: _cleaned(table.column(i)) for j, i in enumerate(selection.text)})
    has_quotes = any(text[j].str.startswith('"').any() for j in text)
    if has_quotes or (selection.text and text[0].eq("").any()):
        return None  # empty rows and padded quotes need the careful way
    values = columns_to_rows([table.column(i) for i in selection.numbers])
    if selection.text and np.isnan(values[-1]).all() and " " in text[0].iloc[-1]:
        return None  # and so does a footnote
    return Chunk(text.reindex(range(lines)), values)


def _cleaned(column: pa.ChunkedArray) -> pd.Series:
    if pc.all(pc.string_is_ascii(column)).as_py():
        return pc.ascii_trim_whitespace(column).to_pandas()
    return pd.Series([clean(cell) for cell in column.to_pylist()], dtype=str)
