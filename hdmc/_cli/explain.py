"""`explain`: what a warning means."""

import difflib
import importlib
import pkgutil
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from hdmc_core.blockwise import Check

# The packages whose modules declare checks
_PACKAGES = ("hdmc_core", "hdmc.readers", "hdmc.report", "hdmc.tasks", "hdmc.service")


def all_checks() -> "list[Check]":
    """Every `Check`, by topic and then by code. Each is a constant of the module that uses it."""
    from hdmc_core.blockwise import Check, Topic

    checks: set[Check] = set()
    for package in _PACKAGES:
        folders = importlib.import_module(package).__path__
        for module in pkgutil.walk_packages(folders, f"{package}."):
            names = vars(importlib.import_module(module.name))
            checks.update(value for value in names.values() if isinstance(value, Check))
    return sorted(checks, key=lambda check: (list(Topic).index(check.topic), check.code))


@click.command()
@click.argument("code", required=False)
def explain(code: str | None) -> None:
    """Say what a warning means, when it can be ignored, and what to do.

    CODE stands in brackets after the warning. Without one, list them all.
    """
    from hdmc._cli import terminal
    from hdmc_core import InputError

    checks = {check.code: check for check in all_checks()}
    if code is None:
        terminal.table(["Code", "Meaning"], ([c.code, c.meaning] for c in checks.values()))
        return
    if (check := checks.get(code := code.strip("[] ").lower())) is None:
        near = difflib.get_close_matches(code, checks, 1, cutoff=0.5)
        hint = f"Did you mean '{near[0]}'?" if near else "hdmc explain lists them."
        raise InputError(f"No warning has the code '{code}'. {hint}")
    terminal.say(
        f"{check.code} ({check.topic})\n\n{check.meaning}\n\n"
        f"Ignore it if: {check.harmless}\nWhat to do: {check.action}"
    )
