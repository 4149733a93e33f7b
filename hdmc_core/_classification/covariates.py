"""Blocks and covariates as columns, coded alike for the training samples and for new ones."""

import numpy as np
import pandas as pd

from hdmc_core._util import Array
from hdmc_core._variation.adjustment import HIDDEN_FACTOR

# A level with fewer samples, such as a matched pair, has no effect that a fold could estimate.
MIN_LEVEL_SIZE = 4


class Covariates:
    """Learns the coding from a table, in which numbers are slopes and anything else has levels.

    `names` are the variables that a new sample should come with.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self._slopes: dict[str, tuple[float, float]] = {}
        self._shares: dict[str, pd.Series] = {}
        for name, column in table.rename(columns=str).items():
            counts = column.value_counts()
            if len(column) - counts.max() < MIN_LEVEL_SIZE:
                continue
            if pd.api.types.is_numeric_dtype(column):
                self._slopes[str(name)] = column.mean(), column.std()
            elif counts.max() >= MIN_LEVEL_SIZE:
                common = counts[counts >= MIN_LEVEL_SIZE].rename(str).sort_index()
                self._shares[str(name)] = common / len(column)
        self.names = [n for n in (*self._shares, *self._slopes) if not n.startswith(HIDDEN_FACTOR)]

    def _columns_of(self, name: str, column: pd.Series) -> Array:
        """Centred columns, with NaN where the value is missing or was never seen."""
        if name in self._slopes:
            mean, deviation = self._slopes[name]
            numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
            return (np.where(np.isfinite(numbers), numbers, np.nan)[:, None] - mean) / deviation
        shares = self._shares[name]
        is_level = column.map(str).to_numpy(object)[:, None] == shares.index.to_numpy(object)
        return np.where(is_level.any(axis=1)[:, None], is_level - shares.to_numpy(), np.nan)

    def columns(self, table: pd.DataFrame) -> Array:
        """Samples × columns. A value that is unknown counts as the training samples' average."""
        names = [*self._shares, *self._slopes]
        table = table.rename(columns=str).reindex(columns=names)
        parts = (self._columns_of(name, table[name]) for name in names)
        return np.nan_to_num(np.hstack([np.empty((len(table), 0)), *parts]))

    def unknown(self, table: pd.DataFrame) -> pd.DataFrame:
        """For each of `names`, the samples whose value could not be allowed for."""
        table = table.rename(columns=str).reindex(columns=self.names)
        marks = {name: np.isnan(self._columns_of(name, table[name])[:, 0]) for name in self.names}
        return pd.DataFrame(marks, table.index, dtype=bool)
