"""A run's tables, and the facts that its sentences, page and workbook share."""

from functools import cached_property
from typing import Any

import pandas as pd

from hdmc.tasks.report.feature_scan import Tally, leading_rows, tally
from hdmc.tasks.report.wording import abbreviations
from hdmc.tasks.storage.store import Store

PAIR = ["reference", "target"]


class Results:
    """Reads each table once, when it is first needed."""

    def __init__(self, store: Store, settings: dict[str, Any]) -> None:
        self.store, self.settings, self.alpha = store, settings, settings["alpha"]
        self._tables: dict[str, pd.DataFrame] = {}

    def table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            self._tables[name] = self.store.read(name)
        return self._tables[name]

    def primary(self, name: str) -> pd.DataFrame:
        return self.table(name)[self.table(name)["primary"]]

    @cached_property
    def sizes(self) -> pd.Series:
        return self.table("samples")["group"].value_counts().sort_index()

    @cached_property
    def short(self) -> dict[str, str]:
        """Each group's name where space is scarce."""
        return abbreviations(self.sizes.index.tolist())

    @property
    def is_abbreviated(self) -> bool:
        return any(label != name for label, name in self.short.items())

    def pair(self, row: Any) -> str:
        return f"{self.short[row.target]} vs {self.short[row.reference]}"

    @cached_property
    def kept(self) -> pd.Series:
        return self.store.read("features", ["kept"])["kept"]

    @cached_property
    def adjusted_for(self) -> list[str]:
        return self.table("design").query("role != 'group'")["column"].tolist()

    @property
    def confidence(self) -> str:
        return f"{100 * (1 - self.alpha):g}%"

    @cached_property
    def overall(self) -> Any:
        """The primary row of the global test, or None if no method could run."""
        return next(self.primary("global").itertuples(), None)

    @property
    def differs(self) -> bool:
        return self.overall is not None and self.overall.p_value <= self.alpha

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """Each comparison's verdict, with its distance where there is one."""
        distances = self.primary("distances").drop(columns=["method", "primary"])
        return self.primary("pairwise").merge(distances, on=PAIR, how="left")

    @cached_property
    def top_features(self) -> pd.DataFrame:
        return leading_rows(self.store.source("feature_effects"), 15)

    @cached_property
    def significant_features(self) -> Tally:
        return tally(self.store.source("feature_effects"), int(self.kept.sum()), self.alpha)
