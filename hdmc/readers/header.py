"""Finding the table in a grid, and reading it once its columns are known."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import pandas as pd

from hdmc.readers.grids.cells import NumberStyle, detect_style, is_number, mostly_text
from hdmc.readers.grids.grid import ChunkReader, Grid, Row, Selection
from hdmc.readers.grids.spool import Spool
from hdmc.readers.layout import LabelRow, find_layout, with_row_names
from hdmc.readers.names import column_key, distinct, find_column, is_row_counter
from hdmc.readers.screening.controls import control_reasons
from hdmc.readers.source import (
    FEATURES_AS_ROWS,
    READ_AS,
    SAMPLES_AS_ROWS,
    Kind,
    Request,
    Slab,
    SlabReader,
    Source,
    explained,
)
from hdmc.schemas.messages import listing
from hdmc_core import InputError, Note
from hdmc_core.blockwise import check_limits


@dataclass
class Header:
    """A header on line `line`, and the rows of values in the grid's head.

    `labels` are other rows that say something of the columns. `missing` has any words of the
    producer's own for a missing value.
    """

    grid: Grid
    line: int
    names: list[str]
    rows: list[Row]
    notes: list[Note] = field(default_factory=list)
    labels: list[LabelRow] = field(default_factory=list)
    missing: frozenset[str] = frozenset()

    @classmethod
    def below(cls, grid: Grid, position: int) -> Header:
        header = grid.head[position]
        return cls(grid, header.line, header.cells[: header.extent], grid.head[position + 1 :])

    @cached_property
    def keys(self) -> list[str]:
        """Only the ends of a very wide header can hold anything but features."""
        middle, names = range(1000, len(self.names) - 1000), enumerate(self.names)
        return [name.casefold() if i in middle else column_key(name) for i, name in names]

    def note(self, message: str) -> None:
        self.notes.append(Note("info", message))

    def column(self, index: int) -> list[str]:
        return [row.cell(index) for row in self.rows]

    def names_of(self, columns: Iterable[int]) -> list[str]:
        return [self.names[i] for i in columns]

    def named(self, columns: Iterable[int]) -> str:
        """These columns' names, for a message."""
        return listing(self.names_of(columns))

    def counts_rows(self, index: int) -> bool:
        return is_row_counter(self.names[index], self.column(index))

    def is_text(self, index: int) -> bool:
        ends = self.rows[0].cell(index), self.rows[-1].cell(index)
        return not all(map(is_number, ends)) and mostly_text(self.column(index))

    def find(self, *keys: str) -> list[int]:
        return [i for i, key in enumerate(self.keys) if key in keys]

    def find_in_order(self, *keys: str) -> list[int]:
        """The same columns as `find` gives, but in the order of the keys: the best first."""
        return [column for key in keys for column in self.find(key)]

    def labels_of(self, columns: Sequence[int]) -> pd.DataFrame:
        """What the rows of labels say of these columns, with a row for each column."""
        said = {row.name: [row.cells.get(i, "") for i in columns] for row in self.labels}
        said = {name: cells for name, cells in said.items() if any(cells)}
        return pd.DataFrame(said, pd.RangeIndex(len(columns)), dtype=str)

    def reading(
        self,
        rows_are: str = "",
        ids: int | None = None,
        text: Sequence[int] = (),
        numbers: Sequence[int] = (),
    ) -> str:
        """Show how the table was understood, with the options that correct each part."""
        if rows_are == "samples":
            roles = "--id-column", "Labels", "Features", "--exclude"
        else:
            roles = "--feature-column", "Annotations", "Values", "--samples, --layer or --exclude"
        id_option, beside, values, options = roles

        def named(columns: Sequence[int]) -> str:
            return listing([self.names[i] or f"column {i + 1}" for i in columns], 4) or "none"

        splitting = "--worksheet" if self.grid.worksheet else "--delimiter"
        lines = [f"Header: line {self.line} ({splitting}; or delete the lines above the right one)"]
        lines = lines if self.line else []  # R and Parquet name their own columns
        if rows_are:
            lines += [
                f"Rows: {rows_are} (--orientation features, samples or long)",
                f"Ids: {named([] if ids is None else [ids])} ({id_option})",
                f"{beside}: {named([i for i in text if i != ids])}",
                f"{values}: {named(numbers)} ({options})",
            ]
        return "\n  ".join([f"{self.grid.top(self.line)}\n{READ_AS}", *lines])

    def feature_column(self, request: Request) -> int | None:
        """The column that --feature-column names, if it was given."""
        if not (wanted := request.settings.feature_column):
            return None
        if (name := find_column(wanted, self.names)) is None:
            raise InputError(
                f"{self.grid.place}, line {self.line}: --feature-column is '{wanted}', but the "
                f"columns are {listing(self.names, 20)}. Give one of these."
            )
        return self.names.index(name)

    def split(self, text: list[int], request: Request) -> tuple[list[int], list[int]]:
        """A format's own `text` columns with any that the user added, and the samples' columns."""
        rest = [i for i in range(len(self.names)) if i not in text]
        worded = filter(self.is_text, rest if self.rows else ())
        added = [i for i in worded if not request.knows(self.names[i])]
        if added:
            self.note(f"The columns {self.named(added)} were read as annotations.")
        return text + added, [i for i in rest if i not in added]

    def select(
        self, text: list[int], numbers: list[int], request: Request, ragged: bool = False
    ) -> Selection:
        if not numbers or not self.rows:
            raise InputError(
                f"{self.grid.place}: found no numbers under the header on line {self.line}. "
                f"Read as {self.grid.format}; if that is wrong, give --delimiter."
            )
        grid, decimal = self.grid, request.settings.decimal
        style = NumberStyle(decimal or ".", grouped=False)
        step = 1 + len(numbers) * len(self.rows) // 2000
        cells = [row.cell(i) for n, row in enumerate(self.rows) for i in numbers[n % step :: step]]
        # A workbook's numbers have a decimal point, unless they were stored as text.
        if grid.delimiter or any("," in cell and is_number(cell) for cell in cells):
            style = detect_style(cells, grid.delimiter, decimal, grid.path)
        surprising = style.decimal == "," or grid.delimiter == ";"
        marked = any(style.decimal in self.rows[0].cell(i) for i in numbers)
        if surprising and marked and not decimal:
            marks = "Commas" if style.decimal == "," else "Dots"
            self.note(f"{marks} in numbers were read as decimal marks.")
        below = frozenset(row.line for row in grid.head if row.line > self.line)
        skip, style = below - {row.line for row in self.rows}, replace(style, missing=self.missing)
        return Selection(self.names, text, numbers, self.line, style, skip, ragged)


