"""What is said of new samples that a run has classified."""

from pathlib import Path

import pandas as pd

from hdmc.report.answer import Listing
from hdmc.report.findings import Findings
from hdmc.report.html import render
from hdmc.report.sections.classifier import show_performance
from hdmc.report.sections.parts import Section
from hdmc.report.wording import count, number, series
from hdmc.schemas.manifest import Job
from hdmc.storage.store import Store, read_manifest


def predictions_listing(table: pd.DataFrame) -> Listing:
    shown = table.assign(margin=table["margin"].map(number))
    shown["probability"] = table["probability"].map("{:.2f}".format)
    header = ["sample", "predicted", ">margin", "runner_up", ">probability", "flag", "truth"]
    header = [title for title in header if title.lstrip(">") in table]
    return Listing("", header, shown[[title.lstrip(">") for title in header]].to_numpy().tolist())


def validation_sentence(table: pd.DataFrame) -> str:
    """How many of the samples whose group is known were right. Empty if there are none."""
    if "performance" not in table.attrs:
        return ""
    known = table[table["truth"] != ""]
    right = (known["truth"] == known["predicted"]).sum()
    return f"Of {count(len(known), 'sample')} of known group, {right:,} are predicted correctly."


def verdict_of(table: pd.DataFrame, run: Path) -> str:
    """Where the samples went, how many are flagged, and how often the rule is wrong."""
    sizes = table["predicted"].value_counts().sort_index()
    assigned = series((f"{n:,} to {label}" for label, n in sizes.items()), 8)
    parts = [f"The run {run.name} assigns {count(len(table), 'sample')}: {assigned}."]
    if len(flags := table["flag"][table["flag"] != ""].value_counts()):
        parts.append(f"Flagged: {series(f'{n:,} {flag}' for flag, n in flags.items())}.")
    stated = Findings(Store(run), read_manifest(run).settings).classification()
    return " ".join([*parts, validation_sentence(table) or f"In the run: {stated}"])


def render_classification(table: pd.DataFrame, run: Path, job: Job | None = None) -> str:
    """The page of `hdmc predict --report`, or of an inbox's batch, which has a `job`."""
    reference, validation = read_manifest(run), Section("validation", "Validation", "", ())
    if "performance" in table.attrs:
        figures, known = pd.DataFrame(table.attrs["performance"]), table[table["truth"] != ""]
        show_performance(validation, known, figures, reference.settings["alpha"])
    return render(
        "classification.html.j2",
        job=job,
        run=run,
        reference=reference,
        verdict=verdict_of(table, run),
        notes=table.attrs["notes"],
        predictions=predictions_listing(table),
        validation=validation,
    )
