"""What a run found, in plain sentences."""

from math import isnan

import numpy as np
import pandas as pd

from hdmc.report import design_sentences
from hdmc.report.disagreements import interval_sentences
from hdmc.report.feature_scan import shown_names, significant
from hdmc.report.performance import in_brief
from hdmc.report.results import Results
from hdmc.report.wording import count, effect_of, number, p_phrase, percent, series, versus
from hdmc.storage.run_data import RunData

# An error rate of zero means little in a group smaller than this.
MIN_GROUP_FOR_ERROR_RATE = 4
MAX_THEMES_NAMED = 3


def _named_sets(rows: pd.DataFrame) -> str:
    """Name the sets, and say once where those that move alike are higher."""
    names: dict[str, list[str]] = {}
    for row in rows.itertuples():
        low, high = row.reference, row.target
        if row.direction == "down":
            low, high = high, low
        names.setdefault(f"higher in {high} than in {low}", []).append(row.gene_set)
    return "; ".join(f"{series(sets)} ({where})" for where, sets in names.items())


class Findings(Results):
    """The sentences that the terminal, the page and the workbook all give."""

    def on_average(self, sentence: str) -> str:
        """Mark a sentence on the groups as one that averages over the second factor."""
        if not self.factor or not sentence:
            return sentence
        start = f"Between the groups, on average over {self.factor}"
        return f"{start}: {sentence[0].lower()}{sentence[1:]}"

    def which_pairs(self) -> str:
        pairs, rejected = self.pairs, self.pairs[self.pairs["reject"]]
        if len(self.sizes) == 2 or pairs.empty:
            return ""
        control = self.settings["control"]
        what = f"comparisons with {control}" if control else "pairs"
        if rejected.empty:
            none = f"None of the {len(pairs)} {what}"
            return f"{none} is significant after adjusting for their number."
        if len(rejected) == len(pairs):
            return f"{'Both' if len(pairs) == 2 else f'All {len(pairs)}'} {what} are significant."
        named = series(map(versus, rejected.itertuples()), 4)
        listed = f": {named}" if len(named) < 160 else ""
        verb = "is" if len(rejected) == 1 else "are"
        return f"{len(rejected)} of the {len(pairs)} {what} {verb} significant{listed}."

    def how_much(self) -> str:
        measured = self.pairs.dropna(subset="effect_size")
        if measured.empty:
            return ""
        if not measured["reject"].any():
            return (
                "The groups need not be the same: a typical feature could still differ by "
                f"up to {number(measured['effect_upper'].max())} standard deviations."
            )
        row = next(measured[measured["reject"]].nlargest(1, "effect_size").itertuples())
        if row.effect_lower == 0 and row.method == "combined" and not row.p_floor:
            return (
                "The difference lies in few features: a typical one differs by at most "
                f"{number(row.effect_upper)} standard deviations."
            )
        start = f"The largest difference is {versus(row)}, where a" if len(measured) > 1 else "A"
        return f"{start} typical feature differs by {effect_of(row, self.confidence)}."

    def classification(self) -> str:
        """Give the error of the rule that `predict` uses, in one sentence."""
        rule, guess = "The distance classifier", 1 - 1 / len(self.sizes)
        if has_signature := self.store.has("signature"):
            size = self.table("signature")["position"].nunique()
            rule = f"A signature of {count(size, 'feature')}"
        if self.store.has("classifier_performance"):
            rates = self.table("classifier_performance")
            error, seen = 1 - rates["sensitivity"].mean(), in_brief(rates)
        else:
            rates = self.table("classifier").groupby("method")["error"].mean()
            error = rates["nested" if has_signature else "leave_one_out"]
            seen = f"{percent(error) if error else 'none'} of the held-out samples"
        if error >= guess:
            seen += ", which is no better than guessing"
        elif self.sizes.min() < MIN_GROUP_FOR_ERROR_RATE:
            seen += ", but groups this small say little about new ones"
        elif not error:  # the rate at which a faultless record has a chance of alpha
            bound = 1 - self.alpha ** (1 / self.n_subjects)
            seen = f"none of the held-out samples, so under {percent(bound)} of new ones"
        return f"{rule} misclassifies {seen}."

    @property
    def _rate(self) -> str:
        return f"a false discovery rate of {100 * self.alpha:g}%"

    def which_features(self) -> str:
        if self.group not in self.features_of:
            return ""
        top, distinct = self.features_of[self.group]
        by, where = f"at {self._rate}", ""
        if len(self.pairs) > 1:
            where = " over all groups" if "pattern" in top else " in some comparison"
        if not distinct:
            return f"No single feature is significant{where} {by}."
        leaders = series(shown_names(top[significant(top, self.alpha)]).unique()[:3])
        counted = f"One feature is significant{where} {by}: {leaders}."
        if distinct > 1:
            counted = f"{distinct:,} features are significant{where} {by}, led by {leaders}."
        return f"{counted} {design_sentences.which_patterns(self, self.group)}".strip()

    def which_folds(self) -> str:
        """Count the features beyond the fold change and within it, where most are beyond."""
        if self.folds.empty:
            return ""
        top = self.folds.iloc[0]
        fold = self.fold(top["comparison"])
        start = f"In {top['comparison']}, which has the most, " if len(self.folds) > 1 else ""
        scale = ", if the values are log2" if isnan(self.prepared.kind.log_base) else ""
        verb = "changes" if top["beyond"] == 1 else "change"
        return (
            f"{start}{count(top['beyond'], 'feature')} {verb} by more than {fold}, and "
            f"{top['within']:,} by significantly less{scale}. {self.fold_over_range()}"
        ).strip()

    def fold_over_range(self) -> str:
        """Say what the threshold of `--min-fold` comes to along a straight trend, if any."""
        if (trend := RunData(self.store).variables.trend) is None or self.spline > 1:
            return ""
        fold, span = self.settings["min_fold"], float(np.ptp(np.asarray(trend)))
        with np.errstate(over="ignore"):
            whole, per_unit = np.power(fold, [span, 1 / span])
        return (
            f"For a slope, {fold:g}-fold per unit of {self.trend} is {whole:.3g}-fold over its "
            f"range. For {fold:g}-fold over the range, give --min-fold {per_unit:.7g}."
        )

    def what_a_difference_is(self) -> str:
        """Give a difference's unit, and what it is relative to."""
        kind, reference = self.prepared.kind, self.prepared.normaliser.reference
        unit = "the values' own unit"
        if self.table("preparation")["scaled"].item():
            unit = "standard deviations"
        elif not isnan(kind.log_base):
            unit = f"{kind.value}, where {np.log(2) / np.log(kind.log_base):.2g} is twofold"
        return f"Differences are in {unit}{reference and f', and relative to {reference}'}."

    def ranked_sets(self) -> pd.DataFrame:
        """The sets' tests: those that are called first, and each kind by the size of its shift."""
        sets = self.table("gene_sets")
        sets = sets.assign(
            is_called=sets["competitive_q_value"] <= self.alpha,
            shift=sets["competitive_statistic"].abs(),
            theme=sets["theme"].mask(sets["theme"] == "", sets["gene_set"]),
        )
        return sets.sort_values(["is_called", "shift"], ascending=False, kind="stable")

    def which_sets(self) -> str:
        if not self.store.has("gene_sets"):
            return ""
        sets = self.ranked_sets().drop_duplicates("gene_set")
        where = " in some comparison" if len(self.pairs) > 1 else ""
        called = sets[sets["is_called"]]
        text = (
            f"{len(called) or 'None'} of {count(len(sets), 'gene set')} "
            f"{'move' if len(called) > 1 else 'moves'} more than the other features{where}, "
            f"at {self._rate}"
        )
        if called.empty:
            return f"{text}. The strongest, though not significant: {_named_sets(sets[:1])}."
        themes = called[called["theme"] == called["gene_set"]]
        if len(themes) < len(called):
            text += f", in {count(len(themes), 'theme')}"
        lead = ", led by" if len(themes) > MAX_THEMES_NAMED else ":"
        return f"{text}{lead} {_named_sets(themes[:MAX_THEMES_NAMED])}."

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

    def pairs_in_words(self) -> str:
        """What the table of pairs shows, where some pair differs."""
        if not self.group or not self.pairs["reject"].any():
            return ""
        return self.on_average(f"{self.which_pairs()} {self.how_much()}".strip())

    def sentences(self) -> list[str]:
        """What follows the headline."""
        parts = [
            *design_sentences.which_terms(self),
            *interval_sentences(self, ["terms"]),
            design_sentences.which_levels(self),
            "" if self.group else self.which_folds(),
        ]
        if self.group:
            # With two groups, their term has already given the size.
            is_a_term = self.terms and len(self.sizes) == 2
            is_open = not is_a_term and not self.pairs["reject"].any()
            parts += [
                self.on_average(self.how_much()) if is_open else "",
                *interval_sentences(self, [] if is_a_term else ["pairwise"]),
                self.on_average(self.which_features()),
                self.which_folds(),
                self.on_average(self.which_sets()),
                *design_sentences.which_contrasts(self),
                *interval_sentences(self, ["contrasts"]),
                self.which_profiles(),
                self.classification(),
            ]
        return [part for part in parts if part]
