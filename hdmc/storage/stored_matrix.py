"""A run's prepared matrix as the core reads it, with what its feature tables have found."""

from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from hdmc.storage.filled import read_filled
from hdmc.storage.matrix_slabs import read_columns, read_rows, read_slab, slab_spans
from hdmc.storage.store import Store
from hdmc_core.blockwise import Slabs

# The columns that name a comparison in each feature table
COMPARISON_COLUMNS = {
    "feature_effects": ["reference", "target"],
    "term_effects": ["term", "contrast"],
}


def _strongest(
    path: Path, keys: list[str], n_features: int
) -> tuple[list[dict[str, str]], np.ndarray, np.ndarray]:
    """Each comparison's name, largest |t| and least q-value. Row groups hold whole features."""
    with pq.ParquetFile(path) as file:
        width = file.metadata.num_rows // n_features
        names = file.read_row_group(0, keys)[:width].to_pylist()
        t, q = np.zeros(width), np.ones(width)
        for group in range(file.num_row_groups):
            part = file.read_row_group(group, ["statistic", "q_value"])
            statistics, q_values = (column.to_numpy().reshape(-1, width) for column in part.columns)
            t = np.fmax(t, np.fmax.reduce(np.abs(statistics)))
            q = np.fmin(q, np.fmin.reduce(q_values))
    return names, t, q


class StoredMatrix(Slabs):
    """Holds only a path, so that each worker reads its own slabs."""

    def __init__(self, store: Store) -> None:
        self.path = store.source("matrix")
        super().__init__(slab_spans(self.path))
        self._filled = store.source("filled") if store.has("filled") else None
        if self._filled:
            self._rows = np.flatnonzero(store.read("features", ["kept"])["kept"])
            self._n_samples = len(store.read("samples", ["sample"]))

    @classmethod
    def with_findings(cls, store: Store) -> "StoredMatrix":
        """The matrix, knowing the strongest feature of each comparison in the feature tables."""
        self = cls(store)
        for name, keys in COMPARISON_COLUMNS.items():
            if store.has(name):
                self.remember(*_strongest(store.source(name), keys, self.spans[-1].stop))
        return self

    def read(self, index: int) -> np.ndarray:
        return read_slab(self.path, index).T

    def fills(self, positions: np.ndarray) -> np.ndarray | None:
        if self._filled is None:
            return None
        return read_filled(self._filled, self._rows[positions], self._n_samples)

    def sorted(self, index: int, order: np.ndarray) -> np.ndarray:
        return read_columns(self.path, index, order)

    def features(self, positions: np.ndarray) -> np.ndarray:
        return read_rows(self.path, positions).T
