"""The rows at the top of a grid: which names the columns, which label them, and which are titles.

A table is a block of numbers. Its lower rows show which columns hold numbers and which text,
and the upper rows are judged by how they differ from that. Nothing here depends on whether the
columns are samples or features.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from statistics import median_high
from typing import NamedTuple

from hdmc.readers.grids.cells import is_missing, is_number, mostly_text
from hdmc.readers.grids.grid import Grid, Row
from hdmc.readers.names import FEATURE_NAMES, ID_NAMES, SAMPLE_NAMES, column_key, distinct, shape
from hdmc.readers.source import Request
from hdmc_core import InputError, Note

# The header lies within this many rows of the first wide one, and labels within this many below it.
MAX_ROWS_ABOVE, MAX_ROWS_BELOW = 60, 12
# So many rows show what a column holds, and so many columns from each part what a row holds.
PROBED_ROWS, PROBED_COLUMNS = 30, 60
# Names are as good as distinct if they have this share of the most that any row has.
DISTINCT_SHARE = 0.9
# Merged cells leave at most this share of a row filled.
MAX_MERGED_FILL = 0.67
# More names than this are features, which no sheet lists.
MAX_SAMPLE_NAMES = 10_100
# What R and pandas write for the empty cells of a row that they took as the header
_PLACEHOLDER = re.compile(r"X(\.\d+)?|Unnamed: \d+")
_ID_KEYS = (FEATURE_NAMES | SAMPLE_NAMES | ID_NAMES) - {"", "x"}


class LabelRow(NamedTuple):
    """What a row says of each column. It is `merged` if one cell stood for a run of them."""

    name: str
    cells: dict[int, str]
    merged: bool = False


class Layout(NamedTuple):
    """`names` stand on `line`. `rows` hold the values, and `titles` were passed over."""

    line: int
    names: list[str]
    labels: list[LabelRow]
    rows: list[Row]
    titles: list[Row]


@dataclass
class _Body:
    """What the lower rows of a table are like."""

    rows: Sequence[Row]
    _cells: dict[int, list[str]] = field(default_factory=dict)

    @cached_property
    def width(self) -> int:
        return max(row.extent for row in self.rows)

    def cells(self, column: int) -> list[str]:
        if column not in self._cells:
            own = (row.cell(column) for row in self.rows)
            self._cells[column] = [cell for cell in own if not is_missing(cell)]
        return self._cells[column]

    def is_text(self, column: int) -> bool:
        return mostly_text(self.cells(column))

    @cached_property
    def _probed(self) -> list[int]:
        columns, n = range(self.width), PROBED_COLUMNS
        return sorted({*columns[:n], *columns[:: 1 + self.width // n], *columns[-n:]})

    @cached_property
    def text(self) -> list[int]:
        return list(filter(self.is_text, self._probed))

    @cached_property
    def numeric(self) -> list[int]:
        return [i for i in self._probed if i not in self.text and self.cells(i)]

    @cached_property
    def start(self) -> int:
        """The first column that is mostly filled, with numbers."""
        return next((i for i in self.numeric if 2 * len(self.cells(i)) >= len(self.rows)), 0)

    @cached_property
    def always_filled(self) -> list[int]:
        return [i for i in self._probed if len(self.cells(i)) == len(self.rows)]

    @cached_property
    def ids(self) -> list[int]:
        """The columns of text that tell the rows apart."""
        return [i for i in self.text if len(set(self.cells(i))) == len(self.rows)]

    def words_and_numbers(self, row: Row) -> tuple[int, int]:
        """Count what a row has where the numbers should be."""
        kinds = [is_number(cell) for i in self.numeric if not is_missing(cell := row.cell(i))]
        return len(kinds) - sum(kinds), sum(kinds)

    def has_id_like(self, row: Row) -> bool:
        """Whether a row's id continues a numbered series of the body's, as S1 does S7 and S8."""
        shapes = {i: shape(row.cell(i)) for i in self.ids[:1]}
        return any("0" in form and form in map(shape, self.cells(i)) for i, form in shapes.items())

    def has_only_a_name(self, row: Row) -> bool:
        """Whether a row lacks an id and most other text, but for a word such as 'LOD'."""
        always = [i for i in self.always_filled if i in self.text]
        own = [cell for i in always if (cell := row.cell(i))]
        lacks_id = bool(self.ids) and not row.cell(self.ids[0])
        return lacks_id and 0 < 2 * len(own) < len(always) and not re.search(r"\d", own[-1])

    def described(self, row: Row) -> int:
        """Count the columns of text that a row could name."""
        return sum(bool(row.cell(i)) for i in self.text)

    def names_ids(self, row: Row) -> bool:
        """Whether a row has a word such as 'Gene' or 'Sample' over a column that could be ids."""
        headed = (i for i in {0, *self.text} if column_key(row.cell(i)) in _ID_KEYS)
        return any(row.cell(i) not in self.cells(i) for i in headed)


def with_row_names(grid: Grid, position: int, notes: list[Note]) -> list[Row]:
    """The grid's head, with a cell for the row names to which R's write.table gives no header."""
    header, *rows = grid.head[position:]
    names = header.cells[: header.extent]
    if 2 * sum(row.extent == len(names) + 1 for row in rows) <= len(rows) or not all(names):
        return grid.head
    # Rows of labels may also stop short of a last column, which a lower row then names.
    starts = (row for row in rows[:MAX_ROWS_BELOW] if mostly_text(row.cells[:50]))
    if any(column_key(row.cell(0)) in FEATURE_NAMES | SAMPLE_NAMES for row in starts):
        return grid.head
    names_ids = column_key(names[0]) in ID_NAMES | FEATURE_NAMES | SAMPLE_NAMES
    counted = [row.cell(0) for row in rows[:2]] == ["1", "2"]
    if names_ids and not counted and not mostly_text(row.cell(1) for row in rows):
        raise InputError(
            f"{grid.place}, line {header.line}: the header has {len(names)} names for "
            f"{len(names) + 1} columns. Give every column a name."
        )
    message = f"The header of {grid.path.name} is one name short, as R writes it"
    notes.append(Note("info", f"{message}: the first column holds row names."))
    return [*grid.head[:position], Row(header.line, ["", *names]), *rows]


def _listed(row: Row, request: Request) -> int:
    """How many samples of the sheet a row names, if that is more than chance."""
    found, listed = request.matches(row.cells[:MAX_SAMPLE_NAMES])
    return found if found > 2 and 2 * found > min(listed, row.extent) else 0


def _first_over_block(rows: Sequence[Row], first: int, body: _Body) -> int:
    """Rows that stop at the block's edge are narrower than the first wide row, which has values."""
    words, numbers = body.words_and_numbers(rows[first])
    if words >= numbers or body.names_ids(rows[first]):
        return first
    for position, row in enumerate(rows[:first]):
        covers = 2 * sum(body.words_and_numbers(row)) > len(body.numeric)
        if covers and not row.cells[0].startswith("# "):
            return position
    return first


