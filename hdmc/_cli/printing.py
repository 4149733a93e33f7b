"""The summaries that `run` and `check` print."""

from math import isnan
from pathlib import Path

from hdmc._cli import terminal
from hdmc.tasks.report.findings import Findings
from hdmc.tasks.report.wording import count, interval, number, p_of
from hdmc.tasks.storage.store import Store, read_manifest

MOST_PAIRS = 10


def print_findings(out: Path) -> None:
    found = Findings(Store(out), read_manifest(out).settings)
    terminal.warn(found.warnings())
    transform = found.table("preparation")["transform"][0]
    terminal.say(
        f"{found.sizes.sum()} samples in {len(found.sizes)} groups, "
        f"{count(found.kept.sum(), 'feature')}, "
        f"transform: {transform}\n"
    )
    terminal.say("\n".join([found.headline(), *found.sentences()]) + "\n")
    pairs = found.pairs.sort_values("effect_size", ascending=False, kind="stable")
    terminal.table(
        ["Comparison", ">Effect size", f">{found.confidence} interval", ">Adjusted p", "Verdict"],
        (
            [
                found.pair(row),
                "-" if isnan(row.effect_size) else number(row.effect_size),
                "-" if isnan(row.effect_size) else interval(row.effect_lower, row.effect_upper),
                p_of(row, "p_adjusted"),
                "differ" if row.reject else "not shown",
            ]
            for row in pairs[:MOST_PAIRS].itertuples()
        ),
    )
    if len(pairs) > MOST_PAIRS:
        terminal.write(f"... and {len(pairs) - MOST_PAIRS:,} more")
    report = out / "report.html"
    terminal.write(
        "\nReport: "
        f"{report.relative_to(Path.cwd()) if report.is_relative_to(Path.cwd()) else report}"
    )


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
        sizes = store.read("samples")["group"].value_counts().sort_index()
        listed = ", ".join(f"{label} ({size})" for label, size in sizes.items())
        terminal.write(f"Groups:       {store.read('design')['column'][0]}: {listed}")
    if store.has("preparation"):
        kept = store.read("features", ["kept"])["kept"].sum()
        terminal.write(f"Transform:    {store.read('preparation')['transform'][0]}")
        terminal.write(f"To analyse:   {count(kept, 'feature')} × {count(sizes.sum(), 'sample')}")
    terminal.write("")
    for note in store.notes:
        if note.level == "info":
            terminal.say(f"- {note.message}")
    terminal.warn(note.message for note in store.notes if note.level == "warning")
