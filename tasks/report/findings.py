"""What a run found, in plain sentences."""

from functools import cached_property
from typing import Any

import pandas as pd
import pyarrow.parquet as pq

from hdmc.tasks.report.wording import count, interval, number, p_phrase, percent, series, versus
from hdmc.tasks.store import Store

PAIR = ["reference", "target"]


class Findings:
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

    def top_features(self, most: int) -> tuple[pd.DataFrame, pd.Series, int]:
        """The rows with the smallest p-values; significant rows per comparison; and all rows.

        The table can be larger than memory, so it is read in pieces.
        """
        best: list[pd.DataFrame] = []
        counts = []
        with pq.ParquetFile(self.store.source("feature_effects")) as file:
            for batch in file.iter_batches(250_000):
                part = batch.to_pandas()
                counts.append(part[part["p_adjusted"] <= self.alpha].groupby(PAIR).size())
                best = [pd.concat([*best, part], ignore_index=True).nsmallest(most, "p_value")]
            return best[0], pd.concat(counts).groupby(PAIR).sum(), file.metadata.num_rows

    @cached_property
    def features(self) -> tuple[pd.DataFrame, pd.Series, int]:
        return self.top_features(15)

    def headline(self) -> str:
        groups = (
            series(self.sizes.index) if len(self.sizes) == 2 else f"the {len(self.sizes)} groups"
        )
        if self.overall is None:
            return f"No test could compare {groups}."
        adjusted = f", adjusted for {series(self.adjusted_for)}" if self.adjusted_for else ""
        if self.differs:
            subject = groups if len(self.sizes) == 2 else groups.capitalize()
            return f"{subject} differ ({p_phrase(self.overall)}{adjusted})."
        return f"The data do not show that {groups} differ ({p_phrase(self.overall)}{adjusted})."

    def which_pairs(self) -> str:
        pairs, rejected = self.pairs, self.pairs[self.pairs["reject"]]
        if len(self.sizes) == 2 or pairs.empty:
            return ""
        control = self.settings["control"]
        what = f"comparisons with {control}" if control else "pairs"
        if rejected.empty:
            return (
                f"None of the {len(pairs)} {what} is significant after adjusting for their number."
            )
        if len(rejected) == len(pairs):
            return f"All {len(pairs)} {what} are significant."
        named = series(map(versus, rejected.itertuples()), 4)
        listed = f": {named}" if len(named) < 160 else ""
        return (
            f"{len(rejected)} of the {len(pairs)} {what} {'is' if len(rejected) == 1 else 'are'} "
            f"significant{listed}."
        )

    def how_much(self) -> str:
        measured = self.pairs.dropna(subset="effect_size")
        if measured.empty:
            return ""
        if not measured["reject"].any():
            return (
                "That does not show them to be the same: a typical feature could still differ by "
                f"up to {number(measured['effect_upper'].max())} standard deviations."
            )
        row = next(measured[measured["reject"]].nlargest(1, "effect_size").itertuples())
        start = f"The largest difference is {versus(row)}, where a" if len(measured) > 1 else "A"
        return (
            f"{start} typical feature differs by {number(row.effect_size)} standard deviations "
            f"({self.confidence} interval {interval(row.effect_lower, row.effect_upper)})."
        )

    def classification(self) -> str:
        errors = self.table("classifier").pivot(index="group", columns="method", values="error")
        left_out = self.table("predictions")
        wrong = int((left_out["group"] != left_out["predicted"]).sum())
        formula = f"{percent(errors['plug_in'].mean())} by formula, " if "plug_in" in errors else ""
        return (
            "A new sample would be misclassified about "
            f"{percent(errors['leave_one_out'].mean())} of the time "
            f"({formula}{percent(1 - 1 / len(self.sizes))} by guessing): left out in turn, "
            f"{wrong} of {len(left_out)} samples went to the wrong group."
        )

    def which_features(self) -> str:
        if not self.store.has("feature_effects"):
            return ""
        top, counts, _ = self.features
        if counts.empty:
            return "No single feature is significant once all of them are allowed for."
        top = top[top["p_adjusted"] <= self.alpha]
        leaders = series(
            list(dict.fromkeys(top["symbol"].where(top["symbol"] != "", top["feature"])))[:3]
        )
        many = count(counts.max(), "feature") + (" stands" if counts.max() == 1 else " stand")
        if len(self.pairs) == 1:
            return f"{many} out singly, led by {leaders}."
        return (
            f"{'Up to ' if counts.max() > 1 else ''}{many} out singly in a comparison, led "
            f"by {leaders}."
        )

    def which_sets(self) -> str:
        if not self.store.has("gene_sets"):
            return ""
        sets = self.table("gene_sets")
        found = sets.loc[sets["q_value"] <= self.alpha, "gene_set"].nunique()
        return (
            f"{found or 'None'} of {count(sets['gene_set'].nunique(), 'gene set')} "
            f"{'differ' if found > 1 else 'differs'} in some comparison at a false discovery rate "
            f"of {100 * self.alpha:g}%."
        )

    def which_contrasts(self) -> str:
        if not self.store.has("contrasts"):
            return ""
        return " ".join(
            f"The contrast “{row.contrast}” is {'' if row.p_adjusted <= self.alpha else 'not '}"
            f"significant (adjusted {p_phrase(row, 'p_adjusted')})."
            for row in self.primary("contrasts").itertuples()
        )

    def which_profiles(self) -> str:
        if not self.store.has("profile"):
            return ""
        claims = {
            "parallelism": ("The profiles are not parallel", "The profiles may be parallel"),
            "flatness": ("Their average is not flat", "Their average may be flat"),
            "level": ("Their levels differ", "Their levels may be equal"),
        }
        return " ".join(
            f"{claims[row.hypothesis][int(row.p_value > self.alpha)]} ({p_phrase(row)})."
            for row in self.primary("profile").itertuples()
        )

    def sentences(self) -> list[str]:
        """What follows the headline."""
        parts = [
            f"{self.which_pairs()} {self.how_much()}".strip(),
            self.which_features(),
            self.which_sets(),
            self.which_contrasts(),
            self.which_profiles(),
            self.classification(),
        ]
        return [part for part in parts if part]

    def cautions(self) -> list[str]:
        """Warnings that only show when stages are read together."""
        cautions, any_pair = [], self.pairs["reject"].any()
        if self.differs and not any_pair and len(self.pairs):
            cautions.append(
                "The global and pairwise tests disagree: the groups differ somewhere, but no "
                "comparison is significant alone. The difference may be spread over several."
            )
        if any_pair and not self.differs:
            cautions.append(
                "The global and pairwise tests disagree: a comparison is significant although the "
                "global test is not. The comparison stands, as it is adjusted for their number."
            )
        spread = self.table("group_traces").set_index("group")["trace"]
        risky = [
            versus(row)
            for row in self.pairs[
                self.pairs["p_adjusted"].between(self.alpha / 5, self.alpha)
            ].itertuples()
            for small, large in ((row.reference, row.target), (row.target, row.reference))
            if self.sizes[small] < min(10, self.sizes[large] / 1.5)
            and spread[small] > 2 * spread[large]
        ]
        if risky:
            cautions.append(
                f"{series(risky)}: a small group is much more variable than a large one, "
                "which makes "
                "p-values somewhat too small. Check this borderline result with hdmc calibrate."
            )
        return cautions

    def warnings(self) -> list[str]:
        return self.table("notes").query("level == 'warning'")["message"].tolist()