def header_position(rows: Sequence[Row]) -> int:
    """The first row that is as wide as the table. Titles and comments above it are narrower."""
    extents = Counter(row.extent for row in rows if not row.cells[0].startswith("# "))
    common = [extent for extent, count in extents.items() if 4 * count >= max(extents.values())]
    width = max(common, default=0)
    for position, row in enumerate(rows[:-1]):
        filled = 1 + sum(map(bool, row.cells[1:]))  # the ids need no name
        if row.cells[0].startswith("# ") or row.extent < width - 1 or filled < max(2, width / 2):
            continue
        below = rows[position + 1]
        is_title = row.extent < below.extent <= 4 and not any(map(is_number, below.cells))
        if not (is_title and any(map(is_number, rows[-1].cells[1:]))):
            return position
    return 0


def find_header(grid: Grid, request: Request) -> Header:
    position, notes = header_position(grid.head), list[Note]()
    layout = find_layout(with_row_names(grid, position, notes), position, request)
    header = Header(grid, layout.line, layout.names, layout.rows, notes, layout.labels)
    if titles := [row for row in layout.titles if not row.cells[0].startswith("#")]:
        where = f"near the header on line {layout.line} of {grid.path.name}"
        header.note(f"Skipped {len(titles)} line(s) of titles or remarks {where}.")
    return header


def _other_id_column(header: Header, request: Request, text: list[int]) -> int | None:
    """The column to take ids from in place of `text[0]`: the user's, or that of an earlier run."""

    def known(column: int) -> int:
        return len(request.known_features.intersection(header.column(column)))

    column = header.feature_column(request)
    if column is None and request.known_features and text and not known(text[0]):
        # Among measurements, any whole number would pass for an id.
        column = max([*text, *filter(header.is_text, range(len(header.names)))], key=known)
    return None if [column] == text[:1] else column


def _with_ids(slab: Slab, ids: pd.Series, former: str, keep_all: bool) -> Slab:
    """Give a slab other ids. Its own become the annotation `former`, and still mark controls."""
    features = slab.features
    reasons = features.get("reason", pd.Series("", features.index))
    if not keep_all:
        reasons = reasons.mask(reasons == "", control_reasons(features["feature"]))
    kept = {distinct([former or "row name"], [*features, "kept", "reason"])[0]: features["feature"]}
    return Slab(features.assign(**kept, feature=ids, reason=reasons), slab.values)