def _last_header_row(rows: Sequence[Row], first: int, body: _Body, request: Request) -> int:
    """The first wide row may only label the columns, above a row that names them."""
    best, unnamed = first, [i for i in body.always_filled if not rows[first].cell(i)]
    for position in range(first + 1, min(first + MAX_ROWS_ABOVE, len(rows) - 2)):
        row = rows[position]
        if body.has_id_like(row) or row.cells == rows[best].cells:
            break
        words, numbers = body.words_and_numbers(row)
        names_more = any(row.cell(i) and not is_number(row.cell(i)) for i in unnamed)
        if numbers > words:  # names may be numbers, but a row of values may be called 'Protein'
            has_more = names_more or _listed(row, request) > _listed(rows[best], request)
            is_header = has_more and (body.names_ids(row) or words > 2)
        else:
            is_header = names_more or body.names_ids(row)
            is_header |= _listed(row, request) > _listed(rows[best], request)
        best = position if is_header else best
        unnamed = [i for i in unnamed if not row.cell(i)]
    return best


def _labels_below(rows: Sequence[Row], body: _Body) -> tuple[list[Row], list[Row]]:
    """Tell the rows that label the columns from those of values. In doubt, a row holds values."""
    labels, seen_values = list[Row](), False
    for row in rows[: min(MAX_ROWS_BELOW, len(rows) - 1)]:
        words, numbers = body.words_and_numbers(row)
        follows = bool(labels) and labels[-1].line == row.line - 1 and not numbers
        is_worded = words > 1 - follows and words >= numbers
        if body.has_id_like(row):
            seen_values = True
        elif is_worded or (body.has_only_a_name(row) and not seen_values):
            labels.append(row)
        elif numbers:
            seen_values = True
    lines = {row.line for row in labels}
    return labels, [row for row in rows if row.line not in lines]


def _corner(row: Row, header: Row, body: _Body) -> int | None:
    """The cell that gives a row of labels its name: the last before the block of numbers."""
    filled = [i for i, cell in enumerate(row.cells) if cell]
    inside = next((i for i in filled if i >= body.start and not body.is_text(i)), len(row.cells))
    if before := [i for i in filled if i < inside]:
        return before[-1]
    # Over a column of numbers, such as masses, the name stands out, and so does that column's.
    own, rest = row.cell(inside), [row.cell(i) for i in filled[1:]]
    stands_out = not is_number(own) and shape(own) not in map(shape, rest)
    over_sample = row is not header and shape(header.cell(inside)) == shape(header.cell(inside + 1))
    return inside if stands_out and not over_sample else None


def _unmerged(cells: dict[int, str], body: _Body) -> dict[int, str]:
    """Give each cell's text to the empty ones on its right, as far as the numbers go."""
    filled: dict[int, str] = {}
    for column in range(min(cells), body.width):
        if column in cells or (column - 1 in filled and not body.is_text(column)):
            filled[column] = cells.get(column) or filled[column - 1]
    return filled


