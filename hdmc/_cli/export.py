"""`export`: tables and figures for a paper, from a finished run."""

from pathlib import Path
from typing import Any

import click

from hdmc._cli.options import PATH


@click.command()
@click.argument("run", type=PATH)
@click.option("--supplement", type=PATH, metavar="FILE.xlsx", help="Every result, with a legend.")
@click.option("--matrix", type=PATH, metavar="FILE", help="The normalised values, as .tsv or .csv.")
@click.option("--set-scores", type=PATH, metavar="FILE", help="Each sample's score for each set.")
@click.option("--adjusted", is_flag=True, help="Remove blocks, covariates and subjects, for plots.")
@click.option("--figure", metavar="NAME", help="volcano, heatmap, features, or any in RUN/figures.")
@click.option("--features", metavar="A,B,C", help="The ids or symbols to show in the figure.")
@click.option("--size", metavar="85x60mm", help="The figure's size, in mm, cm or in.")
@click.option("--out", type=PATH, metavar="FILE", help="The figure's file, as .svg or .pdf.")
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
def export(run: Path, **options: Any) -> None:
    """Write a supplement, the normalised matrix, set scores or a figure."""
    from hdmc._cli import terminal
    from hdmc._run import Run

    for path in Run(run).export(**options):
        terminal.say(f"Wrote {path}")
