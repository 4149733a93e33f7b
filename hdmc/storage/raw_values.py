"""The values as they were read: working files of bare doubles, and the table `raw` that lists them.

Each piece of the input has its own file, so that pieces can be read at the same time. The slabs
that are read back have one size, so that results do not depend on the input's format.
"""

import hashlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdmc.schemas.manifest import FileRecord
from hdmc.storage.store import SCRATCH, Store
from hdmc_core.blockwise import Slabs, slab_rows


class RawPart(NamedTuple):
    """One file, by its path within the run."""

    path: str
    record: FileRecord


def write_raw_part(run: Path, name: str, slabs: Iterable[np.ndarray]) -> RawPart:
    """Write slabs of features × samples, which must be in C's order, one after another."""
    path, digest = f"{SCRATCH}/raw-{name}.f8", hashlib.sha256()
    with (run / path).open("wb") as file:
        for slab in slabs:
            file.write(slab.data)
            digest.update(slab.data)
        return RawPart(path, FileRecord(sha256=digest.hexdigest(), bytes=file.tell()))


def list_raw_parts(store: Store, parts: Sequence[RawPart], n_samples: int) -> None:
    """Write the table `raw`, which makes these parts the run's values."""
    for path, record in parts:
        store.adopt(path, record)
    rows = [part.record.bytes // (8 * n_samples) for part in parts]
    paths = [part.path for part in parts]
    store.write("raw", pd.DataFrame({"path": paths, "rows": rows, "columns": n_samples}))


class RawValues:
    """Holds only paths and sizes, so that each worker reads its own slabs."""

    def __init__(self, store: Store) -> None:
        table = store.read("raw")
        self._paths = [store.folder / path for path in table["path"]]
        self._edges = np.cumsum([0, *table["rows"]]).tolist()
        self.n_columns = int(table["columns"][0])
        step, n_rows = slab_rows(self.n_columns), self._edges[-1]
        self.spans = [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]

    def read(self, index: int) -> np.ndarray:
        """Read the rows `spans[index]`, as features × samples."""
        rows = self.spans[index]
        slab = np.empty((rows.stop - rows.start, self.n_columns))
        for path, first, end in zip(self._paths, self._edges, self._edges[1:], strict=False):
            start, stop = max(first, rows.start), min(end, rows.stop)
            if start >= stop:
                continue
            wanted = slab[start - rows.start : stop - rows.start]
            with path.open("rb") as file:
                file.seek(8 * self.n_columns * (start - first))
                if file.readinto(wanted.data) < wanted.nbytes:
                    raise OSError(f"{path} was cut short while in use. Run the command again")
        return slab


class RawColumns(Slabs):
    """The columns of the values as read that are to be prepared, as the core takes them.

    Those with one of the `summed` codes are added up, and each row is multiplied by its `factors`.
    """

    def __init__(
        self,
        store: Store,
        columns: np.ndarray,
        summed: np.ndarray | None = None,
        factors: np.ndarray | None = None,
    ) -> None:
        self._values, self._columns = RawValues(store), columns
        self._summed, self._factors = summed, factors
        super().__init__(self._values.spans)

    def read(self, index: int) -> np.ndarray:
        slab = self._values.read(index)
        if not np.array_equal(self._columns, np.arange(slab.shape[1])):
            slab = slab.take(self._columns, 1)
        if self._factors is not None:
            slab *= self._factors[self.spans[index], None]
        if self._summed is None:
            return slab.T
        return np.asarray(pd.DataFrame(slab.T).groupby(self._summed).sum(min_count=1).to_numpy())
