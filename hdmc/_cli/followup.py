"""`predict`, `calibrate`, `power` and `verify`, none of which changes the run."""

import sys
from pathlib import Path
from typing import Any

import click

from hdmc._cli.options import PATH, flags, given, option
from hdmc.schemas.options import READING
from hdmc_core.choices import DEFAULT_SIZES

RUN = click.argument("run", type=PATH)
OUT = option("--out DIR", PATH, "For the table and the plot.  [default: beside RUN]")
WANTED_POWER = 0.8


@click.command()
@RUN
@click.argument("matrix", type=PATH, nargs=-1, required=True)
@option("--out FILE", PATH, "Also save the table, as .csv, .tsv or .parquet.")
@option("--samples SHEET", PATH, "Their blocks, covariates and any true groups.")
@option("--report FILE.html", PATH, "Also write a page.")
@click.option("--overwrite", is_flag=True, help="Replace the files that --out and --report name.")
@flags(*(reading.name for reading in READING))
def predict(
    run: Path, matrix: tuple[Path, ...], out: Path | None, report: Path | None, **options: Any
) -> None:
    """Classify the samples of a new matrix with a finished run.

    If the sheet has their true groups, say how well that went.
    """
    import pandas as pd

    from hdmc import _api
    from hdmc._cli import terminal
    from hdmc._cli.printing import print_notes
    from hdmc.report import classification
    from hdmc.report.performance import performance_listing
    from hdmc.storage.store import read_manifest, write_with_folder
    from hdmc.tasks.followup.planning import require_outside, save_table

    overwrite = options.pop("overwrite")
    for path in filter(None, [out, report]):
        require_outside(path, run)
        if path.exists() and not overwrite:
            raise _api.InputError(f"{path} exists. Choose another name, or give --overwrite.")
    with terminal.showing_progress():
        table = _api.predict(run, matrix, **given(options))
    listing = classification.predictions_listing(table)
    terminal.table(listing.header, listing.rows)
    if sentence := classification.validation_sentence(table):
        figures = pd.DataFrame(table.attrs["performance"])
        listing = performance_listing(figures, read_manifest(run).settings["alpha"])
        terminal.say(f"\n{sentence} {listing.caption}:")
        terminal.table(listing.header, listing.rows)
    print_notes(table.attrs["notes"])
    if out:
        save_table(table, out)
    if report:
        write_with_folder(report, classification.render_classification(table, run))


@click.command()
@RUN
@option("--draws", click.IntRange(20), "Null data sets per setting.", default=1000)
@option("--seed", click.IntRange(0), "Seeds the null data.", default=0)
@OUT
def calibrate(run: Path, draws: int, seed: int, out: Path | None) -> None:
    """Measure every method's false-positive rate on this run's own data."""
    from hdmc._cli import terminal
    from hdmc.tasks.followup import planning

    with terminal.showing_progress():
        table, alpha, folder = planning.calibrate(run, draws, seed, out)
    terminal.warn(note.message for note in table.attrs["notes"])
    terminal.say(
        f"False-positive rates at {alpha:g}, ± Monte Carlo error, in each method's worst "
        "setting; * is too high.\n"
    )
    worst = table.sort_values("rate").groupby(["test", "method", "source"]).last()
    cells = worst.apply(
        lambda r: f"{r.rate:.3f} ± {r.std_error:.3f} {'*' if r.liberal else ' '}", axis=1
    )
    cells = cells.unstack().reindex(columns=["split", "simulation"]).astype(object).fillna("-  ")
    rows = ((*row.Index, *row[1:]) for row in cells.itertuples())
    terminal.table(["Test", "Method", ">Null splits  ", ">Simulation  "], rows)
    if planning.counted_units(run) == "subjects":
        terminal.say("\nWhole subjects were split or simulated, not single samples.")
    verdicts = table[table["primary"]]
    methods = ", ".join(verdicts["method"].unique())
    if len(liberal := verdicts[verdicts["liberal"]]):
        terminal.say(
            f"\nThe verdict ({methods}) rejects too often for "
            f"{', '.join(liberal['setting'].unique())}: distrust borderline p-values there."
        )
    else:
        terminal.say(f"\nThe verdict ({methods}) keeps its level, within Monte Carlo error.")
    terminal.write(f"Table and plot: {folder}")


@click.command()
@RUN
@option(
    "--size",
    click.IntRange(2),
    "Subjects, or else samples, per group. Repeatable.  "
    f"[default: {DEFAULT_SIZES[0]} to {DEFAULT_SIZES[-1]}]",
    name="sizes",
    multiple=True,
)
@OUT
def power(run: Path, sizes: tuple[int, ...], out: Path | None) -> None:
    """Give the power of a new study against its subjects, or else samples, per group."""
    from hdmc._cli import terminal
    from hdmc.report.wording import abbreviations
    from hdmc.tasks.followup import planning

    table, alpha, folder = planning.power(run, sizes, out)
    terminal.warn(note.message for note in table.attrs["notes"])
    terminal.say(
        f"Power at a family-wise level of {alpha:g}, by {planning.counted_units(run)} per group, "
        "with the distance at its estimate or its lower bound.\n"
    )
    wide = table.pivot(index=["reference", "target", "assumption"], columns="size", values="power")
    short = abbreviations(sorted({*table["reference"], *table["target"]}))
    shown = sorted(set(sizes)) or [3, 5, 10, 20, 50]
    rows = []
    for (reference, target, assumption), row in wide.iterrows():
        powers = [f"{value:.2f}" for value in row[shown]]
        enough = next(iter(row.index[row >= WANTED_POWER]), f"> {row.index.max()}")
        rows.append([f"{short[target]} vs {short[reference]}", assumption, *powers, enough])
    titles = [f">n={size}" for size in shown]
    terminal.table(["Comparison", "Distance", *titles, f">n for {WANTED_POWER:.0%}"], rows)
    terminal.write(f"\nTable and plot: {folder}")


@click.command()
@RUN
@click.option("--recompute", is_flag=True, help="Also redo the statistics from the stored matrix.")
@option(
    "--signers FILE",
    click.Path(path_type=Path),
    "Also require a signature by a key in this OpenSSH allowed-signers file.",
)
def verify(run: Path, recompute: bool, signers: Path | None) -> None:
    """Name any file of a run that is changed, missing or extra."""
    from hdmc._cli import terminal
    from hdmc.storage.pruned import PRUNABLE, is_pruned
    from hdmc.storage.signatures import SIGNATURE, signer_of
    from hdmc.tasks.followup.verify import changed_files, recomputed_differences

    with terminal.showing_progress():
        problems = changed_files(run)
        signer = ""
        if signers and (run / "manifest.json").is_file():
            signer, problem = signer_of(run, signers)
            problems += filter(None, [problem])
        if recompute and not problems:
            problems = recomputed_differences(run)
    for problem in problems:
        terminal.write(problem)
    if problems:
        sys.exit(1)
    if signer:
        terminal.write(f"{run}: signed by {signer}.")
    elif (run / SIGNATURE).exists():
        terminal.write(f"{run}: its signature was not checked; --signers does that.")
    if gone := ", ".join(path for path in PRUNABLE if is_pruned(run, path)):
        terminal.write(f"{run}: pruned of {gone}. Every other file matches the manifest.")
        return
    recomputed = ", and the statistics recompute" if recompute else ""
    terminal.write(f"{run}: every file matches the manifest{recomputed}.")