def features_as_rows(
    header: Header,
    request: Request,
    *,
    text: list[int],
    numbers: list[int] | None = None,
    format: str | None = None,
    kind: Kind = "",
    labels: pd.DataFrame | None = None,
    samples: list[str] | None = None,
    ragged: bool = False,
    finish: Callable[[Slab], Slab] | None = None,
) -> Source:
    """`text` are the id column and then the annotations; `numbers` are the samples.

    Without `numbers`, the other columns are the samples, but for any of text. `finish` may keep a
    tally, so with it the table is not read in pieces.
    """
    grid = header.grid
    if numbers is None:
        text, numbers = header.split(text, request)
    if labels is None:
        labels = header.labels_of(numbers)
        if len(labels.columns):
            header.note(f"The rows {listing(labels.columns)} were read as labels of the samples.")
    samples = samples or header.names_of(numbers)
    other = _other_id_column(header, request, text)
    if other in numbers:
        place = numbers.index(other)
        numbers = numbers[:place] + numbers[place + 1 :]
        samples = samples[:place] + samples[place + 1 :]
        labels = labels.drop(labels.index[place]).reset_index(drop=True)
    if other is not None and not text:
        text, other = [other], None
    read = text if other is None or other in text else [*text, other]
    selection = header.select(read, numbers, request, ragged)
    if len(samples) == len(numbers) and (listed := request.listed(samples)):
        unlisted = (i for i, name in zip(numbers, samples, strict=True) if name not in listed)
        selection = replace(selection, unused=frozenset(unlisted))
    annotations = distinct(header.names_of(text[1:]), ["feature", "kept", "reason"])
    if unnamed := [i + 1 for i in numbers if not header.names[i]]:
        raise InputError(
            f"{grid.place}, line {header.line}: column {unnamed[0]} has values but no name. Name "
            "the sample, or delete the column."
        )

    former, keep_all = header.names[text[0]] if text else "", request.settings.keep_all

    def slabs(chunks: ChunkReader) -> Iterator[Slab]:
        for chunk in chunks():
            own = chunk.text.iloc[:, : len(text)]
            features = own if text else pd.DataFrame({0: [""] * len(chunk.values)})
            slab = Slab(features.set_axis(["feature", *annotations], axis=1), chunk.values)
            slab = finish(slab) if finish else slab
            if other is not None:
                slab = _with_ids(slab, chunk.text.iloc[:, read.index(other)], former, keep_all)
            yield slab

    def pieces() -> list[SlabReader]:
        return [] if finish else [partial(slabs, piece) for piece in grid.pieces(selection)]

    grid.notes += header.notes
    ids = text[0] if text and other is None else other
    return Source(
        format or grid.format,
        FEATURES_AS_ROWS,
        samples,
        labels,
        partial(slabs, partial(grid.chunks, selection)),
        grid.estimated_rows(),
        kind,
        grid.notes,
        pieces,
        reading=header.reading("features", ids, text, numbers),
    )


def samples_as_rows(
    header: Header,
    request: Request,
    *,
    text: list[int],
    numbers: list[int],
    ids: int | None,
    keep: Callable[[pd.DataFrame], pd.Series] | None = None,
    describe: Callable[[pd.DataFrame], pd.DataFrame] | None = None,
) -> Source:
    """`text` are the labels, and among them the samples' `ids`; `numbers` are the features.

    Without `ids`, the samples are numbered. `keep` says from their labels which rows are samples,
    and `describe` completes the table of features.
    """
    grid = header.grid
    check_limits(n_features=len(numbers))
    selection = header.select(text, numbers, request)
    spool, parts = Spool(request.scratch, len(numbers)), []
    columns = distinct(header.names_of(text))
    reading = header.reading("samples", ids, text, numbers)
    with explained(reading):
        for chunk in grid.chunks(selection):
            own = chunk.text.reindex(range(len(chunk.values))).set_axis(columns, axis=1)
            kept = keep(own).to_numpy(dtype=bool) if keep else slice(None)
            spool.add(chunk.values[kept])
            parts.append(own[kept])
            check_limits(n_samples=spool.n_samples)
    labels = pd.concat(parts, ignore_index=True).reindex(range(spool.n_samples))
    if ids is None:
        samples = [str(row) for row in range(1, spool.n_samples + 1)]
    else:
        samples = labels.pop(labels.columns[text.index(ids)]).tolist()
    features = header.labels_of(numbers)
    features.columns = distinct(features.columns, ["feature", "kept", "reason"])
    if annotations := list(features):
        header.note(f"The rows {listing(annotations)} were read as annotations of the features.")
    features.insert(0, "feature", header.names_of(numbers))
    features = describe(features) if describe else features

    def slabs() -> Iterator[Slab]:
        for rows, values in spool.slabs():
            yield Slab(features[rows], values)

    source = Source(grid.format, SAMPLES_AS_ROWS, samples, labels, slabs, len(numbers))
    return replace(source, notes=grid.notes + header.notes, reading=reading)
