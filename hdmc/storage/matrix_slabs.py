"""Matrices in Parquet, one row per feature, written and read a slab at a time."""

from io import BytesIO
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from hdmc.storage.joined import Part, write_part
from hdmc.storage.thrift import read_struct
from hdmc_core.blockwise import run_jobs

# With these options a slab's values lie side by side in one page, and are read without decoding.
PLAIN: dict[str, object] = {
    "use_dictionary": False,
    "compression": "none",
    "write_statistics": False,
    "data_page_size": 1 << 30,
}
# Field ids in parquet.thrift, of PageHeader and DataPageHeader, and the id of the plain encoding
DATA_PAGE, NUM_VALUES, ENCODING, PLAIN_ENCODING = 5, 1, 2, 0
MAX_HEADER_BYTES = 4096
# So many rows are turned into columns at a time, within the processor's cache.
TURNED_ROWS = 128


def write_slab(labels: pa.Table, values: np.ndarray, folder: Path) -> Part:
    """Write a part of a matrix: the `labels`, and then each row of `values` as a list."""
    values = np.ascontiguousarray(values, dtype=np.float64)
    kind = pa.list_(pa.field("element", pa.float64(), nullable=False), values.shape[1])
    column = pa.FixedSizeListArray.from_arrays(pa.array(values.ravel()), type=kind)
    return write_part(labels.append_column("values", column), folder, **PLAIN)


def vectors(column: pa.ChunkedArray) -> np.ndarray:
    """Turn the column that `write_slab` makes back into a matrix."""
    array = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    return array.flatten().to_numpy().reshape(len(array), -1)


def slab_spans(path: Path) -> list[slice]:
    """Return the rows of each slab of a stored matrix."""
    metadata = pq.read_metadata(path)
    ends = np.cumsum([0, *(metadata.row_group(i).num_rows for i in range(metadata.num_row_groups))])
    return [slice(int(ends[i]), int(ends[i + 1])) for i in range(len(ends) - 1)]


def _in_place(path: Path, group: pq.RowGroupMetaData) -> np.ndarray | None:
    """Map a slab's values where they lie, if they are plain and end its only page."""
    chunk = group.column(group.num_columns - 1)
    is_values = chunk.path_in_schema.startswith("values.") and chunk.physical_type == "DOUBLE"
    if not is_values or chunk.compression != "UNCOMPRESSED" or chunk.has_dictionary_page:
        return None
    with path.open("rb") as file:
        file.seek(chunk.data_page_offset)
        page = read_struct(BytesIO(file.read(MAX_HEADER_BYTES))).get(DATA_PAGE)
        if not page or page[ENCODING] != PLAIN_ENCODING or page[NUM_VALUES] < chunk.num_values:
            return None
        start = chunk.data_page_offset + chunk.total_compressed_size - 8 * chunk.num_values
        values = np.memmap(file, "<f8", "r", start, chunk.num_values)
    return np.asarray(values).reshape(group.num_rows, -1)


def _slab(path: Path, slab: int) -> np.ndarray:
    """The values may be a view of the file, at an address that arithmetic is slow at."""
    with pq.ParquetFile(path, memory_map=True) as file:
        if (values := _in_place(path, file.metadata.row_group(slab))) is not None:
            return values
        return vectors(file.read_row_group(slab, ["values"], use_threads=False).column(0))


def read_slab(path: Path, slab: int) -> np.ndarray:
    """Read one slab as an array of features × samples."""
    return _slab(path, slab).copy()


def read_columns(path: Path, slab: int, columns: np.ndarray) -> np.ndarray:
    """Read some columns of one slab, as the rows of a new array."""
    values = _slab(path, slab)
    turned = np.empty((len(columns), len(values)))
    for start in range(0, len(values), TURNED_ROWS):
        rows = slice(start, start + TURNED_ROWS)
        turned[:, rows] = values[rows].copy().T[columns]
    return turned


def _rows_of_slab(path: Path, job: tuple[int, np.ndarray]) -> np.ndarray:
    slab, rows = job
    return _slab(path, slab)[rows]


def read_rows(path: Path, wanted: np.ndarray) -> np.ndarray:
    """Read the features at the sorted positions `wanted`, as features × samples."""
    jobs = [
        (i, wanted[(wanted >= rows.start) & (wanted < rows.stop)] - rows.start)
        for i, rows in enumerate(slab_spans(path))
    ]
    # With nothing wanted, one slab still gives the result its width.
    needed = [job for job in jobs if len(job[1])] or jobs[:1]
    return np.vstack(run_jobs(_rows_of_slab, path, needed))
