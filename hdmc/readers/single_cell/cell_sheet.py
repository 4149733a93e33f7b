"""Giving each cell its row of a sheet that lists cells, subjects or specimens."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdmc.readers.checks import SAMPLES_LEFT_OUT
from hdmc.readers.names import find_column
from hdmc.readers.source import ReadSettings
from hdmc.schemas.messages import listing
from hdmc_core import InputError, Note


class _Key(NamedTuple):
    """Columns of the sheet, and what they are compared with for each cell."""

    columns: list[str]
    of_cells: pd.DataFrame
    described: str
    is_namesake: bool = False


def _keys(
    ids: list[str], labels: pd.DataFrame, sheet: pd.DataFrame, settings: ReadSettings
) -> Iterator[_Key]:
    """Yield the ways in which the sheet might name the cells, the likeliest first."""
    columns = list(sheet.columns)
    if settings.id_column:
        if (named := find_column(settings.id_column, columns)) is None:
            raise InputError(
                f"{settings.samples}: no column '{settings.id_column}'. The columns are "
                f"{listing(columns, 30)}."
            )
        columns = [named]
    subject = find_column(settings.subject or "", list(labels.columns))
    shared = {name: own for name in columns if (own := find_column(name, list(labels.columns)))}
    for name in columns:
        yield _Key([name], pd.DataFrame({"id": ids}), "the cells' ids", is_namesake=True)
    # The subject comes first, so that it wins a tie.
    for name in sorted(shared, key=lambda name: shared[name] != subject):
        yield _Key([name], labels[[shared[name]]], f"'{shared[name]}'", is_namesake=True)
    if len(shared) > 1:
        namesakes = list(shared.values())
        yield _Key(list(shared), labels[namesakes], listing(namesakes), is_namesake=True)
    if subject:
        for name in columns:
            yield _Key([name], labels[[subject]], f"'{subject}'")


def _rows(key: _Key, sheet: pd.DataFrame) -> np.ndarray:
    """Each cell's row of the sheet, or -1. A key that names two rows matches nothing."""
    listed = pd.MultiIndex.from_frame(sheet[key.columns])
    if not listed.is_unique:
        return np.full(len(key.of_cells), -1)
    return listed.get_indexer(pd.MultiIndex.from_frame(key.of_cells))


def join_cells(
    ids: list[str],
    labels: pd.DataFrame,
    sheet: pd.DataFrame,
    settings: ReadSettings,
    notes: list[Note],
) -> pd.DataFrame:
    """Add the sheet's columns to the cells' `labels`, and keep the cells that it lists."""
    sheet = sheet.drop_duplicates()
    matches = [(key, _rows(key, sheet)) for key in _keys(ids, labels, sheet, settings)]
    most = max((rows >= 0).sum() for _, rows in matches)
    if not most:
        raise InputError(
            f"{settings.samples}: no column names each cell, or each '{settings.subject}', once "
            f"and as {settings.matrices[0].name} does. Make the ids agree, and give each one row."
        )
    (key, rows), *rivals = [match for match in matches if (match[1] >= 0).sum() == most]
    for rival, other_rows in rivals:
        if not key.is_namesake and (other_rows != rows).any():
            raise InputError(
                f"{settings.samples}: the columns {listing(key.columns + rival.columns)} both "
                f"match {key.described}, in different ways. Choose one with --id-column."
            )
    is_listed = rows >= 0
    how_many = f"{most:,} of {len(labels):,} cells"
    message = f"The sheet's {listing(key.columns)} matches {key.described} for {how_many}."
    notes.append(Note("info", message))
    if not is_listed.all():
        absent = [" ".join(row) for row in key.of_cells[~is_listed].drop_duplicates().to_numpy()]
        message = (
            f"Left out, as the sheet does not list them: {(~is_listed).sum():,} cells, of "
            f"{listing(absent, 3)}. Add any that belong to the study."
        )
        notes.append(SAMPLES_LEFT_OUT.doubt(message, samples=absent))
    joined = sheet.iloc[rows[is_listed]].set_axis(labels.index[is_listed])
    own = labels[is_listed]
    return joined.assign(**{name: own[name].to_numpy() for name in own if name not in joined})
