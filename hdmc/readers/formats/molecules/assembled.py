"""Matrices that are put together in memory, from a long table or from a section of a file."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hdmc.readers.formats.long import numbered, refuse_mixed
from hdmc.readers.grids.grid import HEAD_ROWS, Chunk, Grid
from hdmc.readers.header import Header
from hdmc.readers.names import distinct, find_column
from hdmc.readers.source import Kind, Request, Source, slabs_of
from hdmc.schemas.messages import listing
from hdmc_core import InputError
from hdmc_core.blockwise import check_limits


@dataclass
class Assembled:
    """`values` is features × samples. `features` and `labels` describe its rows and columns."""

    features: pd.DataFrame
    samples: list[str]
    labels: pd.DataFrame
    values: np.ndarray

    def source(
        self, grid: Grid, request: Request, format: str, orientation: str, kind: Kind
    ) -> Source:
        features = self.features.reset_index(drop=True)
        if wanted := request.settings.feature_column:
            if not (column := find_column(wanted, list(features))):
                raise InputError(
                    f"{grid.path}: --feature-column '{wanted}' is none of {listing(features)}."
                )
            features = features.assign(feature=features[column])
        labels, slabs = self.labels.reset_index(drop=True), slabs_of(features, self.values)
        n_features, notes = len(features), grid.notes
        return Source(format, orientation, self.samples, labels, slabs, n_features, kind, notes)


def parse_section(
    header: Header, request: Request, text: list[int], numbers: list[int], ragged: bool = False
) -> Chunk:
    """Read a header that holds all the rows of its table, and not only the grid's head."""
    start = replace(header, rows=header.rows[:HEAD_ROWS])
    selection = replace(start.select(text, numbers, request, ragged), skip=frozenset())
    chunks = list(header.grid.parse(header.rows, selection))
    header.grid.notes += header.notes
    texts, values = zip(*chunks, strict=True)
    return Chunk(pd.concat(texts, ignore_index=True), np.concatenate(values))


def joined(cells: Iterable[str]) -> str:
    """One label from the several that a sample has, as when it lay on a plate for each panel."""
    return "; ".join(sorted(set(cells) - {""}))


def pivot(
    header: Header,
    request: Request,
    *,
    sample: int,
    feature: int,
    value: int,
    of_samples: list[int],
    of_features: list[int],
    of_rows: list[int],
    keep: Callable[[pd.DataFrame], pd.Series],
    summed: bool = False,
) -> Assembled:
    """Turn a long table into a matrix. Rows are `summed`, or else may not contradict each other.

    `of_samples` become labels and `of_features` annotations. `keep` is given rows, with the
    numbers of the text columns and `of_rows` as names, and says which to use.
    """
    text = list(dict.fromkeys([sample, feature, *of_samples, *of_features, *of_rows]))
    samples: dict[str, int] = {}
    features: dict[str, int] = {}
    cells, annotated, n_unnamed = [], [], 0
    said: dict[int, list[pd.DataFrame]] = {column: [] for column in of_samples}
    for chunk in header.grid.chunks(header.select(text, [value], request)):
        table = chunk.text.set_axis(text, axis=1)
        has_id = table[feature] != ""
        n_unnamed += int((~has_id).sum())
        kept = (keep(table) & has_id).to_numpy(dtype=bool)
        table = table[kept]
        rows, columns = numbered(table[feature], features), numbered(table[sample], samples)
        check_limits(len(samples), len(features))
        read = {"row": rows, "column": columns, "value": chunk.values[kept, 0]}
        measured = pd.DataFrame(read).dropna()
        cells.append(measured if summed else measured.drop_duplicates())
        annotated.append(table[[feature, *of_features]].drop_duplicates(feature))
        for column, parts in said.items():
            parts.append(table[[sample, column]].drop_duplicates())
    if not samples:
        raise InputError(f"{header.grid.path}: every row is a control or a decoy.")
    if n_unnamed:
        header.note(f"{n_unnamed:,} row(s) with no '{header.names[feature]}' were left out.")
    values = np.full((len(features), len(samples)), np.nan)
    if summed:
        cells = [pd.concat(cells).groupby(["row", "column"], as_index=False).sum()]
    for part in cells:
        place = part["row"].to_numpy(), part["column"].to_numpy()
        earlier = values[place]
        values[place] = part["value"]
        differs = ~np.isnan(earlier) & (earlier != part["value"]) | (values[place] != part["value"])
        if differs.any():
            row, column = part.loc[differs, ["row", "column"]].iloc[0]
            raise InputError(
                f"{header.grid.path}: sample '{list(samples)[column]}' has more than one "
                f"'{header.names[value]}' for '{list(features)[row]}'. If it was measured twice, "
                "give each measurement its own id; --average merges technical replicates."
            )
    labels = pd.DataFrame(index=list(samples))
    for column, name in zip(said, distinct(header.names_of(said)), strict=True):
        labels[name] = pd.concat(said[column]).groupby(sample)[column].agg(joined)
        if header.keys[column] in request.label_names:
            refuse_mixed(header, pd.concat(said[column]).groupby(sample)[column].nunique(), name)
    described = pd.concat(annotated).drop_duplicates(feature)
    described.columns = distinct(["feature", *(header.names[i] for i in of_features)])
    header.grid.notes += header.notes
    return Assembled(described, list(samples), labels, values)
