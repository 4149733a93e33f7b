"""Summaries of the tables of features, which can be larger than memory, a row group at a time."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from hdmc.storage.matrix_slabs import slab_spans
from hdmc_core.blockwise import CAVEATS, FOLD_COLUMNS


class Leaders(NamedTuple):
    """A term's leading rows, and how many features are significant in any of them."""

    top: pd.DataFrame
    distinct: int


def significant(rows: pd.DataFrame, alpha: float) -> pd.Series:
    return rows["q_value"] <= alpha


def shown_names(rows: pd.DataFrame) -> pd.Series:
    """Each feature's symbol, or its id if it has none."""
    return rows["symbol"].where(rows["symbol"] != "", rows["feature"])


def _column(file: pq.ParquetFile, group: int, name: str) -> np.ndarray:
    """A column of numbers. Of the `caveat`, it is the place in `CAVEATS`."""
    column = file.read_row_group(group, [name], use_threads=False).column(0)
    return np.asarray(pc.index_in(column, pa.array(CAVEATS)) if name == "caveat" else column)


def leading_rows(path: Path, most: int, wanted: np.ndarray | None = None) -> pd.DataFrame:
    """The rows with the smallest p-values, in that order. Ties keep the table's order.

    `wanted` marks the comparisons to look at, as `comparisons` lists them.
    """
    spans, smallest, rows = slab_spans(path), np.empty(0), np.empty(0, int)
    with pq.ParquetFile(path) as file:
        for group, span in enumerate(spans):
            # A row without a p-value comes last.
            p_values = np.nan_to_num(_column(file, group, "p_value"), nan=2)
            if wanted is not None:
                p_values = np.where(np.resize(wanted, len(p_values)), p_values, np.inf)
            better = np.flatnonzero(p_values < (smallest[-1] if len(rows) == most else np.inf))
            smallest = np.concatenate([smallest, p_values[better]])
            order = np.argsort(smallest, kind="stable")[:most]
            smallest, rows = smallest[order], np.concatenate([rows, span.start + better])[order]
    return rows_at(path, rows)


def rows_at(path: Path, rows: np.ndarray) -> pd.DataFrame:
    """These rows of a table, each with its `row`, and with the smallest p-value first."""
    rows = np.sort(rows)
    with pq.ParquetFile(path) as file:
        parts = [
            file.read_row_group(group).take(inside - span.start)
            for group, span in enumerate(slab_spans(path))
            if len(inside := rows[(rows >= span.start) & (rows < span.stop)])
        ]
    return pa.concat_tables(parts).append_column("row", [rows]).sort_by("p_value").to_pandas()


def _least(values: np.ndarray, most: int) -> np.ndarray:
    """The start of a stable sort, without sorting the rest."""
    bound = np.partition(values, most - 1)[most - 1] if len(values) > most else np.nan
    candidates = np.flatnonzero(~(values > bound))
    return candidates[np.argsort(values[candidates], kind="stable")[:most]]


