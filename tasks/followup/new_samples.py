"""Reading new samples, and preparing them as a finished run's were."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hdmc.readers.checks import SAMPLES_LEFT_OUT
from hdmc.readers.names import find_column, r_name
from hdmc.readers.source import MEAN_LENGTH
from hdmc.schemas.config import Config
from hdmc.schemas.messages import about, listing, naming_flags
from hdmc.storage.raw_values import RawColumns
from hdmc.storage.run_data import RunData
from hdmc.storage.store import Store
from hdmc.tasks.stages.ingest import open_sheet
from hdmc.tasks.stages.validate.matching import join_sheet
from hdmc_core import InputError, Note
from hdmc_core.blockwise import NewBatch


def _numbered(ids: pd.Series) -> pd.MultiIndex:
    """Number the repeats of each id, so that the second of one matrix joins the other's second."""
    return pd.MultiIndex.from_arrays([ids, ids.groupby(ids).cumcount()])


def _join(known: pd.Series, new: pd.Series, batch: Store) -> np.ndarray:
    """For each new row, its row among the run's features, or -1."""
    rows = _numbered(known).get_indexer(_numbered(new))
    if (rows < 0).any():
        spare = known.drop(rows[rows >= 0]).map(r_name).drop_duplicates(keep=False)
        lost = new[rows < 0].map(r_name).drop_duplicates(keep=False)
        lost = lost[lost.isin(spare)]
        if len(lost):
            rows[lost.index] = spare.index[pd.Index(spare).get_indexer(lost)]
            batch.note("info", f"{len(lost):,} features were matched as R rewrites names.")
    return rows


def _to_runs_lengths(run: Store, batch: Store, positions: np.ndarray) -> np.ndarray | None:
    """What takes counts that were scaled to the batch's mean lengths to the run's."""
    theirs, own = run.read("features"), batch.read("source_features")
    if MEAN_LENGTH not in theirs or MEAN_LENGTH not in own:
        return None
    lengths = (pd.to_numeric(table[MEAN_LENGTH]).to_numpy(float) for table in (theirs, own))
    return np.asarray(np.nan_to_num(next(lengths)[positions] / next(lengths), nan=1))


class Matched(NamedTuple):
    """`positions` are the batch's rows among the run's features, or -1.

    `present` marks the run's analysed features that the batch has.
    """

    positions: np.ndarray
    present: np.ndarray

    @classmethod
    def of(cls, run: RunData, batch: Store) -> "Matched":
        ids = run.store.read("features", ["feature"])["feature"]
        positions = _join(ids, batch.read("source_features", ["feature"])["feature"], batch)
        return cls(positions, np.isin(np.flatnonzero(run.preparation.kept), positions))


def _require_controls(run: RunData, positions: np.ndarray) -> None:
    """Refuse a batch that has none of the controls on which the run was normalised."""
    controls = np.flatnonzero(~np.isnan(run.preparation.known["level"]))
    if run.preparation.normaliser.name == "controls" and not np.isin(controls, positions).any():
        ids = run.store.read("features", ["feature"])["feature"].iloc[controls]
        raise InputError(f"It lacks the run's controls {listing(ids)}. Add their rows.")


def prepared_values(run: RunData, batch: Store, matched: Matched, config: Config) -> np.ndarray:
    """New samples × the run's analysed features, on disk. An absent feature is zero."""
    names, positions = batch.read("source_samples")["sample"], matched.positions
    with about(config.matrix), naming_flags():
        _require_controls(run, positions)
        factors = _to_runs_lengths(run.store, batch, positions)
        data = RawColumns(batch, np.arange(len(names)), factors=factors)
        prepared = NewBatch(run.preparation, data, positions, names)
    shape = len(matched.present), len(names)
    values = np.memmap(batch.scratch / "prepared", float, "w+", shape=shape)
    rows = (np.cumsum(run.preparation.kept) - 1)[positions]
    for slab in prepared.slabs():
        values[rows[slab.positions]] = slab.values
    batch.note_all(prepared.notes)
    return np.asarray(values).T


def sheet_columns(batch: Store, config: Config, names: list[str]) -> pd.DataFrame:
    """Those of the columns `names` that the new samples' sheet has, with a row for each sample."""
    samples, notes = batch.read("source_samples")["sample"].tolist(), list[Note]()
    if (sheet := open_sheet(config, batch.scratch)) is None:
        return pd.DataFrame(index=samples)
    table = join_sheet(samples, sheet, config, notes).reindex(samples)
    # A sample that the sheet lacks is classified all the same.
    batch.note_all(n for n in notes if getattr(n, "code", "") != SAMPLES_LEFT_OUT.code)
    if sheet.by_position:  # a CLS file holds only the groups
        return table.set_axis(names[:1], axis=1)
    columns = {name: find_column(name, list(table.columns)) for name in names}
    return pd.DataFrame({name: table[own] for name, own in columns.items() if own}, samples)
