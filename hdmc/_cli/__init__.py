"""The command line. Commands import what they need, so that `--help` is instant."""

import atexit
import gc
import os
import signal
import sys
from typing import NoReturn

import click

from hdmc._cli import analysis, control, explain, export, followup, operations, overview
from hdmc._cli.options import warn_of_repeats
from hdmc._cli.process import reuse_freed_memory


class _Commands(click.Group):
    """A group whose commands warn when an option's repeat overwrites it."""

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, arguments = super().resolve_command(ctx, args)
        if command is not None and not ctx.resilient_parsing:
            warn_of_repeats(command, ctx, arguments)
        return name, command, arguments


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="hdmc")
def hdmc() -> None:
    """Compare groups of samples when features outnumber them. Start with: hdmc demo"""


for _command in (
    *(analysis.demo, analysis.run, analysis.check, explain.explain),
    *(followup.predict, followup.calibrate, followup.power, followup.verify, export.export),
    *(control.retry, control.hold, control.cancel),
    *(operations.serve, operations.scan),
    *(overview.runs, overview.history, overview.status, overview.prune),
):
    hdmc.add_command(_command)


def _fail(status: int, message: str) -> NoReturn:
    from hdmc._cli.terminal import say

    say(f"Error: {message}", error=True)
    sys.exit(status)


def main() -> None:
    """Exit with 0 when done, 2 for bad input or usage, and 1 for anything else."""
    # Importing the scientific stack makes many objects and little garbage, as does leaving it.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    reuse_freed_memory()
    # Where hypothesis is installed, pandera imports it for features that hdmc does not use.
    sys.modules.setdefault("hypothesis", None)  # type: ignore[arg-type]
    # So that SIGTERM also runs the clean-up that Ctrl-C does
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        hdmc(prog_name="hdmc")
    except Exception as error:
        from hdmc_core import InputError

        if os.environ.get("HDMC_DEBUG"):
            raise
        if isinstance(error, InputError):
            _fail(2, str(error))
        if isinstance(error, OSError):
            place = f" ({error.filename})" if error.filename else ""
            _fail(1, f"{error.strerror or error}{place}")
        if isinstance(error, MemoryError):
            _fail(1, "Out of memory. Give a smaller --threads, or use a larger machine.")
        _fail(1, f"hdmc failed unexpectedly: {error!r}. HDMC_DEBUG=1 shows the traceback.")
