"""`serve` and `scan`."""

import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import click

from hdmc._cli.options import PATH, flags, option, together
from hdmc._cli.overview import NOTIFY
from hdmc.schemas.options import SCAN_SECONDS, SETTLE_SECONDS

if TYPE_CHECKING:
    from hdmc.service.inbox.intake import Intake
    from hdmc.service.inbox.operation import Operation
    from hdmc.service.oversight.watch import Watch

# A smaller limit is most likely a number without its unit, and would fail every batch.
MIN_MEMORY_BYTES = 1_000_000


def _duration(_context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
    """Read a time such as 90, 30m or 2h, as seconds."""
    if text is None:
        return None
    from dask.utils import parse_timedelta

    with suppress(ValueError, KeyError, IndexError, OverflowError):
        if text[:1].isdigit() and 0 < (seconds := parse_timedelta(text)) < math.inf:
            return float(seconds)
    raise click.BadParameter(f"'{text}' is not a time. Give, say, 90s, 30m or 2h.")


def _size(_context: click.Context, _option: click.Parameter, text: str | None) -> int | None:
    """Read a size such as 500MB or 8GiB, as bytes."""
    if text is None:
        return None
    from dask.utils import parse_bytes

    with suppress(ValueError, OverflowError):
        if text[:1].isdigit() and (size := parse_bytes(text)) >= MIN_MEMORY_BYTES:
            return size
    raise click.BadParameter(f"'{text}' is not a size of memory. Give, say, 8GB.")


INBOX = together(
    click.argument("inbox"),
    option("--out ROOT", PATH, "Where the runs and index.html go.", required=True),
    option(
        "--settle SECONDS",
        click.FloatRange(0),
        "A batch without a READY file is ready after this long unchanged.  "
        f"[default: {SETTLE_SECONDS:g}]",
    ),
    option("--scheduler ADDRESS", str, "Run the batches on this Dask cluster."),
    option(
        "--threads N",
        click.IntRange(1),
        "For each batch.  [default: the cores, shared by the batches that may run at a time]",
    ),
    option(
        "--time-limit TIME",
        str,
        "Fail a batch that runs longer than this, such as 2h.",
        callback=_duration,
    ),
    option(
        "--memory-limit SIZE",
        str,
        "Fail a batch that takes more of this machine's memory, such as 8GB.",
        callback=_size,
    ),
    flags("wait_for_workers", "sign"),
    NOTIFY,
    option(
        "--metrics FILE",
        PATH,
        "Keep this file for Prometheus, whose node exporter reads only *.prom.",
    ),
    click.option("--new-inbox", is_flag=True, help="INBOX takes the place of ROOT's own."),
)


def _operation(options: dict[str, Any], at_a_time: int) -> "Operation":
    """Return the operator's settings, for so many batches that share the cores."""
    from dask.system import CPU_COUNT

    from hdmc.service.inbox.operation import Operation

    if options["scheduler"]:
        from hdmc.tasks.execution.cluster import check_address

        check_address(options["scheduler"])
    chosen = {name: options[name] for name in Operation.model_fields}
    if options["sign"]:
        from hdmc.storage.signatures import check_key

        check_key(options["sign"])
        chosen["sign"] = options["sign"].absolute()
    if options["metrics"] and not os.access(options["metrics"].parent, os.W_OK | os.X_OK):
        problem = "Its folder is missing or cannot be written."
        raise click.BadParameter(problem, param_hint="--metrics")
    chosen["threads"] = options["threads"] or max(1, CPU_COUNT // at_a_time)
    return Operation.model_validate(chosen)


@contextmanager
def _overseen(
    options: dict[str, Any], operation: "Operation", say: Callable[[str], None], fetch: bool = True
) -> Iterator[tuple["Intake", "Watch"]]:
    """Open the inbox and its root. Whatever then stops the command is told as trouble."""
    from hdmc.service.inbox.intake import Intake
    from hdmc.service.oversight.watch import Watch
    from hdmc_core import InputError

    root = options["out"]

    def start_watch() -> Watch:
        watch = Watch.start(root, options["notify"], options["notify_domain"], say)
        watch.metrics = options["metrics"]
        return watch

    # A root that is in use hears even that its inbox has gone. A new one waits for the checks.
    watch = start_watch() if (root / "index.html").exists() else None
    intake = None
    try:
        inbox, settle, is_new = options["inbox"], options["settle"], options["new_inbox"]
        intake = Intake.between(inbox, root, settle, operation, is_new_inbox=is_new, fetch=fetch)
        watch = watch or start_watch()
        for problem in intake.problems:
            say(problem)
        intake.problems.clear()
        yield intake, watch
        for problem in intake.problems:
            say(problem)
    except Exception as error:
        is_wrong_option = intake is not None and isinstance(error, InputError)
        if watch and not is_wrong_option:
            watch.trouble(f"hdmc has stopped: {str(error) or repr(error)}")
            watch.deliver()
        raise


def _log(line: str) -> None:
    """Write a line of the service's log, which may be on the very disk that is full."""
    from hdmc._cli import terminal

    with suppress(OSError):
        terminal.write(line)


@click.command()
@INBOX
@option("--every SECONDS", click.FloatRange(1), f"Scan this often.  [default: {SCAN_SECONDS}]")
@option("--cron EXPR", str, "Scan on this schedule instead, in UTC.")
@option(
    "--port", click.IntRange(0, 65535), "Of hdmc's own Prefect server, on loopback.", default=4200
)
@option("--name", str, "Of the deployments; one for each inbox.", default="inbox")
@option("--limit", click.IntRange(1), "Flow runs at a time.", default=2)
def serve(**options: Any) -> None:
    """Analyse batches as they arrive in INBOX, a folder or s3://BUCKET/PREFIX, until stopped."""
    if options["every"] and options["cron"]:
        raise click.UsageError("Give --every or --cron, not both.")
    from hdmc.deployments import service
    from hdmc.deployments.definitions import Service

    operation = _operation(options, options["limit"])
    # The watch fetches an inbox from its store, and outlasts one that is away.
    overseen = _overseen(options, operation, _log, fetch=False)
    with suppress(KeyboardInterrupt), overseen as (intake, watch):
        intake.ledger.write_index()
        settings = Service(
            inbox=intake.place,
            root=str(intake.ledger.root),
            every=options["every"] or SCAN_SECONDS,
            operation=operation,
            **{name: options[name] for name in ("name", "settle", "cron", "limit")},
        )
        service.serve(settings, options["port"], watch, _log)
    _log("Stopped.")


@click.command()
@INBOX
@flags("direct")
def scan(direct: bool, **options: Any) -> None:
    """Analyse the batches that are ready in INBOX, a folder or s3://BUCKET/PREFIX, then exit."""
    from hdmc._cli import terminal
    from hdmc.flows import launch
    from hdmc.service.history.names import readable

    operation = _operation(options, at_a_time=1)
    with _overseen(options, operation, lambda line: terminal.warn([line])) as (intake, watch):
        with terminal.showing_progress():
            outcomes = list(launch.scan(intake, direct))
        lines = {o: f"{readable(o.batch)}: {o.state}. {o.message}".strip() for o in outcomes}
        interrupted = [outcome for outcome in outcomes if outcome.state == "interrupted"]
        watch.scanned(outcome.batch for outcome in interrupted)
        if interrupted:
            watch.trouble(lines[interrupted[0]])
        watch.deliver()
    for outcome, line in lines.items():
        terminal.say(line, error=outcome.state in ("failed", "interrupted"))
    if not outcomes and sys.stdout.isatty():  # cron mails whatever is printed
        terminal.say(f"No new batch is ready. See: hdmc runs {options['out']}")
    sys.exit(bool(interrupted))
