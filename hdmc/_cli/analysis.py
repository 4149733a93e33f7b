"""`demo`, `run` and `check`."""

from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hdmc._cli.options import ANALYSIS, PATH, GroupedCommand, flags, given, option
from hdmc._cli.process import importing_quickly

if TYPE_CHECKING:
    from hdmc.report.answer import Answer

SRBCT = Path(__file__).parents[1] / "data" / "srbct"


def _analyse(file: Path | None, settings: dict[str, Any]) -> None:
    with importing_quickly():
        from hdmc._api import configure
        from hdmc._cli.printing import print_answer, print_report_path
        from hdmc._cli.terminal import say, showing_progress
        from hdmc.flows.launch import helper_for, launch
        from hdmc.flows.server.advice import advice_after
        from hdmc.report.overview import answer_in
        from hdmc.storage.store import read_manifest

    config = configure(file, settings)
    printed: list[Answer] = []

    def print_at_once(answer: "Answer") -> None:
        # The levels of --by have answers too. A reader who has left must not stop the run.
        if not (config.by or printed):
            with suppress(OSError, SystemExit):
                print_answer(answer)
                printed.append(answer)

    with helper_for(config) as helper, showing_progress(print_at_once):
        out = launch(config, helper)
    if not printed:
        print_answer(answer_in(out))
    print_report_path(out)
    run = read_manifest(out)
    if run.prefect_flow_run_id and (advice := advice_after(run)):
        say(advice, error=True)


@click.command()
@option("--out DIR", PATH, "The run folder to create.", default="hdmc-demo")
@flags("direct", "overwrite")
def demo(**options: Any) -> None:
    """Analyse the bundled tumour data."""
    click.echo("Data: Khan et al. (2001), Nature Medicine 7, 673-679, via ISLP (BSD licence)")
    data = {"matrix": SRBCT / "matrix.csv.gz", "samples": SRBCT / "samples.csv", "group": "tumour"}
    _analyse(None, data | options)


@click.command(cls=GroupedCommand)
@ANALYSIS
def run(config: Path | None, **options: Any) -> None:
    """Analyse a matrix, and write a run folder with a report.

    MATRIX is a file, a folder of per-sample files, or several of either to be joined.

    \b
    hdmc run counts.tsv --samples samples.csv --group condition --out results
    """
    _analyse(config, given(options))


@click.command(cls=GroupedCommand)
@ANALYSIS
def check(config: Path | None, **options: Any) -> None:
    """Show how the input would be read, and check its design.

    It also looks for noisy samples, hidden factors and columns to adjust for. It writes no run.
    """
    from hdmc._api import configure
    from hdmc._cli.printing import print_level, print_reading
    from hdmc._cli.terminal import showing_progress
    from hdmc.storage.workspace import check_destination
    from hdmc.tasks.checking import check_levels, dry_run
    from hdmc.tasks.pipeline import CHECK_STAGES, LISTING_STAGES

    settings = configure(config, given(options))
    stages = LISTING_STAGES if settings.by else CHECK_STAGES
    with ExitStack() as stack:
        with showing_progress():
            store, problem = stack.enter_context(dry_run(settings, stages))
        print_reading(store)
        if settings.by and not problem:
            check_levels(settings, store, print_level)
    if problem:
        raise problem
    if settings.out is not None:
        check_destination(settings, settings.out.resolve())
