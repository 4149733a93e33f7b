"""The leading rows of every comparison in a feature table, read a row group at a time."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.parquet as pq

_COLUMNS = ["p_value", "q_value", "difference"]


class Leading(NamedTuple):
    """Each comparison's leading features, with the smallest p-value first.

    The first four fields are comparisons × rows kept.
    """

    position: np.ndarray
    p_value: np.ndarray
    q_value: np.ndarray
    difference: np.ndarray
    n_significant: np.ndarray  # in each comparison, kept or not
    mean: np.ndarray  # of each feature


def _smallest(parts: list[np.ndarray], most: int) -> np.ndarray:
    """Join arrays of (position, p, q, difference) × comparisons × rows, and keep the best rows."""
    rows = np.concatenate(parts, axis=2)
    if rows.shape[2] <= most:
        return rows
    return np.take_along_axis(rows, np.argpartition(rows[1], most - 1)[None, :, :most], axis=2)


def leading_tests(path: Path, width: int, most: int, alpha: float) -> Leading:
    """Keep `most` rows of each of `width` comparisons. A row group holds whole features."""
    parts, means = [], []
    n_significant, start = np.zeros(width, int), 0
    with pq.ParquetFile(path) as file:
        for group in range(file.num_row_groups):
            table = file.read_row_group(group, [*_COLUMNS, "mean"], use_threads=False)
            p, q, difference = (table[name].to_numpy().reshape(-1, width).T for name in _COLUMNS)
            p, q = np.nan_to_num([p, q], nan=1)
            position = np.broadcast_to(start + np.arange(p.shape[1]), p.shape)
            start += p.shape[1]
            n_significant += (q <= alpha).sum(axis=1)
            means.append(table["mean"].to_numpy()[::width].copy())
            parts.append(np.stack([position, p, q, difference]))
            if sum(part.shape[2] for part in parts) > 2 * most:
                parts = [_smallest(parts, most)]
    rows = _smallest(parts, most)
    position, p, q, difference = np.take_along_axis(rows, np.argsort(rows[1])[None], axis=2)
    return Leading(position.astype(int), p, q, difference, n_significant, np.concatenate(means))
