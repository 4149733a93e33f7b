"""Whether the finding can be trusted: four checks, which between them hold every warning."""

from typing import Literal, NamedTuple

from hdmc.report.privacy import Privacy
from hdmc.report.results import Results
from hdmc.report.wording import count, series
from hdmc_core.blockwise import HIDDEN_FACTOR

SAMPLES, DESIGN, NORMALISATION, HIDDEN = "Samples", "Design", "Normalisation", "Hidden factors"
# The check that a stage's warnings belong to. Any other stage's are the design's.
_TOPICS = {"quality": SAMPLES, "ingest": SAMPLES, "prepare": NORMALISATION, "variation": HIDDEN}
# Real features in a smaller group line up by chance too often.
MIN_TRUSTED_GROUP = 5


class Check(NamedTuple):
    """`outcome` says in a line what was seen, apart from the `warnings`."""

    topic: str
    status: Literal["pass", "caution", "not checked"]
    outcome: str
    warnings: list[str]


def _samples(run: Results) -> str:
    noisy = int((run.table("sample_quality")["weight"] < 1).sum())
    weighed = f" {count(noisy, 'noisy sample')} weigh{'s' * (noisy == 1)} less." if noisy else ""
    flagged = int((run.table("sample_quality")["flag"] != "").sum())
    start = f"{count(flagged, 'sample')} flagged, and kept." if flagged else ""
    return (start or "No outlier, duplicate or swapped label.") + weighed


def _design(run: Results) -> str:
    parts = [f"Adjusted for {series(run.adjusted_for)}."] * bool(run.adjusted_for)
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


def _hidden(run: Results) -> str:
    """Empty if nobody could look."""
    if not run.store.has("hidden_factors"):
        return "None stands out." if run.could_show_hidden_factors else ""
    table = run.table("hidden_factors")
    start = f"{table['factor'].nunique()} found"
    if table["adjusted"].any():
        return f"{start}, and adjusted for."
    return f"{start}. A feature that rests on them has a caveat; --hidden auto adjusts."


def checklist(run: Results, privacy: Privacy | None = None) -> list[Check]:
    """With `privacy`, the warnings are safe to send."""
    outcomes = {
        SAMPLES: _samples(run),
        DESIGN: _design(run),
        NORMALISATION: _normalisation(run),
        HIDDEN: _hidden(run),
    }
    warnings: dict[str, list[str]] = {topic: [] for topic in outcomes}
    for note in run.table("notes").query("level == 'warning'").itertuples():
        message, topic = str(note.message), _TOPICS.get(str(note.stage), DESIGN)
        topic = HIDDEN if HIDDEN_FACTOR in str(note.headline) else topic
        warnings[topic].append(privacy.message(message) if privacy else message)
    return [
        Check(topic, "caution" if warnings[topic] else "pass", outcome, warnings[topic])
        if outcome or warnings[topic]
        else Check(topic, "not checked", "This study cannot show any.", [])
        for topic, outcome in outcomes.items()
    ]
