"""The table `filled`: which values of the prepared matrix were imputed.

It has a row for each feature with a fill: its `row` in the table `features`, and a byte for each of
the matrix's `samples`. That compresses to little, so pruning leaves it. A run without fills has no
such table.
"""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from hdmc.storage.joined import Part, write_part
from hdmc_core.blockwise import Slab


def write_filled(slab: Slab, folder: Path) -> Part | None:
    """Write a prepared slab's part of the table, if it has any fill."""
    if slab.filled is None or not (has_any := slab.filled.any(axis=1)).any():
        return None
    samples = pa.array([row.tobytes() for row in slab.filled[has_any]], pa.binary())
    part = pa.table({"row": pa.array(slab.positions[has_any], pa.int64()), "samples": samples})
    options = {"use_dictionary": False, "write_statistics": ["row"], "compression": "zstd"}
    return write_part(part, folder, **options)


def read_filled(path: Path, rows: np.ndarray, n_samples: int) -> np.ndarray:
    """The codes of samples × the features at the sorted `rows` of the table `features`."""
    filled = np.zeros((len(rows), n_samples), np.int8)
    with pq.ParquetFile(path) as file:
        for group in range(file.num_row_groups):
            held = file.metadata.row_group(group).column(0).statistics
            if np.searchsorted(rows, held.min) == np.searchsorted(rows, held.max, "right"):
                continue
            part = file.read_row_group(group, use_threads=False)
            _, wanted, stored = np.intersect1d(rows, part["row"].to_numpy(), True, True)
            codes = np.frombuffer(b"".join(part["samples"].to_pylist()), np.int8)
            filled[wanted] = codes.reshape(len(part), -1)[stored]
    return filled.T
