"""The commands that look over an output root, and the options of notifications."""

import math
import sys
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hdmc._cli.options import PATH, ROOT, together
from hdmc.schemas.options import CRON_SCAN_MINUTES, MIN_SCAN_MINUTES, AlertLevels
from hdmc.service.inbox.entry import STATES

if TYPE_CHECKING:
    from hdmc.service.oversight.status import Status

NOTIFY = together(
    click.option(
        "--notify",
        multiple=True,
        metavar="URL",
        envvar="HDMC_NOTIFY",
        help="Tell this Apprise URL of each finished or failed batch, and of trouble. Repeatable. "
        "Set HDMC_NOTIFY instead to keep its secrets out of the list of processes.",
    ),
    click.option(
        "--notify-domain",
        multiple=True,
        metavar="DOMAIN",
        help="Also mail a batch's submitter, if the address is in this domain. Repeatable.",
    ),
)


class _Amount(click.FloatRange):
    """A number in a range. click's own range lets "nan" through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if math.isnan(number := super().convert(value, param, ctx)):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


def _moment(context: click.Context, option: click.Parameter, text: str | None) -> datetime | None:
    """Read a time, in UTC unless it says otherwise. A day given to --until counts in full."""
    if text is None:
        return None
    try:
        days = timedelta(days=1 if option.name == "until" else 0)
        return datetime.combine(date.fromisoformat(text) + days, time(), UTC)
    except (ValueError, OverflowError):
        pass
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise click.BadParameter(
            "Give a day or a time, as 2026-03-31 or 2026-03-31T14:00."
        ) from None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _format(*choices: str) -> Any:
    return click.option(
        "--format",
        "form",
        type=click.Choice(choices),
        default=choices[0],
        help=f"How to print it.  [default: {choices[0]}]",
    )


@click.command()
@ROOT
@click.option(
    "--state", "states", type=click.Choice(STATES), multiple=True, help="Only these. Repeatable."
)
@click.option("--batch", metavar="PATTERN", help="Only batches so named; * and ? are wildcards.")
@click.option("--study", metavar="NAME", help="Only this study's.")
@click.option("--since", metavar="DATE", callback=_moment, help="From this day or time, in UTC.")
@click.option("--until", metavar="DATE", callback=_moment, help="Up to and including this day.")
@_format("table", "csv", "json")
def runs(root: Path, form: str, **conditions: Any) -> None:
    """List the runs and failures under ROOT, newest first."""
    from hdmc._cli import terminal
    from hdmc.service.inbox.ledger import Ledger
    from hdmc.service.oversight.listing import Filter, as_csv, as_json, table_row

    everything = Ledger(root.resolve()).entries()
    entries = list(filter(Filter(**conditions).admits, everything))
    if form != "table":
        sys.stdout.write(as_json(entries) if form == "json" else as_csv(entries))
    elif entries:
        headings = ["Batch", "State", "Time (UTC)", ">Warnings", "Where", "Verdict"]
        terminal.table(headings, [table_row(entry) for entry in entries])
    else:
        terminal.say(
            f"No run in {root} matches." if everything else f"There are no runs in {root}."
        )


@click.command()
@ROOT
@click.argument("batch", required=False)
@_format("table", "json")
def history(root: Path, batch: str | None, form: str) -> None:
    """Show all that happened under ROOT, or to one BATCH. Exits 1 if the chain is broken."""
    from hdmc._cli import terminal
    from hdmc.service.history.log import history_of
    from hdmc.service.oversight.listing import history_as_json, history_row, of_batch

    log = history_of(root.resolve())
    events = of_batch(log.events(), batch and batch.rstrip("/"))
    if form == "json":
        sys.stdout.write(history_as_json(events))
    elif events:
        rows = [history_row(event) for event in events]
        terminal.table([">No.", "Time (UTC)", "By", "Event", "Batch", "What"], rows)
    else:
        terminal.say(f"The history of {root} has no entry{f' for {batch}' if batch else ''}.")
    for problem in log.problems():
        terminal.say(problem, error=True)
    sys.exit(bool(log.problems()))


def _status_lines(found: "Status") -> list[str]:
    from hdmc.service.oversight.status import GIGABYTE, duration

    summary = " ".join(" ".join(found.problems).split()) or "The inbox is being scanned."
    lines = [f"{found.status}: {summary}"]
    if found.free_bytes is not None:
        scan, oldest = "none on record", "none"
        if found.seconds_since_scan is not None:
            scan = f"{found.last_scan:%Y-%m-%d %H:%M} UTC, {duration(found.seconds_since_scan)} ago"
        if found.seconds_waiting is not None:
            oldest = f"{found.oldest_waiting}, for {duration(found.seconds_waiting)}"
        lines += [
            f"Last scan:       {scan}",
            f"Queue:           {found.queue} waiting, {found.running} running",
            f"Oldest waiting:  {oldest}",
            f"Free disk:       {found.free_bytes / GIGABYTE:,.1f} GB",
        ]
    # Nagios reads what follows a bar as measurements, and a batch's name may hold one.
    return [line.replace("|", "¦").replace("\n", " ") for line in lines]


@click.command()
@click.argument("root", type=PATH)
@click.option(
    "--max-scan-age",
    "scan_minutes",
    type=_Amount(0),
    metavar="MINUTES",
    help="Critical if the last scan is older.  "
    f"[default: at least {MIN_SCAN_MINUTES} under serve, {CRON_SCAN_MINUTES} under scan]",
)
@click.option(
    "--max-wait",
    "wait_hours",
    type=_Amount(0),
    default=AlertLevels().wait_hours,
    show_default=True,
    metavar="HOURS",
    help="Warn if a batch has waited this long.",
)
@click.option(
    "--max-queue", "queue", type=click.IntRange(0), metavar="N", help="Warn if more batches wait."
)
@click.option(
    "--min-free",
    "free_gigabytes",
    type=_Amount(0),
    default=AlertLevels().free_gigabytes,
    show_default=True,
    metavar="GB",
    help="Critical with less free disk; warn with less than twice this.",
)
@_format("text", "json")
def status(root: Path, form: str, **limits: Any) -> None:
    """Say whether ROOT's service is well. Exits 0 OK, 1 warning, 2 critical or 3 unknown."""
    from hdmc._cli import terminal
    from hdmc.service.oversight.status import Level, status_of

    found = status_of(root, AlertLevels(**limits))
    terminal.write(
        found.model_dump_json(indent=1) if form == "json" else "\n".join(_status_lines(found))
    )
    sys.exit(Level[found.status].value)


