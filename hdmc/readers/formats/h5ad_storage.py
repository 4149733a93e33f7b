"""How an h5ad file stores its tables and matrices in HDF5."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from hdmc.readers.grids.cells import clean
from hdmc.readers.grids.spool import Spool
from hdmc.readers.single_cell.evidence import Glimpse
from hdmc.readers.single_cell.sums import Entries
from hdmc.storage.failures import raise_if_machine_failed
from hdmc_core import InputError
from hdmc_core.blockwise import spans_of

# Values read at a time. With their positions and copies, they take about 60 MB.
ENTRIES_AT_ONCE = 1_000_000
# A glimpse is of this many runs of values, spread over the matrix, and each is this long.
GLIMPSE_RUNS = 20
GLIMPSE_LENGTH = 5_000
# HDF5's registered numbers for the compressions that need a plug-in
_PLUG_INS = {32015: "zstd", 32001: "Blosc", 32026: "Blosc2", 32004: "LZ4", 307: "bzip2"}
_DAMAGE = (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError, OverflowError)


def _missing_compression(name: str, node: Any) -> str | None:
    if isinstance(node, h5py.Dataset):
        properties = node.id.get_create_plist()
        for position in range(properties.get_nfilters()):
            number = properties.get_filter(position)[0]
            if not h5py.h5z.filter_avail(number):
                return f"{name} is compressed with {_PLUG_INS.get(number, f'filter {number}')}"
    return None


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Open the file. Damage is the user's to mend; a fault of the machine stays an `OSError`."""
    try:
        # Through a Python file, a failed read keeps its errno, which HDF5 would only print.
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            try:
                yield file
            except OSError as error:
                raise_if_machine_failed(error)
                if found := file.visititems(_missing_compression):
                    raise InputError(
                        f"{path}: {found}, which cannot be read. Write it again with gzip: "
                        "adata.write_h5ad(path, compression='gzip')."
                    ) from None
                raise
    except InputError:
        raise
    except (*_DAMAGE, SystemError) as error:
        raise_if_machine_failed(error)
        raise InputError(
            f"{path}: not a readable h5ad or 10x file ({error}). Write it again."
        ) from None


def _texts(node: Any) -> list[str]:
    if isinstance(node, h5py.Dataset):
        if "categories" in node.attrs:  # as anndata before 0.8 wrote it
            return [[*_texts(node.file[node.attrs["categories"]]), ""][code] for code in node[:]]
        return [clean(v.decode() if isinstance(v, bytes) else str(v)) for v in node[:]]
    if "codes" in node:
        categories = [*_texts(node["categories"]), ""]
        return [categories[code] for code in node["codes"][:]]
    cells = zip(_texts(node["values"]), node["mask"][:], strict=True)
    return ["" if gap else text for text, gap in cells]


def read_frame(group: Any) -> tuple[list[str], pd.DataFrame]:
    """Read `obs` or `var`: its ids, and its columns as text."""
    ids = _texts(group[group.attrs["_index"]])
    columns = {name: _texts(group[name]) for name in group.attrs["column-order"]}
    return ids, pd.DataFrame(columns, range(len(ids)))


def _compressed(node: Any, start: int, stop: int, width: int) -> np.ndarray:
    """Some rows of a CSR matrix, which are also columns of a CSC matrix."""
    pointers = node["indptr"][start : stop + 1]
    span = slice(pointers[0], pointers[-1])
    parts = node["data"][span].astype(float), node["indices"][span], pointers - pointers[0]
    matrix = sparse.csr_array(parts, shape=(len(pointers) - 1, width))
    matrix.check_format()
    return matrix.toarray()


def shape_of(node: Any) -> tuple[int, int]:
    """Return a matrix's numbers of rows and of features."""
    rows, features = node.shape if isinstance(node, h5py.Dataset) else node.attrs["shape"]
    return int(rows), int(features)


def _is_by_feature(node: Any) -> bool:
    return not isinstance(node, h5py.Dataset) and node.attrs["encoding-type"] == "csc_matrix"


def read_slabs(node: Any, scratch: Path) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield each run of features, and its values as features × samples."""
    n_samples, n_features = shape_of(node)
    is_dense = isinstance(node, h5py.Dataset)
    if _is_by_feature(node):
        for rows in spans_of(n_features, n_samples):
            yield rows, _compressed(node, rows.start, rows.stop, n_samples)
        return
    spool, step = Spool(scratch, n_features), max(1, 4_000_000 // n_features)
    for start in range(0, n_samples, step):
        stop = start + step
        spool.add(node[start:stop] if is_dense else _compressed(node, start, stop, n_features))
    yield from spool.slabs()


def _dense_entries(node: h5py.Dataset, band: range) -> Iterator[Entries]:
    step = max(1, ENTRIES_AT_ONCE // len(band))
    if node.chunks:
        # Whole chunks, so that none is unpacked twice
        step = max(1, step // node.chunks[0]) * node.chunks[0]
    width = max(1, ENTRIES_AT_ONCE // step)
    for top in range(0, len(node), step):
        for left in range(band.start, band.stop, width):
            tile = node[top : top + step, left : min(left + width, band.stop)]
            cells, features = np.nonzero(tile)
            yield Entries(cells + top, features + left, tile[cells, features])


def read_entries(node: Any, band: range) -> Iterator[Entries]:
    """Yield the stored values of a band of features, and of others where they lie among them."""
    if isinstance(node, h5py.Dataset):
        yield from _dense_entries(node, band)
        return
    by_feature = _is_by_feature(node)
    n_lines, line_length = shape_of(node)[::-1] if by_feature else shape_of(node)
    pointers, data, indices = node["indptr"][:].astype(np.int64), node["data"], node["indices"]
    is_sound = len(pointers) == n_lines + 1 and pointers[0] == 0 and (np.diff(pointers) >= 0).all()
    if not is_sound or pointers[-1] > min(len(data), len(indices)):
        raise ValueError("the sparse matrix's pointers do not fit its values")
    first, last = pointers[[band.start, band.stop] if by_feature else [0, -1]]
    for start in range(first, last, ENTRIES_AT_ONCE):
        stop = min(start + ENTRIES_AT_ONCE, last)
        lines = np.repeat(np.arange(n_lines), np.diff(pointers.clip(start, stop)))
        places = indices[start:stop]
        if places.min() < 0 or places.max() >= line_length:
            raise ValueError("an index lies outside the sparse matrix")
        cells, features = (places, lines) if by_feature else (lines, places)
        yield Entries(cells, features, data[start:stop])


def glimpse(node: Any) -> Glimpse:
    """Read a spread of a matrix's values."""
    n_rows, n_features = shape_of(node)
    if isinstance(node, h5py.Dataset):
        rows = np.unique(np.linspace(0, n_rows - 1, GLIMPSE_RUNS).astype(int))
        values, stored_share = node[rows].ravel(), 1.0
    else:
        data = node["data"]
        starts = range(0, len(data), max(GLIMPSE_LENGTH, len(data) // GLIMPSE_RUNS))
        values = np.concatenate([[], *(data[start : start + GLIMPSE_LENGTH] for start in starts)])
        stored_share = len(data) / (n_rows * n_features)
    filled = values[values != 0].astype(float)
    return Glimpse(filled, 1 - stored_share * len(filled) / max(1, len(values)))
