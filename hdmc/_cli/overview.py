"""`runs`."""

from pathlib import Path

import click


@click.command()
@click.argument("root", type=click.Path(exists=True, file_okay=False, path_type=Path))
def runs(root: Path) -> None:
    """List the runs and failures under ROOT, newest first."""
    from hdmc._cli import terminal
    from hdmc.tasks.inbox.ledger import Ledger

    rows = [
        (
            e.batch,
            e.state,
            f"{e.time:%Y-%m-%d %H:%M}",
            len(e.warnings),
            e.link.removesuffix("/report.html"),
            e.verdict.split("\n")[0],
        )
        for e in Ledger(root.resolve()).entries()
    ]
    if rows:
        terminal.table(["Batch", "State", "Time (UTC)", ">Warnings", "Where", "Verdict"], rows)
    else:
        terminal.say(f"There are no runs in {root}.")
