"""`retry`, `hold` and `cancel`."""

from pathlib import Path

import click

from hdmc._cli.options import together

_BATCH = together(
    click.argument("root", type=click.Path(exists=True, file_okay=False, path_type=Path)),
    click.argument("batch", callback=lambda _context, _parameter, name: name.rstrip("/")),
)


def _tell(batch: str, news: str) -> None:
    from hdmc._cli import terminal

    terminal.say(f"{batch}: {news}")


@click.command()
@_BATCH
def retry(root: Path, batch: str) -> None:
    """Try a failed, held or cancelled BATCH again."""
    from hdmc.service.inbox import control

    _tell(batch, control.retry(root, batch))


@click.command()
@_BATCH
def hold(root: Path, batch: str) -> None:
    """Keep BATCH from starting until it is retried."""
    from hdmc.service.inbox import control

    _tell(batch, control.hold(root, batch))


@click.command()
@_BATCH
def cancel(root: Path, batch: str) -> None:
    """Stop BATCH until it changes or is retried."""
    from hdmc.service.inbox import control

    _tell(batch, control.cancel(root, batch))
