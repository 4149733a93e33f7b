"""Lining up the rows of several tables by feature id, through a file rather than memory."""

import tempfile
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from hdmc.readers.source import Slab
from hdmc_core import InputError
from hdmc_core.blockwise import spans_of

ABSENT = -1


def _keys(ids: pd.Series) -> pd.Index:
    """Make ids unique, by numbering the repeats of each."""
    return pd.Index(ids + "\0" + ids.groupby(ids).cumcount().astype(str))


@dataclass(frozen=True)
class _Table:
    """Where a table lies in the file, and its row for each feature known when it was added."""

    offset: int
    shape: tuple[int, int]
    rows: np.ndarray


class Alignment:
    """Tables side by side. `features` is their union, in the order of first appearance.

    A feature has the annotations of the first table that holds it, and the first `reason` that
    any gives. `identical` says whether all tables have the same ids in the same order.
    """

    def __init__(self, scratch: Path) -> None:
        self.features = pd.DataFrame()
        self.identical = True
        self._tables: list[_Table] = []
        self._file = tempfile.TemporaryFile(dir=scratch)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def add(self, path: Path, slabs: Iterable[Slab]) -> None:
        """Read a table to its end. `path` names it in errors."""
        offset, parts, width = self._file.tell(), [], 0
        for features, values in slabs:
            self._file.write(np.ascontiguousarray(values, dtype=np.float64).data)
            parts.append(features)
            width = values.shape[1]
        if not sum(map(len, parts)):
            raise InputError(f"{path}: there are no rows of data under the header.")
        self._file.flush()
        own = pd.concat(parts, ignore_index=True)
        if "reason" not in own:
            own["reason"] = ""
        rows = self._place(own)
        reasons = np.where(rows == ABSENT, "", own["reason"].to_numpy()[rows])
        self.features["reason"] = self.features["reason"].mask(lambda r: r == "", reasons)
        self._tables.append(_Table(offset, (len(own), width), rows))

    def _place(self, own: pd.DataFrame) -> np.ndarray:
        """Take in any new features, and return the table's row for each feature."""
        if not self._tables:
            self.features = own
            return np.arange(len(own))
        if self.identical and own["feature"].equals(self.features["feature"]):
            return self._tables[0].rows
        self.identical = False
        known, keys = _keys(self.features["feature"]), _keys(own["feature"])
        new = ~keys.isin(known)
        self.features = pd.concat([self.features, own[new]], ignore_index=True).fillna("")
        return np.asarray(keys.get_indexer(known.append(keys[new])))

    def rows(self, table: int, span: slice = slice(None)) -> np.ndarray:
        """Return a table's row for each of these features, or `ABSENT`."""
        start, stop, _ = span.indices(len(self.features))
        rows = self._tables[table].rows[start:stop]
        return np.pad(rows, (0, stop - start - len(rows)), constant_values=ABSENT)

    def values(self, table: int) -> np.ndarray:
        """Map a table's values, as features × samples in its own order."""
        stored = self._tables[table]
        position = self._file.tell()
        values = np.memmap(self._file, np.float64, "r", stored.offset, stored.shape)
        self._file.seek(position)
        return values

    def slabs(self, absent: float = np.nan) -> Iterator[Slab]:
        """Yield the joined table, with the value `absent` where a table lacks a feature."""
        for span in spans_of(len(self.features), sum(table.shape[1] for table in self._tables)):
            parts = []
            for table in range(len(self._tables)):
                rows = self.rows(table, span)
                parts.append(np.where(rows[:, None] == ABSENT, absent, self.values(table)[rows]))
            yield Slab(self.features[span].reset_index(drop=True), np.hstack(parts))
