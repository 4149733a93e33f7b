"""Recognising a file by its content."""

from collections.abc import Callable
from pathlib import Path

from hdmc.tasks.readers.formats.gct import read_gct
from hdmc.tasks.readers.formats.geo import read_geo
from hdmc.tasks.readers.formats.microbiome.biom_table import read_biom
from hdmc.tasks.readers.formats.molecules.protein_tables import read_diann, read_maxquant
from hdmc.tasks.readers.formats.plain import read_plain
from hdmc.tasks.readers.formats.rnaseq import read_featurecounts, read_salmon
from hdmc.tasks.readers.grids.decoding import first_bytes
from hdmc.tasks.readers.grids.grid import Grid
from hdmc.tasks.readers.grids.parquet import ParquetGrid
from hdmc.tasks.readers.grids.text import TextGrid
from hdmc.tasks.readers.grids.workbook import WorkbookGrid
from hdmc.tasks.readers.layout import Layout, find_layout
from hdmc.tasks.readers.source import Request, Source
from hdmc_core import InputError

# Each returns None for a table that is not in its format.
READERS: list[Callable[[Layout, Request], Source | None]] = [
    read_featurecounts,
    read_salmon,
    read_maxquant,
    read_diann,
    read_biom,
]
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as xlsx or CSV",
    b"BZh9": "compressed with bzip2. Unpack it, or use gzip",
    b"\xfd7zX": "compressed with xz. Unpack it, or use gzip",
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
    magic = first_bytes(path, 4)
    if magic in _UNSUPPORTED:
        raise InputError(f"{path}: this is {_UNSUPPORTED[magic]}.")
    if magic == b"PAR1":
        return ParquetGrid(path, scratch)
    if magic == b"PK\x03\x04":
        return WorkbookGrid(path, worksheet)
    return TextGrid(path, delimiter, encoding)


def open_matrix(request: Request) -> Source:
    config = request.config
    if first_bytes(request.path, 4) == b"\x89HDF":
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
    layout = find_layout(grid, request)
    for reader in READERS if config.orientation in ("auto", "features") else ():
        if source := reader(layout, request):
            return source
    return read_plain(layout, request)