def leading_columns(
    path: Path, width: int, most: int, columns: Sequence[str] = ()
) -> dict[str, np.ndarray]:
    """The `most` leading features of each of `width` comparisons, with the smallest p-value first.

    Each array is comparisons × rows: the features' `position`, `p_value`, and the other `columns`.
    """

    def smallest(parts: list[np.ndarray]) -> np.ndarray:
        rows = np.concatenate(parts, axis=2)
        best = np.stack([_least(own, most) for own in rows[1]])
        return np.take_along_axis(rows, best[None], axis=2)

    parts, spans = [], slab_spans(path)
    with pq.ParquetFile(path) as file:
        for group, span in enumerate(spans):
            both = np.arange(span.start, span.stop), _column(file, group, "p_value")
            parts.append(np.stack(both).reshape(2, -1, width).transpose(0, 2, 1))
            if sum(part.shape[2] for part in parts) > 2 * most:
                parts = [smallest(parts)]
        rows, p_values = smallest(parts)
        rows, values = rows.astype(int), np.empty((len(columns), rows.size))
        for group, span in enumerate(spans):
            inside = np.flatnonzero((rows >= span.start) & (rows < span.stop))
            for name, gathered in zip(columns, values, strict=True):
                gathered[inside] = _column(file, group, name)[rows.ravel()[inside] - span.start]
    others = dict(zip(columns, values.reshape(-1, *rows.shape), strict=True))
    return {"position": rows // width, "p_value": p_values, **others}


def comparisons(path: Path, n_features: int, columns: list[str]) -> pd.DataFrame:
    """A row group holds whole features, each with these comparisons in this order."""
    with pq.ParquetFile(path) as file:
        return file.read_row_group(0, columns)[: file.metadata.num_rows // n_features].to_pandas()


def one_comparison(path: Path, n_features: int, index: int) -> pd.DataFrame:
    """Read what a plot needs of every feature, in the comparison at `index` of `comparisons`."""
    columns = ["difference", "mean", "p_value", "q_value"]
    with pq.ParquetFile(path) as file:
        columns += [name for name in FOLD_COLUMNS if name in file.schema_arrow.names]
        width = file.metadata.num_rows // n_features
        parts = [
            file.read_row_group(group, columns, use_threads=False)[index::width]
            for group in range(file.num_row_groups)
        ]
    return pa.concat_tables(parts).to_pandas().fillna({"p_value": 1.0, "q_value": 1.0})


def _significant(
    path: Path, width: int, alpha: float, column: str = "q_value"
) -> Iterator[np.ndarray]:
    """Yield each row group's verdicts, as features × comparisons."""
    with pq.ParquetFile(path) as file:
        for group in range(file.num_row_groups):
            yield _column(file, group, column).reshape(-1, width) <= alpha


def n_distinct(path: Path, wanted: np.ndarray, alpha: float) -> int:
    """Count the features that are significant in any of the comparisons that `wanted` marks."""
    verdicts = _significant(path, len(wanted), alpha)
    return sum(int(part[:, wanted].any(axis=1).sum()) for part in verdicts)


def directions(path: Path, keys: list[str], n_features: int, alpha: float) -> pd.DataFrame:
    """For each comparison, named by `keys`, the significant features that are `up` and `down`."""
    table = comparisons(path, n_features, keys).assign(up=0, down=0)
    with pq.ParquetFile(path) as file:
        for group, verdicts in enumerate(_significant(path, len(table), alpha)):
            is_up = _column(file, group, "difference").reshape(verdicts.shape) > 0
            table["up"] += (verdicts & is_up).sum(axis=0)
            table["down"] += (verdicts & ~is_up).sum(axis=0)
    return table


def largest_significant(path: Path, width: int, alpha: float) -> np.ndarray:
    """Each feature's largest significant difference in any of `width` comparisons, or else 0."""
    with pq.ParquetFile(path) as file:
        parts = [
            np.abs(_column(file, group, "difference").reshape(-1, width) * verdicts).max(axis=1)
            for group, verdicts in enumerate(_significant(path, width, alpha))
        ]
    return np.concatenate(parts)


def fold_counts(path: Path, keys: list[str], n_features: int, alpha: float) -> pd.DataFrame:
    """For each comparison, named by `keys`, the features `beyond` the fold change and `within`."""
    table = comparisons(path, n_features, keys)
    for name, column in zip(("beyond", "within"), FOLD_COLUMNS, strict=True):
        table[name] = sum(own.sum(axis=0) for own in _significant(path, len(table), alpha, column))
    return table


def leaders_by_term(path: Path, n_features: int, alpha: float, most: int) -> dict[str, Leaders]:
    """Summarise `term_effects` or `feature_tests` for each term or contrast."""
    terms = comparisons(path, n_features, ["term"])["term"]
    leaders = {}
    for term in terms.unique():
        wanted = (terms == term).to_numpy()
        leaders[term] = Leaders(leading_rows(path, most, wanted), n_distinct(path, wanted, alpha))
    return leaders


def significant_patterns(path: Path, n_features: int) -> pd.DataFrame:
    """The rows of `feature_tests` that have a pattern, best first, with their `row` in `matrix`."""
    parts = []
    with pq.ParquetFile(path) as file:
        width = file.metadata.num_rows // n_features
        for group, span in enumerate(slab_spans(path)):
            part = file.read_row_group(group, ["term", "pattern", "p_value"], use_threads=False)
            part = part.append_column("row", pa.array(np.arange(span.start, span.stop) // width))
            parts.append(part.filter(pc.not_equal(part["pattern"], "")))
    return pa.concat_tables(parts).sort_by("p_value").to_pandas()
