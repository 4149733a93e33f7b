"""Write the pages that are made from the code: `python -m docs.generate`."""

from collections.abc import Iterator
from pathlib import Path

import click

import hdmc
import hdmc_core
from hdmc._cli import hdmc as commands

MADE = "<!-- Made by docs/generate.py. Edit the code, and run `make docs`. -->"


def _rows(command: click.Command) -> Iterator[str]:
    context = click.Context(command)
    for parameter in command.params:
        if record := parameter.get_help_record(context):
            flag, meaning = (" ".join(text.split()) for text in record)
            # A bar would end the table's cell, and a bracket would start a link.
            name, _, values = flag.partition(" ")
            values = values.strip("[]").replace("|", ", ")
            yield f"| `{name}` | {values} | {meaning.replace('[', '(').replace(']', ')')} |"


def options_page() -> str:
    lines = [
        "# Commands and options",
        MADE,
        "Each option of `run` is also a key of the `--config` file, with `_` or `-`. Flags win, "
        "paths are\nrelative to the file, and an unknown key is an error. A choice is `auto` by "
        "default.",
        "The exit status is 0 when done, 2 for bad input or usage, and 1 for anything else, a\n"
        "failed `verify` included. Results go to standard output, and progress and warnings to "
        "standard error.\n`HDMC_DEBUG=1` shows the traceback of an error.",
    ]
    for name, command in commands.commands.items():
        arguments = command.collect_usage_pieces(click.Context(command))[1:]
        text = [
            " ".join(part.split()) for part in str(command.help).split("\n\n") if "\b" not in part
        ]
        lines += [f"## `{' '.join(['hdmc', name, *arguments])}`", " ".join(text)]
        if name != "check" and (rows := list(_rows(command))):
            lines.append("\n".join(["| Option | Takes | Meaning |", "| --- | --- | --- |", *rows]))
    return "\n\n".join(lines) + "\n"


def api_page() -> str:
    lines = [
        "# Python",
        MADE,
        "These names keep working in later releases, and everything else is internal. Bad input "
        "raises\n`InputError`. `hdmc_core` returns DataFrames, with all that was left out in "
        '`attrs["notes"]`.\nEach warning there is also issued as an `AnalysisWarning`.',
        *(f"::: hdmc.{name}" for name in hdmc.__all__ if name != "InputError"),
        "::: hdmc._run.Run\n    options: { show_root_full_path: false }",
        *(f"::: hdmc_core.{name}" for name in sorted(hdmc_core.__all__, key=str.lower)),
    ]
    return "\n\n".join(lines) + "\n"


PAGES = {"options.md": options_page, "api.md": api_page}

if __name__ == "__main__":
    for page, write in PAGES.items():
        Path(__file__).with_name(page).write_text(write(), "utf-8")
