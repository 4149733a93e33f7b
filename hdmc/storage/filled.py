"""The table `filled`: which values of the prepared matrix were imputed.

It has a row for each feature with a fill: its `row` in the table `features`, and one bit for each
of the matrix's `samples`. That is at most a sixty-fourth of the matrix, so pruning leaves it. A run
without fills has no such table.

It is written beside the matrix. `pack` returns `write_filled(slab, store.scratch)` with the
matrix's part, and `receive` hands that, be it None or not, to the function of `filled_writer`::

    with store.writer("matrix") as matrix, filled_writer(store) as add_filled:

        def receive(parts):
            matrix.append(parts[0])
            add_filled(parts[1])
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from hdmc.storage.joined import JoinedWriter, write_part
from hdmc.storage.store import Store
from hdmc_core.blockwise import Slab


def write_filled(slab: Slab, folder: Path) -> Path | None:
    """Write a prepared slab's part of the table, if it has any fill."""
    if slab.filled is None or not (has_any := slab.filled.any(axis=1)).any():
        return None
    bits = np.packbits(slab.filled[has_any], axis=1)
    samples = pa.array([row.tobytes() for row in bits], pa.binary())
    part = pa.table({"row": pa.array(slab.positions[has_any], pa.int64()), "samples": samples})
    return write_part(part, folder, use_dictionary=False, write_statistics=["row"])


@contextmanager
def filled_writer(store: Store) -> Iterator[Callable[[Path | None], None]]:
    """Give a function that appends what `write_filled` returned. The first part opens the table."""
    with ExitStack() as stack:

        @cache
        def writer() -> JoinedWriter:
            return stack.enter_context(store.writer("filled"))

        yield lambda part: None if part is None else writer().append(part)


def read_filled(path: Path, rows: np.ndarray, n_samples: int) -> np.ndarray:
    """Samples × the features at the sorted `rows` of the table `features`: which are fills."""
    filled = np.zeros((len(rows), n_samples), bool)
    with pq.ParquetFile(path) as file:
        for group in range(file.num_row_groups):
            held = file.metadata.row_group(group).column(0).statistics
            if np.searchsorted(rows, held.min) == np.searchsorted(rows, held.max, "right"):
                continue
            part = file.read_row_group(group, use_threads=False)
            _, wanted, own = np.intersect1d(rows, part["row"].to_numpy(), True, True)
            bits = np.frombuffer(b"".join(part["samples"].to_pylist()), np.uint8)
            filled[wanted] = np.unpackbits(bits.reshape(len(part), -1)[own], 1, n_samples)
    return filled.T
