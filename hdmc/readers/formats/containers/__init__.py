"""Files and folders that hold a matrix of any kind, and those that are known but not read."""

from hdmc.readers.formats.containers.tenx import read_tenx
from hdmc.readers.grids.packing import require_unpacked
from hdmc.readers.recognition import HDF5, ByBytes, ByFiles, Format
from hdmc.readers.source import Request, Source


def _read_h5ad(request: Request) -> Source:
    from hdmc.readers.formats.h5ad import read_h5ad  # h5py is slow to import

    require_unpacked(request.path, "HDF5")
    return read_h5ad(request)


FORMATS: list[Format] = [
    ByFiles("10x Matrix Market", r".*\.mtx(\.(gz|bz2|xz))?", read_tenx),
    ByBytes("h5ad", HDF5, _read_h5ad),
]
