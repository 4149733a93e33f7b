"""The sections on the classifier that `predict` uses, and on the distance rule's error."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from hdmc.report.answer import Listing
from hdmc.report.figures import classifier as figures
from hdmc.report.findings import Findings
from hdmc.report.performance import performance_listing
from hdmc.report.sections.parts import GROUP, Column, Section
from hdmc.report.wording import abbreviations, percent, shortened

# The confusion matrix of this many groups is folded, and numbers its columns.
MANY_GROUPS = 7
_ESTIMATES = {"leave_one_out": ">Leave one out", "plug_in": ">Formula"}


def _confusion(truth: pd.Series, predicted: np.ndarray, labels: list[str]) -> Listing:
    counts = pd.crosstab(truth.to_numpy(), predicted).reindex(columns=labels, fill_value=0)
    is_many, short = len(labels) >= MANY_GROUPS, abbreviations(labels)
    numbers = {label: f"{i}: " if is_many else "" for i, label in enumerate(labels, 1)}
    header = [f">{numbers[label][:-2] or short[label]}" for label in labels]
    rows = [
        [numbers.get(one, "") + short.get(one, one), *(n or "·" for n in counts.loc[one])]
        for one in dict.fromkeys([*labels, *counts.index])
        if one in counts.index
    ]
    caption = "Confusion matrix: where each sample went"
    return Listing(caption, ["True group", *header], rows, is_many)


def show_performance(
    section: Section, samples: pd.DataFrame, performance: pd.DataFrame, alpha: float
) -> pd.DataFrame:
    """Add the figures of `samples`, which have a `truth` and probabilities. Returns the wrong."""
    labels, truth = performance["group"].tolist(), samples["truth"]
    chances = samples[[f"probability_{label}" for label in labels]].to_numpy()
    predicted, stated = np.array(labels)[chances.argmax(axis=1)], chances.max(axis=1)
    is_in = pd.DataFrame({name: truth == label for label, name in abbreviations(labels).items()})
    section.listings.append(performance_listing(performance, alpha))
    section.listings.append(_confusion(truth, predicted, labels))
    section.draw(
        "roc",
        figures.roc_curves(is_in, chances),
        "ROC curves; the table has the area under each.",
        "ROC curve of a group against the rest. Dashed: guessing.",
    )
    section.draw(
        "classifier_calibration",
        figures.calibration_plot(stated, (predicted == truth).to_numpy()),
        "Scatter plot of the share of right predictions against their stated probability.",
        "Calibration: a mark is about ten samples, and should lie near the dashed line.",
    )
    return samples.assign(predicted=predicted, probability=stated)[predicted != truth]


def _show_signature(section: Section, run: Findings) -> None:
    if len(sizes := run.table("signature_sizes")) > 2:
        section.draw(
            "signature_sizes",
            figures.error_by_size(sizes),
            "Line chart of the cross-validated error against the number of features.",
            "Error against size. Filled: the size chosen, by the log-loss of its probabilities.",
        )
    if run.store.has("signature"):
        columns: list[Column] = [
            ("Feature", lambda row: shortened(row.feature, 40)),
            ("Symbol", attrgetter("symbol")),
            (">Chosen in folds", lambda row: f"{row.frequency:.0%}"),
        ]
        references = ", ".join(run.table("panel").query("role == 'reference'")["feature"])
        note = references and f"A panel also needs these, to normalise: {references}."
        table = run.table("signature").drop_duplicates("position")
        section.show(table, columns, "The signature", folded=True, most=200, note=note)


def _show_distance_rule(section: Section, run: Findings) -> None:
    def rate(method: str) -> Callable[[Any], str]:
        return lambda row: percent(getattr(row, method))

    table = run.table("classifier")
    errors = table.pivot(index="group", columns="method", values="error").rename(run.short)
    rates = [(title, rate(method)) for method, title in _ESTIMATES.items() if method in errors]
    caption = "Error of the plain distance rule, over all features and unadjusted"
    section.show(errors, [GROUP, *rates], caption, folded=bool(section.listings), most=50)
    columns: list[Column] = [(name.title(), attrgetter(name)) for name in ("group", "method")]
    caption, rows = "Error of linear discriminant analysis", table[table["rule"] == "lda"]
    section.show(rows, [*columns, (">Error", rate("error"))], caption, folded=True)


def classifier(run: Findings) -> Section:
    title = "Could a new sample be classified?"
    section = Section("classifier", title, run.classification(), ("classifier",), tables_lead=True)
    if run.store.has("classifier_performance"):
        held_out = run.table("predictions").rename(columns={"group": "truth"})
        wrong = show_performance(section, held_out, run.table("classifier_performance"), run.alpha)
        _show_signature(section, run)
        columns: list[Column] = [
            ("Sample", attrgetter("sample")),
            ("Group", lambda row: run.short[row.truth]),
            ("Predicted", lambda row: run.short[row.predicted]),
            (">Probability", lambda row: f"{row.probability:.2f}"),
        ]
        if run.shows_samples:
            wrong = wrong.sort_values("probability", ascending=False)
            section.show(wrong, columns, "Misclassified samples", folded=len(wrong) > 8)
    _show_distance_rule(section, run)
    return section
