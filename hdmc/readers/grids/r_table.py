"""A matrix or a data frame from R, seen as a header row over typed columns."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from hdmc.readers.grids.grid import Chunk, Grid, Row, Selection
from hdmc.readers.grids.r_objects import ANY_EXPORT, Experiment, RObject, Unreadable, read_objects
from hdmc.readers.names import find_column
from hdmc.schemas.messages import listing
from hdmc_core import InputError
from hdmc_core.blockwise import slab_rows

# Cells turned to text at a time
_TEXT_CELLS = 100_000
# Row names that pass this multiple of the number of rows are ids, such as ear tags or Entrez's.
MAX_LEFTOVER = 10


def texts(column: np.ndarray) -> list[str]:
    if column.dtype == object:
        return list(column)
    return ["" if math.isnan(x) else repr(x).removesuffix(".0") for x in column.tolist()]


def _is_numeric(table: RObject) -> bool:
    """Whether a table is more like a matrix than a sample sheet: two thirds of it are numbers."""
    return 3 * sum(column.dtype == float for column in table.columns) >= 2 * len(table.columns)


def _choose(
    path: Path,
    objects: dict[str, RObject | Experiment | Unreadable],
    wanted: str | None,
    is_matrix: bool,
) -> str:
    """Name the object that is asked for or, failing that, the only one that can be meant."""
    if len(objects) == 1 and (not wanted or "" in objects):
        return next(iter(objects))
    if wanted:
        if (name := find_column(wanted, list(objects))) is None:
            raise InputError(f"{path}: no object '{wanted}'. It has {listing(objects, 30)}.")
        return name
    whole = [name for name, other in objects.items() if isinstance(other, Experiment)]
    tables = {name: table for name, table in objects.items() if isinstance(table, RObject)}
    fitting = [name for name, table in tables.items() if _is_numeric(table) == is_matrix]
    if len(candidates := fitting or whole) == 1:
        return candidates[0]
    if objects and not tables and not whole:
        # The error is then of the first that has its own way to export.
        exports = {name: o.advice for name, o in objects.items() if isinstance(o, Unreadable)}
        return min(exports, key=lambda name: exports[name] == ANY_EXPORT)
    described = [
        f"'{name}' ({other.what if isinstance(other, Unreadable) else f'a {other.kind}'})"
        for name, other in objects.items()
    ]
    advice = "Name the matrix with --worksheet" if is_matrix else "Save the sample sheet by itself"
    raise InputError(
        f"{path}: this R file holds {', '.join(described[:30]) or 'nothing'}. {advice}."
    )


def _has_leftover_numbers(table: RObject) -> bool:
    """Whether the row names are only the numbers that subsetting leaves beside a column of ids."""
    rows, first = table.row_names, table.columns[0]
    if rows is None or rows.dtype != float or not rows.max() <= MAX_LEFTOVER * len(rows):
        return False
    return bool(first.dtype == object and len(set(first)) == len(first))


class RGrid(Grid):
    """`wanted` names one of several objects. `is_matrix` is false for a sample sheet.

    Of an `experiment`, the grid shows the first assay, or the samples.
    """

    def __init__(self, path: Path, wanted: str | None, is_matrix: bool) -> None:
        super().__init__(path)
        objects = read_objects(path)
        name = _choose(path, objects, wanted, is_matrix)
        table: RObject | Experiment | Unreadable | None = objects[name]
        if isinstance(table, Unreadable):
            raise InputError(
                f"{path}: this R file holds {table.what}, which is not read. In R, {table.advice}."
            )
        self.experiment = table if isinstance(table, Experiment) else None
        if isinstance(table, Experiment):
            table = next(iter(table.assays.values())) if is_matrix else table.samples
        if not table or not table.columns or not len(table.columns[0]):
            raise InputError(f"{path}: the R object holds no data.")
        if table.names is None and table.row_names is None:
            raise InputError(
                f"{path}: the R matrix has no row or column names, so its samples cannot be told "
                "apart. In R, set colnames() and rownames(), and save it again."
            )
        if len(objects) > 1:
            self.note(f"Read the object '{name}' of {path.name}, out of {listing(objects)}.")
        self.format = f"R {table.kind}"
        self._names, self._columns = self._with_ids(table, is_matrix)
        self.read_head()

    def _with_ids(self, table: RObject, is_matrix: bool) -> tuple[list[str], list[np.ndarray]]:
        """Put the row names first, and number a matrix's unnamed side as `write.csv` would."""
        names = table.names or [f"V{i + 1}" for i in range(len(table.columns))]
        ids = table.row_names
        if table.kind == "matrix" and (ids is None or table.names is None):
            side = "rows" if ids is None else "columns"
            self.note(f"The {side} of {self.path.name} have no names, so they were numbered.")
            ids = np.arange(1.0, len(table.columns[0]) + 1) if ids is None else ids
        elif is_matrix and _has_leftover_numbers(table):
            self.note(f"The row numbers of {self.path.name} were left out: '{names[0]}' has ids.")
            ids = None
        return (names, table.columns) if ids is None else (["", *names], [ids, *table.columns])

    def estimated_rows(self) -> int:
        return len(self._columns[0])

    def _runs(self, cells: int) -> Iterator[slice]:
        step = max(1, cells // len(self._columns))
        return (slice(start, start + step) for start in range(0, self.estimated_rows(), step))

    def rows(self) -> Iterator[Row]:
        yield Row(0, self._names)
        for run in self._runs(_TEXT_CELLS):
            columns = (texts(column[run]) for column in self._columns)
            for line, cells in enumerate(zip(*columns, strict=True), run.start + 1):
                yield Row(line, list(cells))

    def chunks(self, selection: Selection) -> Iterator[Chunk]:
        is_whole = selection.after == 0 and not selection.skip
        if not is_whole or any(self._columns[i].dtype == object for i in selection.numbers):
            yield from self.parse(self.rows(), selection)
            return
        for run in self._runs(slab_rows(len(self._columns)) * len(self._columns)):
            values = np.array([self._columns[i][run] for i in selection.numbers]).T
            text = {j: texts(self._columns[i][run]) for j, i in enumerate(selection.text)}
            yield Chunk(pd.DataFrame(text, pd.RangeIndex(len(values)), dtype=str), values)
