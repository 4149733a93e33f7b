"""The summaries that `run` and `check` print."""

import sys
from math import isnan
from pathlib import Path

from hdmc._cli import terminal
from hdmc.report import answers
from hdmc.report.checklist import checklist
from hdmc.report.findings import Findings
from hdmc.report.overview import Overview, findings_of
from hdmc.report.wording import count, gist, interval, number, p_of, percent
from hdmc.storage.store import Store, read_manifest

MAX_PAIRS = 10
# How `check` names each role of the `design` table, besides the groups
ROLE_TITLES = {
    "subject": "Subject",
    "second_factor": "Factor",
    "trend": "Trend",
    "block": "Block",
    "factor": "Covariate",
    "slope": "Covariate",
}


def print_findings(out: Path) -> None:
    run = findings_of(Store(out), read_manifest(out).settings)
    if isinstance(run, Overview):
        terminal.say("\n".join([run.headline(), *run.sentences()]) + "\n")
        terminal.table(run.listing().header, run.listing().rows)
        terminal.write("")
    else:
        _print_one_run(run)
    # The report has each in full, and so has a log.
    terminal.warn(map(gist, run.warnings()) if sys.stderr.isatty() else run.warnings())
    report = out / "report.html"
    terminal.write(
        f"Report: {report.relative_to(Path.cwd()) if report.is_relative_to(Path.cwd()) else report}"
    )


def _print_one_run(run: Findings) -> None:
    transform = run.table("preparation")["transform"][0]
    samples = f"{run.sizes.sum()} samples"
    if run.subject:
        samples += f" from {run.n_subjects} subjects ({run.subject})"
    if run.group:
        samples += f" in {len(run.sizes)} groups"
    terminal.say(f"{samples}, {count(run.kept.sum(), 'feature')}, transform: {transform}\n")
    terminal.say(f"{run.headline()}\n")
    if run.terms:
        _print_terms(run)
    # With two groups, their term is the one comparison.
    if run.group and (len(run.sizes) > 2 or not run.terms):
        _print_pairs(run)
    for listing in filter(None, [answers.counts(run), answers.leaders(run)]):
        terminal.table(listing.header, listing.rows)
        terminal.say(f"{listing.note}\n".lstrip())
    # This one note tells how to read the tables above.
    on_reference = [text for text in run.table("notes")["message"] if "give --levels" in text]
    terminal.say("\n".join([*on_reference, *run.sentences()]) + "\n")
    terminal.say("; ".join(f"{check.topic}: {check.status}" for check in checklist(run)) + ".")


def _print_terms(run: Findings) -> None:
    terminal.table(
        ["Term", ">Effect size", f">{run.confidence} interval", ">Share", ">p", "Tested against"],
        (
            [
                row.term,
                number(row.effect_size),
                interval(row.effect_lower, row.effect_upper),
                percent(row.share),
                p_of(row),
                row.tested_against,
            ]
            for row in run.terms.values()
        ),
    )
    terminal.write("")


def _print_pairs(run: Findings) -> None:
    pairs = run.pairs.sort_values("effect_size", ascending=False, kind="stable")
    terminal.table(
        ["Comparison", ">Effect size", f">{run.confidence} interval", ">Adjusted p", "Verdict"],
        (
            [
                run.pair(row),
                "-" if isnan(row.effect_size) else number(row.effect_size),
                "-" if isnan(row.effect_size) else interval(row.effect_lower, row.effect_upper),
                p_of(row, "p_adjusted"),
                "differ" if row.reject else "not shown",
            ]
            for row in pairs[:MAX_PAIRS].itertuples()
        ),
    )
    if len(pairs) > MAX_PAIRS:
        terminal.write(f"... and {len(pairs) - MAX_PAIRS:,} more")
    terminal.write("")


def _print_design(store: Store) -> None:
    """Give each column of the design a line, with its levels or its range."""
    samples = store.read("samples")
    for row in store.read("design").itertuples():
        if row.role == "group":
            sizes = samples["group"].value_counts().sort_index()
            listed = ", ".join(f"{label} ({size})" for label, size in sizes.items())
            terminal.write(f"Groups:       {row.column}: {listed}")
            continue
        values = samples[row.column]
        if row.role in ("trend", "slope"):
            numbers = values.astype(float)
            shape = "a curve" if getattr(row, "spline", 1) > 1 else "a straight line"
            extent = f"{shape}, from {numbers.min():g} to {numbers.max():g}"
        else:
            extent = count(values.nunique(), "id" if row.role == "subject" else "level")
        terminal.write(f"{ROLE_TITLES[row.role] + ':':<14}{row.column}: {extent}")


def print_reading(store: Store) -> None:
    """As much as the input stages got to."""
    if not store.has("source"):
        return
    source, ids = store.read("source").iloc[0], store.read("source_features", ["feature"])
    terminal.write(f"Format:       {source['format']}")
    terminal.write(f"Orientation:  {source['orientation']}")
    terminal.write(
        f"Shape:        {count(len(ids), 'feature')} × "
        f"{count(len(store.read('source_samples')), 'sample')}"
    )
    if store.has("samples"):
        _print_design(store)
    if store.has("preparation"):
        kept = store.read("features", ["kept"])["kept"].sum()
        terminal.write(f"Transform:    {store.read('preparation')['transform'][0]}")
        n_samples = len(store.read("samples", ["sample"]))
        terminal.write(f"To analyse:   {count(kept, 'feature')} × {count(n_samples, 'sample')}")
    terminal.write("")
    for note in store.notes:
        if note.level == "info":
            terminal.say(f"- {note.message}")
    terminal.warn(note.message for note in store.notes if note.level == "warning")


def print_level(level: str, store: Store, refusal: str) -> None:
    """What `check` says of one level of `--by`."""
    if refusal:
        terminal.say(f"{level}: would be skipped. {refusal}")
        return
    kept, samples = store.read("features", ["kept"])["kept"], store.read("samples", ["sample"])
    terminal.write(f"{level}: {count(kept.sum(), 'feature')} × {count(len(samples), 'sample')}")
    terminal.warn(f"In {level}: {note.message}" for note in store.notes if note.level == "warning")
