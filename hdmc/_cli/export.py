"""`export`: tables and figures for a paper, from a finished run."""

from pathlib import Path
from typing import Any

import click

from hdmc._cli.options import PATH, option


@click.command()
@click.argument("run", type=PATH)
@option("--supplement FILE.xlsx", PATH, "Every result, with a legend.")
@option("--matrix FILE", PATH, "The normalised values, as .tsv or .csv.")
@option("--set-scores FILE", PATH, "Each sample's score for each set.")
@click.option("--adjusted", is_flag=True, help="Remove blocks, covariates and subjects, for plots.")
@option("--figure NAME", str, "volcano, heatmap, features, or any in RUN/figures.")
@option("--features A,B,C", str, "The ids or symbols to show in the figure.")
@option("--size 85x60mm", str, "The figure's size, in mm, cm or in.")
@option("--out FILE", PATH, "The figure's file, as .svg or .pdf.")
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
def export(run: Path, **options: Any) -> None:
    """Write a supplement, the normalised matrix, set scores or a figure."""
    from hdmc._cli import terminal
    from hdmc._run import Run

    for path in Run(run).export(**options):
        terminal.say(f"Wrote {path}")
