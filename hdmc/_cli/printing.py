"""The summaries that `run` and `check` print."""

from collections.abc import Iterable
from pathlib import Path

from hdmc._cli import terminal
from hdmc.report.answer import Answer, Concern, Listing
from hdmc.report.triage import notes_table, triage
from hdmc.report.wording import count
from hdmc.storage.store import Store
from hdmc_core import Note

# How `check` names each role of the `design` table, besides the groups
ROLE_TITLES = {
    "subject": "Subject",
    "second_factor": "Factor",
    "trend": "Trend",
    "block": "Block",
    "factor": "Covariate",
    "slope": "Covariate",
}


def _print_warnings(warnings: Iterable[Concern], where: str = "") -> None:
    for warning in warnings:
        terminal.say(f"Warning: {where}{warning.message} [{warning.code}]", error=True)


def print_notes(notes: Iterable[Note], mark: str = "Note: ", *, error: bool = True) -> None:
    """Print the records, and then the warnings."""
    shown = triage(notes_table({"": notes}))
    for message in shown.notes.query("level == 'info'")["message"]:
        terminal.say(f"{mark}{message}", error=error)
    _print_warnings(shown.warnings)


def _tables(answer: Answer) -> list[Listing]:
    """The counts of features join the table of tests, if that has the same comparisons."""
    tables, counts = list(answer.tests), answer.counts
    by_name = {name: cells for name, *cells in counts.rows} if counts else {}
    if counts and tables and {row[0] for row in tables[-1].rows} == set(by_name):
        header, rows = [*tables[-1].header, *counts.header[1:]], tables[-1].rows
        note = f"{tables[-1].note}\n{counts.note}".strip()
        tables[-1] = Listing("", header, [[*row, *by_name[row[0]]] for row in rows], note=note)
        counts = None
    return list(filter(None, [*tables, counts, answer.leaders]))


def print_answer(answer: Answer) -> None:
    terminal.say(f"{answer.study}\n{answer.headline}\n".lstrip())
    for listing in _tables(answer):
        terminal.table(listing.header, listing.rows)
        terminal.say(f"{listing.note}\n".lstrip())
    for sentence in filter(None, [*answer.hints, answer.ignored, *answer.sentences]):
        terminal.say(sentence)
    if answer.checks:
        terminal.say("; ".join(f"{check.topic}: {check.status}" for check in answer.checks) + ".")
    _print_warnings(answer.warnings)


def print_report_path(out: Path) -> None:
    report = out / "report.html"
    shown = report.relative_to(Path.cwd()) if report.is_relative_to(Path.cwd()) else report
    terminal.write(f"Report: {shown}")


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


def _analysed_shape(store: Store) -> str:
    kept, samples = store.read("features", ["kept"])["kept"], store.read("samples", ["sample"])
    return f"{count(kept.sum(), 'feature')} × {count(len(samples), 'sample')}"


def print_reading(store: Store) -> None:
    """As much as the input stages got to."""
    if not store.has("source"):
        return
    source, ids = store.read("source").iloc[0], store.read("source_features", ["feature"])
    terminal.write(f"Format:       {source['format']}")
    terminal.write(f"Orientation:  {source['orientation']}")
    n_samples = len(store.read("source_samples"))
    terminal.write(f"Shape:        {count(len(ids), 'feature')} × {count(n_samples, 'sample')}")
    if store.has("samples"):
        _print_design(store)
    if store.has("preparation"):
        terminal.write(f"Transform:    {store.read('preparation')['transform'][0]}")
        terminal.write(f"To analyse:   {_analysed_shape(store)}")
    terminal.write("")
    print_notes(store.notes, "- ", error=False)


def print_level(level: str, store: Store, refusal: str) -> None:
    """What `check` says of one level of `--by`."""
    if refusal:
        terminal.say(f"{level}: would be skipped. {refusal}")
        return
    terminal.write(f"{level}: {_analysed_shape(store)}")
    _print_warnings(triage(notes_table({"check": store.notes})).warnings, f"In {level}: ")
