"""Write the pages that are made from the code: `python -m docs.generate`."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path

import click

import hdmc
import hdmc_core
from hdmc._cli import hdmc as commands
from hdmc._cli.explain import all_checks
from hdmc._cli.options import GroupedCommand

MADE = "<!-- Made by docs/generate.py. Edit the code, and run `make docs`. -->"
TAKES = {"integer range": "N", "text": "TEXT"}
# A command that takes most of another's options lists only how it differs.
LIKE = {"check": "run", "scan": "serve"}


def _takes(option: click.Option) -> str:
    if isinstance(option.type, click.Choice):
        return ", ".join(f"`{choice}`" for choice in option.type.choices)
    if option.is_flag:
        return ""
    # A bar would end the table's cell.
    return (option.metavar or "").replace("|", ", ") or TAKES[option.type.name]


def _table(options: Iterable[click.Option], context: click.Context) -> str:
    rows = ["| Option | Takes | Meaning | Default |", "|---|---|---|---|"]
    for option in options:
        meaning, _, default = (option.help or "").removesuffix("]").partition("  [default: ")
        extra = option.get_help_extra(context)
        default = default or extra.get("default") or extra.get("required", "")
        rows.append(f"| `{option.opts[0]}` | {_takes(option)} | {meaning} | {default} |")
    return "\n".join(rows)


def _options(command: click.Command) -> dict[str, click.Option]:
    return {option.opts[0]: option for option in command.params if isinstance(option, click.Option)}


def _section(name: str, command: click.Command) -> Iterator[str]:
    context = click.Context(command, help_option_names=[])
    yield f"## `{' '.join(['hdmc', name, *command.collect_usage_pieces(context)[1:]])}`"
    paragraphs = [part for part in str(command.help).split("\n\n") if "\b" not in part]
    yield " ".join(" ".join(paragraphs).split())
    options = _options(command)
    if name in LIKE:
        shared = _options(commands.commands[LIKE[name]])
        lacking = ", ".join(f"`{flag}`" for flag in shared if flag not in options)
        options = {flag: option for flag, option in options.items() if flag not in shared}
        ending = (f" (but not {lacking})" if lacking else "") + (", and:" if options else ".")
        yield f"It takes the options of `hdmc {LIKE[name]}`{ending}"
    if options and isinstance(command, GroupedCommand):
        for heading, group in command.option_groups(context):
            yield from (f"### {heading}", _table(group, context))
    elif options:
        yield _table(options.values(), context)


def options_page() -> str:
    lines = [
        "# Commands and options",
        MADE,
        "Each option of `run` is also a key of the `--config` file, with `_` or `-`. Flags win, "
        "paths are\nrelative to the file, and an unknown key is an error.",
        "The exit status is 0 when done, 2 for bad input or usage, and 1 for anything else, a\n"
        "failed `verify` included. Results go to standard output, and progress and warnings to "
        "standard error.\n`HDMC_DEBUG=1` shows the traceback of an error.",
    ]
    for name, command in commands.commands.items():
        lines += _section(name, command)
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


def warnings_page() -> str:
    lines = [
        "# Warnings",
        MADE,
        "Each warning ends in its code, which `hdmc explain CODE` looks up. The table `notes` "
        "has the code,\nthe samples concerned, and what the warning bears on: the `verdict`, the "
        "`list` of features, or an `aside`.\nThe gravest come first.",
    ]
    for topic, checks in groupby(all_checks(), lambda check: check.topic):
        rows = [f"| `{c.code}` | {c.meaning} | {c.harmless} | {c.action} |" for c in checks]
        header = ["| Code | Meaning | Ignore it if | What to do |", "|---|---|---|---|"]
        lines += [f"## {topic}", "\n".join([*header, *rows])]
    return "\n\n".join(lines) + "\n"


PAGES = {"options.md": options_page, "warnings.md": warnings_page, "api.md": api_page}

if __name__ == "__main__":
    for page, write in PAGES.items():
        Path(__file__).with_name(page).write_text(write(), "utf-8")
