"""Whether the finding can be trusted: a line for each topic of warning."""

from hdmc.report.answer import ChecklistRow
from hdmc.report.results import Results
from hdmc.report.wording import count, series
from hdmc_core.blockwise import MIN_FEATURES_TO_FLAG, Topic

# Real features in a smaller group line up by chance too often.
MIN_TRUSTED_GROUP = 5


def _samples(run: Results) -> str:
    if run.kept.sum() < MIN_FEATURES_TO_FLAG:
        return ""
    noisy = int((run.table("sample_quality")["weight"] < 1).sum())
    weighed = f" {count(noisy, 'noisy sample')} weigh{'s' * (noisy == 1)} less." if noisy else ""
    if flagged := int((run.table("sample_quality")["flag"] != "").sum()):
        return f"{count(flagged, 'sample')} flagged, and kept.{weighed}"
    return f"No outlier, duplicate or swapped label.{weighed}"


def _design(run: Results) -> str:
    parts = [f"Adjusted for {series(run.adjusted_for)}."] if run.adjusted_for else []
    if not run.store.has("sheet_effects") or run.table("sheet_effects").empty:
        parts.append("The sheet has no other column to try.")
    elif not run.table("sheet_effects")["advised"].any():
        parts.append("No other column of the sheet changes the finding.")
    if (least := run.sizes.min()) < MIN_TRUSTED_GROUP:
        parts.append(f"With {least} samples in a group, a short list can be chance.")
    return " ".join(parts)


def _normalisation(run: Results) -> str:
    if reference := run.prepared.normaliser.reference:
        return f"Each sample is measured against {reference}."
    return f"{run.prepared.kind.action}, and not normalised."


def _is_blamed(run: Results) -> bool:
    """Whether a hidden factor put caveats on features, even if its warning yielded to another."""
    return bool((run.table("notes")["code"] == "hidden-factor").any())


def _hidden(run: Results) -> str:
    """Empty if nobody could look."""
    if not run.store.has("hidden_factors"):
        return "None stands out." if run.could_show_hidden_factors else ""
    factors = run.table("hidden_factors").drop_duplicates("factor")
    n_adjusted, n_left = factors["adjusted"].sum(), (~factors["adjustable"]).sum()
    text = f"{len(factors)} found, and {n_adjusted or 'none'} adjusted for."
    if _is_blamed(run):
        text += " A feature that rests on them has a caveat."
    elif not n_adjusted and run.store.has("feature_tests"):
        text += " None looks like a batch effect that accounts for the significant features."
    return f"{text} {n_left} cannot be told from the effect itself." if n_left else text


def checklist(run: Results) -> list[ChecklistRow]:
    """The four topics that every run has, and any other that has a warning."""
    outcomes = {
        Topic.SAMPLES: _samples(run),
        Topic.DESIGN: _design(run),
        Topic.NORMALISATION: _normalisation(run),
        Topic.HIDDEN: _hidden(run),
    }
    rows = []
    for topic in Topic:
        if run.warnings_on(topic) or (topic is Topic.HIDDEN and _is_blamed(run)):
            rows.append(ChecklistRow(topic.value, "caution", outcomes.get(topic, "")))
        elif outcomes.get(topic):
            rows.append(ChecklistRow(topic.value, "pass", outcomes[topic]))
        elif topic in outcomes:
            rows.append(ChecklistRow(topic.value, "not checked", "This study cannot show any."))
    return rows
