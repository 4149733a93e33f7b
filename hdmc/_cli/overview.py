"""The commands that look over an output root, and the options of notifications."""

import math
import sys
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hdmc._cli.options import PATH, ROOT, option, together
from hdmc.schemas.options import CRON_SCAN_MINUTES, MIN_SCAN_MINUTES, AlertLevels
from hdmc.service.inbox.entry import STATES

if TYPE_CHECKING:
    from hdmc.service.oversight.status import Status

NOTIFY = together(
    option(
        "--notify URL",
        str,
        "Tell this Apprise URL of each finished or failed batch, and of trouble. Repeatable. "
        "Set HDMC_NOTIFY instead to keep its secrets out of the list of processes.",
        multiple=True,
        envvar="HDMC_NOTIFY",
    ),
    option(
        "--notify-domain DOMAIN",
        str,
        "Also mail a batch's submitter, if the address is in this domain. Repeatable.",
        multiple=True,
    ),
)


class _Amount(click.FloatRange):
    """A number in a range. click's own range lets "nan" through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if math.isnan(number := super().convert(value, param, ctx)):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


def _moment(_context: click.Context, bound: click.Parameter, text: str | None) -> datetime | None:
    """Read a time, in UTC unless it says otherwise. A day given to --until counts in full."""
    if text is None:
        return None
    with suppress(ValueError, OverflowError):
        days = timedelta(days=1 if bound.name == "until" else 0)
        return datetime.combine(date.fromisoformat(text) + days, time(), UTC)
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    raise click.BadParameter("Give a day or a time, as 2026-03-31 or 2026-03-31T14:00.")


def _format(*choices: str) -> Any:
    return option("--format", click.Choice(choices), "How to print it.", "form", default=choices[0])


@click.command()
@ROOT
@option("--state", click.Choice(STATES), "Only these. Repeatable.", name="states", multiple=True)
@option("--batch PATTERN", str, "Only batches so named; * and ? are wildcards.")
@option("--study NAME", str, "Only this study's.")
@option("--since DATE", str, "From this day or time, in UTC.", callback=_moment)
@option("--until DATE", str, "Up to and including this day.", callback=_moment)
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
    elif everything:
        terminal.say(f"No run in {root} matches.")
    else:
        terminal.say(f"There are no runs in {root}.")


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
@option(
    "--max-scan-age MINUTES",
    _Amount(0),
    "Critical if the last scan is older.  "
    f"[default: at least {MIN_SCAN_MINUTES} under serve, {CRON_SCAN_MINUTES} under scan]",
    name="scan_minutes",
)
@option(
    "--max-wait HOURS",
    _Amount(0),
    "Warn if a batch has waited this long.",
    name="wait_hours",
    default=AlertLevels().wait_hours,
)
@option("--max-queue N", click.IntRange(0), "Warn if more batches wait.", name="queue")
@option(
    "--min-free GB",
    _Amount(0),
    "Critical with less free disk; warn with less than twice this.",
    name="free_gigabytes",
    default=AlertLevels().free_gigabytes,
)
@_format("text", "json")
def status(root: Path, form: str, **limits: Any) -> None:
    """Say whether ROOT's service is well. Exits 0 OK, 1 warning, 2 critical or 3 unknown."""
    from hdmc._cli import terminal
    from hdmc.service.oversight.status import Level, status_of

    found = status_of(root, AlertLevels(**limits))
    lines = [found.model_dump_json(indent=1)] if form == "json" else _status_lines(found)
    terminal.write("\n".join(lines))
    sys.exit(Level[found.status].value)


@click.command()
@ROOT
@option(
    "--older-than DAYS",
    _Amount(0),
    "Only runs that finished this long ago.",
    name="days",
    required=True,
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
