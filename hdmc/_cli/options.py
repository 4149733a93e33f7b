"""Flags made from the table of options, and what the commands share in handling them."""

from collections import Counter
from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from hdmc.schemas.options import GROUPS, OPTIONS, Option, Seconds
from hdmc_core.choices import names_of

PATH = click.Path(path_type=Path, readable=False)
ROOT = click.argument("root", type=click.Path(exists=True, file_okay=False, path_type=Path))
Decorator = Callable[[Any], Any]
_INSTEAD_OF_REPEATING = {
    "--group": "Give a second, crossed column as --factor.",
    "--groups": "List the groups together: --groups A,B,C",
    "--factor": "Give further columns as --block, to adjust for them.",
    "--trend": "Give further columns as --covariate, to adjust for them.",
    "--subject": "If one lies within the other, as mice do in cages, give the larger unit.",
}
_TYPES = {Path: PATH, Seconds: click.FloatRange(0, 1e9), list: str}
_CONFIG = Option("config", Path, "Read options from a file; flags win.", "FILE.yaml")
_HEADINGS = {option.name: heading for heading, group in GROUPS.items() for option in group}


class GroupedCommand(click.Command):
    """A command whose help lists its options under the table's headings."""

    def option_groups(self, ctx: click.Context) -> list[tuple[str, list[click.Option]]]:
        options = [option for option in self.get_params(ctx) if isinstance(option, click.Option)]
        groups = groupby(options, lambda option: _HEADINGS.get(str(option.name), "Running"))
        return [(heading, list(group)) for heading, group in groups]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, options in self.option_groups(ctx):
            with formatter.section(heading):
                formatter.write_dl([row for one in options if (row := one.get_help_record(ctx))])


def option(usage: str, kind: Any, meaning: str, name: str = "", **more: Any) -> Decorator:
    """An option that `hdmc run` lacks, as in "--out DIR". `name` is its parameter's, if another."""
    flag, _, metavar = usage.partition(" ")
    more |= {"metavar": metavar or None, "show_default": "default" in more or None}
    return click.option(*filter(None, [flag, name]), type=kind, help=meaning, **more)


def _flag(option: Option) -> Decorator:
    """The default is only shown: `Config` applies it, after the YAML file."""
    name, text = f"--{option.name.replace('_', '-')}", option.help
    if option.type is bool:
        return click.option(name, is_flag=True, help=text)
    if repeats := option.type is list or option.repeats:
        text += " Repeatable."
    if option.default is not None or option.unset:
        text += f"  [default: {option.unset or option.default}]"
    choices = names_of(option.type)
    kind = click.Choice(choices) if choices else _TYPES.get(option.type, option.type)
    return click.option(name, type=kind, metavar=option.metavar, multiple=repeats, help=text)


def flags(*names: str) -> Decorator:
    """Give a command these options of `hdmc run`."""
    return together(*(_flag(OPTIONS[name]) for name in names))


def together(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Only the options that were typed, so that the others do not hide the YAML file's."""
    context = click.get_current_context()
    typed = {k for k in options if context.get_parameter_source(k) is ParameterSource.COMMANDLINE}
    return {key: value for key, value in options.items() if key in typed and value != ()}


def warn_of_repeats(command: click.Command, parent: click.Context, arguments: list[str]) -> None:
    """Warn if an option of one value is given twice, since click keeps only the last."""
    context = click.Context(command, parent, command.name)
    _, _, occurrences = command.make_parser(context).parse_args(list(arguments))
    for parameter, count in Counter(occurrences).items():
        if not isinstance(parameter, click.Option) or parameter.multiple or parameter.is_flag:
            continue
        if count > 1:
            flag = parameter.opts[0]
            advice = _INSTEAD_OF_REPEATING.get(flag, "Keep one.")
            warning = f"Warning: {flag} is given {count} times, and only the last counts. {advice}"
            click.echo(warning, err=True)


ANALYSIS = together(click.argument("matrix", type=PATH, nargs=-1), flags(*OPTIONS), _flag(_CONFIG))
