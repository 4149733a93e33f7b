"""Files and folders that hold a matrix of any kind, and those that are known but not read."""

from pathlib import Path

from hdmc.readers.grids.packing import require_unpacked
from hdmc.readers.recognition import HDF5, ByBytes, ByFiles, Format
from hdmc.readers.source import Request, Source


def _read_tenx(files: list[Path], request: Request) -> Source:
    # This brings all the code for single cells with it.
    from hdmc.readers.formats.containers.tenx import read_tenx

    return read_tenx(files, request)


def _read_hdf5(request: Request) -> Source:
    # h5py is slow to import.
    from hdmc.readers.formats.containers.tenx_hdf5 import read_tenx_hdf5
    from hdmc.readers.formats.h5ad import read_h5ad

    require_unpacked(request.path, "HDF5")
    return read_tenx_hdf5(request) or read_h5ad(request)


FORMATS: list[Format] = [ByFiles(r".*\.mtx(\.(gz|bz2|xz))?", _read_tenx), ByBytes(HDF5, _read_hdf5)]
