"""Recognising a file by its content."""

import re
from functools import partial
from pathlib import Path

from hdmc.readers.formats import containers, geo, microbiome, molecules, rnaseq
from hdmc.readers.formats.containers.unread import refuse_unread
from hdmc.readers.formats.gct import read_gct
from hdmc.readers.formats.plain import read_plain
from hdmc.readers.grids.cells import is_number
from hdmc.readers.grids.grid import Grid, Row
from hdmc.readers.grids.packing import unpacked_start
from hdmc.readers.grids.parquet import ParquetGrid, parquet_parts
from hdmc.readers.grids.text import TextGrid
from hdmc.readers.grids.workbook import Merit, WorkbookGrid
from hdmc.readers.header import Header, find_header
from hdmc.readers.joining.matrices import read_several
from hdmc.readers.joining.sample_files import read_found, recognised
from hdmc.readers.recognition import ByBytes, ByFiles, ByHeader, ByOpening, Format
from hdmc.readers.source import Request, Source, explained
from hdmc.readers.transcripts import corrected

FORMATS: list[Format] = [
    *geo.FORMATS,
    ByOpening(r"#1\.[23]$", read_gct),
    *rnaseq.FORMATS,
    *molecules.FORMATS,
    *microbiome.FORMATS,
    # Last, as h5ad takes any HDF5 file that no other reader has claimed.
    *containers.FORMATS,
]
# How the containers start
PARQUET = rb"PAR1[\x00-\x08\x15]"
WORKBOOK = rb"PK\x03\x04|\xd0\xcf\x11\xe0"
# An .rda's own line, or the format and version with which an .rds starts
R_DATA = rb"RD[XAB][23]\n|X\n\x00{3}[\x02\x03]|B\n[\x02\x03]\x00{3}|A\r?\n[23]\r?\n\d{6}\r?\n"
# The bytes that a pattern can see
START_BYTES = 4096
# A long table, or one with many annotations, still has more than this share of numbers.
MIN_NUMERIC_SHARE = 0.1
MIN_FEATURES_ON_WORKSHEET = 10


def open_grid(
    path: Path,
    scratch: Path,
    *,
    delimiter: str | None = None,
    encoding: str | None = None,
    worksheet: str | None = None,
    is_matrix: bool = False,
    merit: Merit = lambda title, rows: (),
) -> Grid:
    """Open a table in any container. `is_matrix` helps to choose among an R file's objects."""
    if path.is_dir() and (parts := parquet_parts(path)):
        return ParquetGrid(path, scratch, parts)
    start = unpacked_start(path, START_BYTES)
    if re.match(PARQUET, start):
        return ParquetGrid(path, scratch, [path])
    if re.match(WORKBOOK, start):
        return WorkbookGrid(path, worksheet, merit)
    if re.match(R_DATA, start):
        from hdmc.readers.grids.r_table import RGrid  # few runs need it

        return RGrid(path, worksheet, is_matrix)
    refuse_unread(path, start)
    return TextGrid(path, delimiter, encoding)


def _holds_matrix(request: Request, title: str, rows: list[Row]) -> tuple[bool, ...]:
    """Whether a worksheet is of numbers, names the sheet's samples, and holds what was measured."""
    probed = rows[len(rows) // 2 :][:20]
    lower = [cell for row in probed for cell in row.cells[:200] if cell]
    numbers = list(filter(is_number, lower))
    is_numeric = len(numbers) > MIN_NUMERIC_SHARE * len(lower) and len(set(numbers)) > 2
    names = {cell for row in rows[:100] for cell in row.cells if not is_number(cell)}
    names |= {cell for row in rows for cell in row.cells[:30] if not is_number(cell)}
    found, listed = request.matches(names)
    # A sample sheet names the samples too, and has a few numbers for each.
    n_values = len(numbers) * len(rows) // max(1, len(probed))
    has_samples = 2 * found > listed and n_values >= MIN_FEATURES_ON_WORKSHEET * listed
    return is_numeric, has_samples, not re.match(molecules.DERIVED_WORKSHEETS, title)


def _supplied_header(grid: Grid, request: Request) -> Header | None:
    """One new sample's file may start with a feature of the run. It is named after the file."""
    cells = grid.head[0].cells[: grid.head[0].extent] if grid.head else []
    if [*map(is_number, cells[1:])] not in ([True], [False, True]):
        return None
    names = [*["feature", "symbol"][: len(cells) - 1], grid.path.name.split(".")[0]]
    return Header(grid, 0, names, grid.head) if cells[0] in request.known_features else None


def _read_table(request: Request) -> Source:
    settings = request.settings
    grid = open_grid(
        request.path,
        request.scratch,
        delimiter=settings.delimiter,
        encoding=settings.encoding,
        worksheet=settings.worksheet,
        is_matrix=True,
        merit=partial(_holds_matrix, request),
    )
    if experiment := getattr(grid, "experiment", None):  # only an R file holds one
        from hdmc.readers.formats.containers.bioconductor import read_experiment

        return read_experiment(grid, experiment, request)
    for opening in (known for known in FORMATS if isinstance(known, ByOpening)):
        if opening.matches(grid) and (source := opening.read(grid, request)):
            return source
    if header := _supplied_header(grid, request):
        return read_plain(header, request)
    header = find_header(grid, request)
    tables = [known for known in FORMATS if isinstance(known, ByHeader)]
    for table in tables if settings.orientation in ("auto", "features") else ():
        if table.matches(header) and (source := table.read(header, request)):
            return source
    with explained(header.reading()):
        return read_plain(header, request)


def _read_folder(request: Request) -> Source:
    for folder in (known for known in FORMATS if isinstance(known, ByFiles)):
        if files := folder.matches(request.path):
            return folder.read(files, request)
    if parquet_parts(request.path):
        return _read_table(request)
    return read_found(recognised(request.path, request), request)


def _read_one(request: Request) -> Source:
    if request.path.is_dir():
        return _read_folder(request)
    start = unpacked_start(request.path, START_BYTES)
    for file in (known for known in FORMATS if isinstance(known, ByBytes)):
        if file.matches(start) and (source := file.read(request)):
            return source
    return _read_table(request)


def open_matrix(request: Request) -> Source:
    if len(request.settings.matrices) > 1:
        return read_several(request, open_matrix)
    return corrected(_read_one(request), request)
