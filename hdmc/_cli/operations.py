"""`serve` and `scan`."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from hdmc._cli.options import DIRECT, PATH, together

INBOX = together(
    click.argument("inbox", type=PATH),
    click.option(
        "--out", type=PATH, required=True, metavar="ROOT", help="Where the runs and index.html go."
    ),
    click.option(
        "--settle",
        type=click.FloatRange(0),
        metavar="SECONDS",
        help="A batch without a READY file is ready after this long unchanged.  [default: 60]",
    ),
)


@click.command()
@INBOX
@click.option(
    "--every", type=click.FloatRange(1), metavar="SECONDS", help="Scan this often.  [default: 300]"
)
@click.option("--cron", metavar="EXPR", help="Scan on this schedule instead, in UTC.")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=4200,
    show_default=True,
    help="Of hdmc's own Prefect server, on loopback.",
)
@click.option(
    "--name", default="inbox", show_default=True, help="Of the deployments; one for each inbox."
)
@click.option(
    "--limit", type=click.IntRange(1), default=2, show_default=True, help="Flow runs at a time."
)
def serve(inbox: Path, out: Path, every: float | None, port: int, **options: Any) -> None:
    """Analyse batches as they arrive in INBOX, until stopped."""
    if every and options["cron"]:
        raise click.UsageError("Give --every or --cron, not both.")
    from hdmc._cli import terminal
    from hdmc.deployments import service
    from hdmc.deployments.definitions import Service

    settings = Service(
        inbox=str(inbox.resolve()), root=str(out.resolve()), every=every or 300, **options
    )
    with suppress(KeyboardInterrupt):
        service.serve(settings, port, terminal.write)
    terminal.write("Stopped.")


@click.command()
@INBOX
@DIRECT
def scan(inbox: Path, out: Path, settle: float | None, direct: bool) -> None:
    """Analyse the batches that are ready in INBOX, then exit."""
    from hdmc._cli import terminal
    from hdmc.flows import launch

    with terminal.showing_progress():
        outcomes = list(launch.scan(inbox, out, settle, direct))
    for outcome in outcomes:
        line = f"{outcome.batch}: {outcome.state}. {outcome.message}".strip()
        terminal.say(line, error=outcome.state in ("failed", "interrupted"))
    if not outcomes and sys.stdout.isatty():  # cron mails whatever is printed
        terminal.say(f"No new batch is ready. See: hdmc runs {out}")
    sys.exit(any(outcome.state == "interrupted" for outcome in outcomes))
