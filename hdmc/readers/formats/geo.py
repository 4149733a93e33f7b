"""A GEO series matrix: sample descriptions in `!Sample_` lines, and then the table."""

import pandas as pd

from hdmc.readers.grids.grid import HEAD_ROWS, Grid, Row
from hdmc.readers.grids.packing import layers_of
from hdmc.readers.header import Header, features_as_rows
from hdmc.readers.names import distinct
from hdmc.readers.recognition import ByOpening, Format
from hdmc.readers.source import Request, Source
from hdmc_core import InputError


def _labels(descriptions: list[Row], n_samples: int) -> pd.DataFrame:
    """Each characteristic is `name: value`, and samples need not list them in the same order."""
    columns: dict[str, list[str]] = {}
    for row in descriptions:
        field = row.cells[0].removeprefix("!Sample_")
        for sample, cell in enumerate(row.cells[1 : n_samples + 1]):
            name, colon, value = cell.partition(":")
            if field.startswith("characteristics") and colon:
                name = name.strip() + ("" if field.endswith("ch1") else " (ch2)")
            elif field in ("title", "source_name_ch1") or field.startswith("characteristics"):
                name, value = field.removesuffix("_ch1"), cell
            else:
                continue
            if cell:
                taken = [known for known, values in columns.items() if values[sample]]
                name = distinct([name], taken)[0]
                columns.setdefault(name, [""] * n_samples)[sample] = value.strip()
    return pd.DataFrame(columns, range(n_samples))


def _check_end(grid: Grid) -> None:
    """Plain text has no checksum to show that a download stopped early."""
    with grid.path.open("rb") as file:
        file.seek(max(0, grid.path.stat().st_size - (1 << 16)))
        if b"!series_matrix_table_end" not in file.read().replace(b"\0", b"").lower():
            raise InputError(
                f"{grid.path}: the last line, '!series_matrix_table_end', is missing, so the file "
                "may be cut short. Download it again or, if you shortened it, add that line."
            )


def read_geo(grid: Grid, request: Request) -> Source:
    descriptions: list[Row] = []
    table: list[Row] = []
    for row in grid.cleaned_rows():
        if row.cell(0).startswith("!Sample_"):
            descriptions.append(row)
        elif row.cell(0).endswith("_table_begin") and grid.delimiter and not layers_of(grid.path):
            _check_end(grid)
        elif row.cell(0).upper() == "ID_REF" or (table and row.cells[0][:1] != "!"):
            table.append(row)
        if len(table) >= HEAD_ROWS:
            break
    if len(table) < 2:
        raise InputError(
            f"{grid.path}: this GEO series matrix has no data table. GEO keeps RNA-seq counts in "
            "the series' supplementary files: download those, and give them with a sample sheet."
        )
    grid.head = table
    header = Header.below(grid, 0)
    numbers = list(range(1, len(header.names)))
    labels = _labels(descriptions, len(numbers))
    return features_as_rows(
        header, request, text=[0], numbers=numbers, format="GEO series matrix", labels=labels
    )


FORMATS: list[Format] = [ByOpening("!(Series|Sample)_", read_geo)]