@click.command()
@ROOT
@click.option(
    "--older-than",
    "days",
    type=_Amount(0),
    required=True,
    metavar="DAYS",
    help="Only runs that finished this long ago.",
)
@click.option("--delete", is_flag=True, help="Delete. Without it, only say what would go.")
def prune(root: Path, days: float, delete: bool) -> None:
    """Free the prepared matrix of old runs. Their reports and results stay, and still verify."""
    from rich.filesize import decimal

    from hdmc._cli import terminal
    from hdmc.report.wording import count
    from hdmc.service.oversight import prune as pruning

    freed, failed = [], False
    for run in pruning.prune(root, days, delete=delete):
        if run.kept_because:
            terminal.say(f"{run.folder.name}: kept: {run.kept_because}", error=run.failed)
            failed |= run.failed
        else:
            freed.append(run.bytes)
            terminal.write(f"{run.folder.name}: {decimal(run.bytes)}, of {run.finished:%Y-%m-%d}")
    amount = f"{decimal(sum(freed))} in {count(len(freed), 'run')}"
    if not freed:
        terminal.say("Nothing was freed." if failed else "There is nothing to prune.")
    elif delete:
        terminal.say(f"Freed {amount}.")
    else:
        terminal.say(f"This was a dry run. Give --delete to free {amount}.")
    sys.exit(failed)
