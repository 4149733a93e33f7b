"""`retry`, `hold` and `cancel`."""

from pathlib import Path

import click

from hdmc._cli.options import ROOT


def _order(name: str, meaning: str) -> click.Command:
    """Make the command that calls the function of this name in `service.inbox.control`."""

    @click.command(name, help=meaning)
    @ROOT
    @click.argument("batch")
    def command(root: Path, batch: str) -> None:
        from hdmc._cli import terminal
        from hdmc.service.inbox import control

        batch = batch.rstrip("/")
        terminal.say(f"{batch}: {getattr(control, name)(root, batch)}")

    return command


retry = _order("retry", "Try a failed, held or cancelled BATCH again.")
hold = _order("hold", "Keep BATCH from starting until it is retried.")
cancel = _order("cancel", "Stop BATCH until it changes or is retried.")
