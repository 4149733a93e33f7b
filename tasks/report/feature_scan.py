"""Summaries of `feature_effects`, which can be larger than memory, a row group at a time."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from hdmc.tasks.storage.matrix_slabs import slab_spans


class Tally(NamedTuple):
    """The significant rows of each comparison, and the features that are significant in any."""

    counts: pd.Series
    distinct: int


def _column(file: pq.ParquetFile, group: int, name: str) -> np.ndarray:
    return file.read_row_group(group, [name], use_threads=False).column(0).to_numpy()


def leading_rows(path: Path, most: int) -> pd.DataFrame:
    """The rows with the smallest p-values, in that order. Ties keep the table's order."""
    spans, smallest, rows = slab_spans(path), np.empty(0), np.empty(0, int)
    with pq.ParquetFile(path) as file:
        for group, span in enumerate(spans):
            p_values = _column(file, group, "p_value")
            better = np.flatnonzero(p_values < (smallest[-1] if len(rows) == most else np.inf))
            smallest = np.concatenate([smallest, p_values[better]])
            order = np.argsort(smallest, kind="stable")[:most]
            smallest, rows = smallest[order], np.concatenate([rows, span.start + better])[order]
        rows.sort()
        parts = [
            file.read_row_group(group).take(inside - span.start)
            for group, span in enumerate(spans)
            if len(inside := rows[(rows >= span.start) & (rows < span.stop)])
        ]
    return pa.concat_tables(parts).sort_by("p_value").to_pandas()


def tally(path: Path, n_features: int, alpha: float) -> Tally:
    """A row group holds whole features, each with the same comparisons in the same order."""
    with pq.ParquetFile(path) as file:
        width = file.metadata.num_rows // n_features
        pairs = file.read_row_group(0, ["reference", "target"])[:width].to_pandas()
        counts, distinct = np.zeros(width, int), 0
        for group in range(file.num_row_groups):
            significant = _column(file, group, "p_adjusted").reshape(-1, width) <= alpha
            counts += significant.sum(axis=0)
            distinct += int(significant.any(axis=1).sum())
    return Tally(pd.Series(counts, pd.MultiIndex.from_frame(pairs)), distinct)
