"""Recognising a file by its content."""

from pathlib import Path

from hdmc.tasks.readers.formats import microbiome, molecules, rnaseq
from hdmc.tasks.readers.formats.gct import read_gct
from hdmc.tasks.readers.formats.geo import read_geo
from hdmc.tasks.readers.formats.plain import read_plain
from hdmc.tasks.readers.grids.grid import Grid
from hdmc.tasks.readers.grids.packing import unpacked_start
from hdmc.tasks.readers.grids.parquet import ParquetGrid
from hdmc.tasks.readers.grids.text import TextGrid
from hdmc.tasks.readers.grids.workbook import WorkbookGrid
from hdmc.tasks.readers.layout import find_layout
from hdmc.tasks.readers.recognition import ByBytes, ByHeader, ByOpening, Format
from hdmc.tasks.readers.source import Request, Source
from hdmc_core import InputError

FORMATS: list[Format] = [*rnaseq.FORMATS, *molecules.FORMATS, *microbiome.FORMATS]
# The bytes that a `ByBytes` pattern can see
START_BYTES = 4096
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as xlsx or CSV",
    b"\x89HDF": "HDF5, which can only be the matrix, as h5ad",
}


def open_grid(
    path: Path,
    scratch: Path,
    *,
    delimiter: str | None = None,
    encoding: str | None = None,
    worksheet: str | None = None,
) -> Grid:
    magic = unpacked_start(path, 4)
    if magic in _UNSUPPORTED:
        raise InputError(f"{path}: this is {_UNSUPPORTED[magic]}.")
    if magic == b"PAR1":
        return ParquetGrid(path, scratch)
    if magic == b"PK\x03\x04":
        return WorkbookGrid(path, worksheet)
    return TextGrid(path, delimiter, encoding)


def open_matrix(request: Request) -> Source:
    if request.path.is_dir():
        from hdmc.tasks.readers.joining import read_folder  # it opens each file through here

        return read_folder(request)
    config, start = request.config, unpacked_start(request.path, START_BYTES)
    for file in FORMATS:
        if isinstance(file, ByBytes) and file.matches(start) and (source := file.read(request)):
            return source
    if unpacked_start(request.path, 4) == b"\x89HDF":
        from hdmc.tasks.readers.formats.h5ad import read_h5ad  # h5py is slow to import

        return read_h5ad(request)
    grid = open_grid(
        request.path,
        request.scratch,
        delimiter=config.delimiter,
        encoding=config.encoding,
        worksheet=config.worksheet,
    )
    # These two say themselves where their table starts.
    if source := read_geo(grid, request) or read_gct(grid, request):
        return source
    for opening in (known for known in FORMATS if isinstance(known, ByOpening)):
        if opening.matches(grid) and (source := opening.read(grid, request)):
            return source
    layout = find_layout(grid, request)
    tables = [known for known in FORMATS if isinstance(known, ByHeader)]
    for table in tables if config.orientation in ("auto", "features") else ():
        if table.matches(layout) and (source := table.read(layout, request)):
            return source
    return read_plain(layout, request)
