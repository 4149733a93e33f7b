"""A run's tables, and the facts that its sentences, page and workbook share."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd

from hdmc.readers.names import distinct
from hdmc.report import feature_scan as scans
from hdmc.report.answer import Concern
from hdmc.report.exported_columns import NAMES
from hdmc.report.feature_scan import Leaders
from hdmc.report.triage import Shown, triage
from hdmc.report.wording import abbreviations, count, series
from hdmc.schemas.looks import Look
from hdmc.schemas.tables import NUISANCE_ROLES
from hdmc.storage.levels import shown_order
from hdmc.storage.matrix_slabs import read_rows
from hdmc.storage.run_data import RunData, hidden_covariates, variables_of
from hdmc.storage.store import Store
from hdmc.storage.stored_matrix import COMPARISON_COLUMNS
from hdmc_core import InputError
from hdmc_core.blockwise import (
    HIDDEN_FACTOR,
    MEAN,
    TECHNICAL,
    Learned,
    Variables,
    can_show_factors,
    moments_of,
    nuisance_remover,
)

PAIR = ["reference", "target"]
TOP_FEATURES = 15
Scanned = TypeVar("Scanned")
TermKind = Literal["groups", "factor", "interaction", "trend", "slopes", "zero"]


class Results:
    """Reads each table once, when it is first needed.

    For an export, figures show the `chosen` rows of `matrix`, and `values` may be `adjusted`.
    """

    def __init__(self, store: Store, settings: dict[str, Any]) -> None:
        self.store, self.settings, self.alpha = store, settings, settings["alpha"]
        self._tables: dict[str, pd.DataFrame] = {}
        self.chosen, self.adjusted = np.empty(0, int), False

    def table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            self._tables[name] = self.store.read(name)
        return self._tables[name]

    def _scan(self, scan: Callable[..., Scanned], name: str, *options: Any) -> Scanned:
        """Summarise a table of features, once for all the stages of a process."""
        key = scan, name, repr(options)
        return self.store.remembered(key, lambda store: scan(store.source(name), *options))

    def primary(self, name: str) -> pd.DataFrame:
        return self.table(name)[self.table(name)["primary"]]

    @cached_property
    def prepared(self) -> Learned:
        return RunData(self.store).preparation

    @cached_property
    def look(self) -> Look | None:
        """The run's place in its study, if it pools that study's batches."""
        return Look.of_run(self.store.folder)

    @cached_property
    def variables(self) -> Variables:
        return variables_of(self.table("samples"), self.table("design"))

    @cached_property
    def sizes(self) -> pd.Series:
        """Each group's size, in the order in which figures and sentences have the groups."""
        groups = self.table("samples")["group"]
        return groups.value_counts()[shown_order(self.variables.membership)]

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
    def feature_names(self) -> pd.DataFrame:
        """The `feature` and the `name` to show of each row of `matrix`."""
        table = self.store.read("features", ["feature", "symbol"])[self.kept]
        return table.assign(name=scans.shown_names(table)).reset_index(drop=True)

    @cached_property
    def annotation(self) -> pd.DataFrame:
        """The features' further columns, `description` first, under names that no export has."""
        table = self.table("features")[self.kept]
        table = table.drop(columns=["feature", "kept", "reason", "symbol"]).reset_index(drop=True)
        table = table[sorted(table.columns, key=lambda name: name != "description")]
        taken = [*NAMES.values(), "baseMean", *PAIR, "term", "contrast"]
        return table.set_axis(distinct(table.columns, taken), axis=1)

    @cached_property
    def exported_units(self) -> np.ndarray:
        """What turns each feature's difference into log2, or else into the values' own unit."""
        doublings = self.prepared.doublings()
        return np.where(np.isnan(doublings), self.prepared.scales, doublings)

    def is_imputed(self, rows: np.ndarray) -> np.ndarray:
        """Mark the `values` of these rows that were not measured."""
        if (fills := RunData(self.store).matrix.fills(np.sort(rows))) is None:
            is_recorded = "under_floor" in self.table("preparation")
            if not is_recorded and self.table("sample_preparation")["missing"].any():
                raise InputError(
                    f"{self.store.folder} is from an hdmc that did not record which values were "
                    "imputed. Run the analysis again."
                )
            return np.zeros((len(rows), self.sizes.sum()), bool)
        return fills.T[np.argsort(np.argsort(rows))] > 0

    def values(self, rows: np.ndarray) -> np.ndarray:
        """Read these rows of `matrix`, in this order, as features × samples."""
        values = read_rows(self.store.source("matrix"), np.sort(rows))[np.argsort(np.argsort(rows))]
        if not self.adjusted:
            return values
        moments = moments_of(RunData(self.store).summary)
        if (adjust := nuisance_remover(moments)) is None:
            raise InputError("The run has no block, covariate or paired subjects to adjust for.")
        centred = adjust(values.T[moments.order])[np.argsort(moments.order)].T
        return centred + values.mean(axis=1, keepdims=True)

    def measured(self, rows: np.ndarray) -> pd.DataFrame:
        """These features' values, less the imputed, as samples × the features' names."""
        values = np.where(self.is_imputed(rows), np.nan, self.values(rows))
        return pd.DataFrame(values.T, columns=self.feature_names["name"][rows])

    @property
    def shows_samples(self) -> bool:
        return not self.settings.get("no_sample_values")

    def _columns(self, *roles: str) -> list[str]:
        design = self.table("design")
        return design.loc[design["role"].isin(roles), "column"].tolist()

    @cached_property
    def adjusted_for(self) -> list[str]:
        n_hidden = hidden_covariates(self.store).shape[1]
        return self._columns(*NUISANCE_ROLES) + [count(n_hidden, HIDDEN_FACTOR)] * bool(n_hidden)

    @property
    def could_show_hidden_factors(self) -> bool:
        return can_show_factors(moments_of(RunData(self.store).summary), RunData(self.store).matrix)

    @cached_property
    def shown(self) -> Shown:
        """What the run's notes come to."""
        return triage(self.table("notes"))

    def warnings_on(self, topic: str) -> list[Concern]:
        return [warning for warning in self.shown.warnings if warning.topic == topic]

    @cached_property
    def group(self) -> str | None:
        """The column of the groups. A run may have none."""
        return next(iter(self._columns("group")), None)

    @cached_property
    def subject(self) -> str | None:
        return next(iter(self._columns("subject")), None)

    @cached_property
    def factor(self) -> str | None:
        return next(iter(self._columns("second_factor")), None)

    @cached_property
    def trend(self) -> str | None:
        return next(iter(self._columns("trend")), None)

    @property
    def main_kind(self) -> TermKind:
        """The term that the run is about: the groups or else the trend, or else the mean."""
        return "groups" if self.group else "trend" if self.trend else "zero"

    @property
    def spline(self) -> int:
        """The degrees of freedom of the trend, which are 1 for a straight line."""
        return int(self.settings.get("spline") or 1)

    @cached_property
    def n_subjects(self) -> int:
        """The subjects as the tests counted them, which is more than the ids if those restart."""
        subject = moments_of(RunData(self.store).summary).layout.subject
        return len(subject.labels) if subject else int(self.sizes.sum())

    @cached_property
    def terms(self) -> dict[TermKind, Any]:
        """The primary row of each term that could be tested."""
        if not self.store.has("terms"):
            return {}
        names: dict[TermKind, str | None] = {
            "groups": self.group,
            "factor": self.factor,
            "interaction": f"{self.group}:{self.factor}",
            "trend": self.trend,
            "slopes": f"{self.group}:{self.trend}",
            "zero": MEAN if self.main_kind == "zero" else None,
        }
        rows = {row.term: row for row in self.primary("terms").itertuples()}
        return {kind: rows[name] for kind, name in names.items() if name in rows}

    @cached_property
    def contrast_names(self) -> list[str]:
        return self.primary("contrasts")["contrast"].tolist() if self.store.has("contrasts") else []

    def _leaders(self, name: str) -> dict[str, Leaders]:
        if not self.store.has(name):
            return {}
        n_features = int(self.kept.sum())
        return self._scan(scans.leaders_by_term, name, n_features, self.alpha, TOP_FEATURES)

    @cached_property
    def term_features(self) -> dict[str, Leaders]:
        """The leading rows of each term and contrast in `term_effects`."""
        return self._leaders("term_effects")

    @cached_property
    def features_of(self) -> dict[str, Leaders]:
        """The features that each term or contrast is said to show in, by one test for each.

        Where that test cannot run, there is only the union of its comparisons' lists.
        """
        tested = self._leaders("feature_tests")
        if self.group and self.group not in tested and self.store.has("feature_effects"):
            path, every = self.store.source("feature_effects"), np.ones(len(self.pair_lists), bool)
            n_distinct = scans.n_distinct(path, every, self.alpha)
            tested[self.group] = Leaders(self.top_features, n_distinct)
        return self.term_features | tested

    def n_significant(self, term: str | None) -> int:
        return self.features_of[term].distinct if term in self.features_of else 0

    @cached_property
    def lists(self) -> pd.DataFrame:
        """Each list of features: its `table`, `place` there, `name`, and those `up` and `down`.

        The pairs of groups come first, and have a `reference` and a `target`.
        """
        parts = []
        for name, keys in COMPARISON_COLUMNS.items():
            if self.store.has(name):
                rows = self._scan(scans.directions, name, keys, int(self.kept.sum()), self.alpha)
                names = [self.comparison(row) for row in rows.itertuples()]
                parts.append(rows.assign(table=name, place=rows.index, name=names))
        columns = ["table", "place", "name", "up", "down", *PAIR, "term", "contrast"]
        table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
        return table.reindex(columns=columns)

    def comparison(self, row: Any) -> str:
        """Name the comparison of a row of `feature_effects` or `term_effects`."""
        return str(row.contrast) if hasattr(row, "contrast") else self.pair(row)

    def fold(self, comparison: str) -> str:
        """The threshold of `--min-fold`, with the unit that it has for a comparison of slopes."""
        fold, unit = f"{self.settings['min_fold']:g}-fold", f"per unit of {self.trend}"
        return f"{fold} {unit}" if comparison.endswith(unit) else fold

    @cached_property
    def folds(self) -> pd.DataFrame:
        """Each `comparison`'s features `beyond` and `within` the fold change, most beyond first."""
        parts = [pd.DataFrame(columns=["comparison", "beyond", "within"])]
        for name, keys in COMPARISON_COLUMNS.items():
            if self.settings.get("min_fold") and self.store.has(name):
                rows = self._scan(scans.fold_counts, name, keys, int(self.kept.sum()), self.alpha)
                titles = [self.comparison(row) for row in rows.itertuples()]
                parts.append(rows.assign(comparison=titles)[parts[0].columns])
        return pd.concat(parts[1:] or parts).sort_values("beyond", ascending=False, kind="stable")

    @cached_property
    def _patterns(self) -> pd.DataFrame:
        if not self.store.has("feature_tests"):
            return pd.DataFrame(columns=["term", "pattern", "row"])
        return self._scan(scans.significant_patterns, "feature_tests", int(self.kept.sum()))

    def patterns(self, term: str | None) -> dict[str, np.ndarray]:
        """Each pattern's features as rows of `matrix`, best first. The commonest pattern leads."""
        own = self._patterns[self._patterns["term"] == term].groupby("pattern", sort=False)["row"]
        ranked = sorted(own, key=lambda named: -len(named[1]))
        return {str(pattern): rows.to_numpy() for pattern, rows in ranked}

    @cached_property
    def sheet_changes(self) -> list[Any]:
        """The rows of `sheet_effects` that bear on a verdict.

        Those without the technical groups come first. Then comes the advice, if it overturns a
        term or reveals one. Its `column` names all the columns that it is about.
        """
        if not self.store.has("sheet_effects"):
            return []
        rows = self.table("sheet_effects").dropna(subset="group_p_value")
        is_technical = rows["relation"] == TECHNICAL
        changing = rows[rows["advised"] & (rows["overturns"] | rows["reveals"])]
        changing = changing.sort_values("share", ascending=False, kind="stable")
        together = changing.groupby(["term", "flag"])
        changing = changing.assign(
            column=together["column"].transform(series),
            replaces=together["replaces"].transform("max"),
        ).drop_duplicates(["term", "flag"])
        return [*rows[is_technical].itertuples(), *changing.itertuples()]

    @property
    def has_technical_groups(self) -> bool:
        return any(row.relation == TECHNICAL for row in self.sheet_changes)

    @property
    def columns_left_out(self) -> list[str]:
        """The columns that would change some verdict, if they were allowed for."""
        columns = (row.column for row in self.sheet_changes if row.relation != TECHNICAL)
        return list(dict.fromkeys(columns))

    @property
    def confidence(self) -> str:
        return f"{100 * (1 - self.alpha):g}%"

    @cached_property
    def overall(self) -> Any:
        """The primary row of the global test, or None if no method could run."""
        return next(self.primary("global").itertuples(), None) if self.group else None

    def evidence(self, row: Any) -> dict[str, Any]:
        """Every method's row for the term that this primary row is about."""
        term = getattr(row, "term", None)
        rows = self.table("global") if term is None else self.table("terms").query("term == @term")
        return {other.method: other for other in rows.itertuples()}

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
        return self._scan(scans.leading_rows, "feature_effects", TOP_FEATURES)

    @property
    def pair_lists(self) -> pd.DataFrame:
        """The rows of `lists` that compare two groups."""
        return self.lists[self.lists["table"] == "feature_effects"]