def _label_row(row: Row, header: Row, body: _Body, may_be_merged: bool) -> LabelRow | None:
    """Read a row as labels, or return None if it is a title."""
    if sum(bool(_PLACEHOLDER.fullmatch(row.cell(i))) for i in body.text) > 1:
        row = Row(row.line, ["" if _PLACEHOLDER.fullmatch(cell) else cell for cell in row.cells])
    corner = _corner(row, header, body)
    first = 0 if corner is None else corner + 1
    cells = {i: cell for i, cell in enumerate(row.cells) if cell and i >= first}
    name = "" if corner is None else row.cell(corner)
    if len(cells) < 2:
        return None
    span, room = range(min(cells), max(cells) + 1), [i for i in body.numeric if i >= min(cells)]
    is_sparse = len(cells) <= MAX_MERGED_FILL * len(span) or len(span) == len(cells) + 1 == 3
    if is_sparse and may_be_merged and mostly_text(cells.values()) and not body.is_text(span[0]):
        return LabelRow(name, _unmerged(cells, body), merged=True)
    covers_block = 2 * sum(i in span for i in room) > len(room) and 2 * len(cells) >= len(span)
    return LabelRow(name, cells) if covers_block or row.line > header.line else None


def _naming_row(
    found: dict[int, LabelRow], rows: dict[int, Row], body: _Body, request: Request
) -> int:
    """The line whose labels are the columns' names: the sheet's, or else distinct ones."""
    first = median_high(min(row.cells) for row in found.values())
    blocks = {line: {c for i, c in row.cells.items() if i >= first} for line, row in found.items()}
    most = max(map(len, blocks.values()))

    def merit(line: int) -> tuple[int, ...]:
        row = rows[line]
        return (
            _listed(row, request),
            len(request.known_features.intersection(row.cells)),
            len(blocks[line]) >= DISTINCT_SHARE * most,
            body.names_ids(row),
            mostly_text(found[line].cells.values()),
            body.described(row),
        )

    return max(found, key=merit)


def _two_names(header: Row, first: int) -> tuple[str, str]:
    """What the cell before the block calls the header's own row, and its column."""
    corner = header.cell(first - 1) if first else ""
    if len(parts := re.split(r"\s{2,}", corner)) > 1:
        return parts[0], parts[-1]
    is_alone = not any(header.cells[: max(0, first - 1)]) and column_key(corner) not in _ID_KEYS
    return (corner, "") if is_alone else ("", corner)


def _with_labels(top: list[Row], header: Row, body: _Body, request: Request) -> Layout:
    """Combine the rows at the `top`: one names the block's columns, and one the others."""
    found: dict[int, LabelRow] = {}
    for row in reversed(top):
        adjoins = row.line < header.line and row.line + 1 in {header.line, *found}
        if row is not header and (label := _label_row(row, header, body, adjoins)):
            found[row.line] = label
    first = median_high([min(label.cells) for label in found.values()] or [0])
    # A title may be as wide as a small block, but does not start where its labels do.
    agreed = sum(min(label.cells) == first for label in found.values()) > 1
    for line in [line for line, label in found.items() if agreed and min(label.cells) < first]:
        if line < header.line and not body.names_ids(next(r for r in top if r.line == line)):
            del found[line]
    rows, names = {row.line: row for row in top}, header.cells[: header.extent]
    titles = [row for row in top if row.line not in found and row is not header]
    line = header.line
    if found:
        # The header's own cells are labels only over the block.
        last = max(max(label.cells) for label in found.values())
        own = {i: cell for i, cell in enumerate(header.cells) if cell and first <= i <= last}
        of_row, of_column = _two_names(header, first)
        if 2 * len(own) > last - first:
            found[line] = LabelRow(of_row, own)
        found = dict(sorted(found.items()))
        line = _naming_row(found, rows, body, request)
        naming = found.pop(line).cells
        if line != header.line:
            names += [""] * (max(naming) + 1 - len(names))
            names[:first] = [*names[: first - 1], of_column][:first]
            names = [
                name or rows[line].cell(i) if body.is_text(i) else naming.get(i, name)
                for i, name in enumerate(names)
            ]
    called = distinct(label.name or f"line {line}" for line, label in found.items())
    labels = [label._replace(name=name) for label, name in zip(found.values(), called, strict=True)]
    return Layout(line, names, labels, [], titles)


def find_layout(rows: Sequence[Row], first: int, request: Request) -> Layout:
    """Read the top of a table, whose `first` row of full width is known."""
    lower = rows[max(first + 1, len(rows) // 2) :]
    # A remark under the table says nothing of its columns.
    lower = [row for row in lower if sum(map(bool, row.cells[:PROBED_COLUMNS])) > 1][-PROBED_ROWS:]
    if not lower or len((body := _Body(lower)).numeric) < 2:
        header = rows[first]
        names = header.cells[: header.extent]
        return Layout(header.line, names, [], list(rows[first + 1 :]), list(rows[:first]))
    first = _first_over_block(rows, first, body)
    # The header of Parquet or of an R object is no row of the file, and cannot give way to one.
    last = _last_header_row(rows, first, body, request) if rows[first].line else first
    below, values = _labels_below(rows[last + 1 :], body)
    above = [row for row in rows[:last] if not row.cells[0].startswith("#")]
    top = [*above, rows[last], *below]
    return _with_labels(top, rows[last], body, request)._replace(rows=values)
