"""The columns that the settings put in the model, and how each one's cells are read."""

import re
import shlex
from pathlib import Path

import pandas as pd

from hdmc.readers.checks import LABELS_NEARLY_ALIKE
from hdmc.readers.grids.cells import detect_style, is_missing, is_number
from hdmc.schemas.config import Config
from hdmc.schemas.messages import listing
from hdmc.tasks.stages.validate.grouping import (
    column_named,
    group_column,
    lacks_label,
    spelled_alike,
)
from hdmc.tasks.stages.validate.misleading_designs import slope_notes
from hdmc_core import InputError, Note

MAX_SLIPS_NAMED = 5
# The role that each option gives its column. A covariate of numbers is a "slope" instead.
_ROLES = {
    "--subject": "subject",
    "--factor": "second_factor",
    "--trend": "trend",
    "--block": "block",
    "--covariate": "factor",
}


def _refuse_unsupported(config: Config) -> None:
    """Refuse the options that need groups or a trend, in a study that has none."""
    if config.spline and not config.trend:
        raise InputError("--spline is for a curve along --trend. Give both.")
    needing_groups = {
        "--groups": config.groups,
        "--control": config.control,
        "--factor": config.factor,
        "--contrast": config.contrast,
        "--profile": config.profile,
        "--gene-sets": config.gene_sets,
    }
    start = "With --trend, groups are compared only if --group names their column. Give it"
    if config.against_zero:
        needing_groups |= {"--trend": config.trend, "--hidden": config.hidden != "none"}
        start = "--against-zero tests one group's mean, and nothing beside it. Drop it"
    if not config.has_groups and (given := [flag for flag, on in needing_groups.items() if on]):
        raise InputError(f"{start}, or leave out {' and '.join(given)}.")


def _require_one_group(table: pd.DataFrame, name: str, where: Path) -> None:
    column = column_named(name, table, where, "--group")
    if (groups := table[column]).nunique() > 1:
        raise InputError(
            f"{where}: --against-zero tests one group, and '{column}' has "
            f"{listing(groups.unique())}. To test each, give --by {shlex.quote(column)} "
            "in place of --group; to test them as one, leave out --group."
        )


def model_columns(
    table: pd.DataFrame, config: Config, where: Path, notes: list[Note]
) -> tuple[str | None, dict[str, str]]:
    """Find the column of groups, if any, and the other columns, each with the option naming it."""
    named = [
        ("--subject", config.subject),
        ("--factor", config.factor),
        ("--trend", config.trend),
        *(("--block", name) for name in config.blocks),
        *(("--covariate", name) for name in config.covariate),
    ]
    found = [(flag, column_named(name, table, where, flag)) for flag, name in named if name]
    _refuse_unsupported(config)
    group = group_column(table, config, where, notes) if config.has_groups else None
    if config.against_zero and config.group:
        _require_one_group(table, config.group, where)
    flags = {} if group is None else {group: "--group"}
    for flag, column in found:
        if column in flags:
            raise InputError(
                f"{flags[column]} and {flag} name a column twice: '{column}'. Give it one role."
            )
        flags[column] = flag
    return group, {column: flag for flag, column in found}


def _standard_numbers(values: pd.Series, decimal: str | None, where: Path) -> pd.Series:
    style = detect_style(values, "\t", decimal, where)
    numbers = {}
    for sample, text in values.items():
        try:
            numbers[sample] = repr(style.parse(text))
        except ValueError:
            raise InputError(
                f"{where}: '{values.name}' is a number for most samples, but '{text}' for "
                f"'{sample}'. Mend that cell."
            ) from None
    return pd.Series(numbers, name=values.name)


def _with_one_spelling(values: pd.Series, config: Config, notes: list[Note]) -> pd.Series:
    """Give labels that differ only in letter case or spacing their commonest spelling."""
    counts = values.value_counts()
    # Aa and aa are different genotypes.
    slips = [own for own in spelled_alike(values) if not re.fullmatch(r"([a-z])\1", own[0].lower())]
    if not slips:
        return values
    shown = "; ".join(map(listing, slips[:MAX_SLIPS_NAMED]))
    start = f"In '{values.name}', some labels differ only in letter case or spacing ({shown})"
    if config.keep_case:
        notes.append(Note("info", f"{start}, and were kept apart."))
        return values
    message = f"{start}. They were taken as the same; --keep-case keeps them apart."
    notes.append(LABELS_NEARLY_ALIKE.doubt(message, remedy="--keep-case"))
    return values.replace({label: max(own, key=counts.get) for own in slips for label in own})


def read_role(
    values: pd.Series, flag: str, config: Config, where: Path, notes: list[Note]
) -> tuple[str, pd.Series]:
    """Give a column its role in the design. Numbers are returned as text in standard form."""
    filled = values[~values.map(is_missing)]
    mostly_numbers = 2 * filled.map(is_number).astype(bool).sum() > len(filled)
    if flag == "--trend" and len(filled) and not mostly_numbers:
        raise InputError(
            f"{where}: --trend needs numbers, but '{values.name}' has {listing(filled.unique())}. "
            "Write them without units or, if they are categories, give it as --group or --factor."
        )
    is_numeric = mostly_numbers and flag in ("--trend", "--covariate")
    if len(blank := values.index[values.map(is_missing if is_numeric else lacks_label)]):
        raise InputError(
            f"{where}: '{values.name}' is missing for {listing(blank)}. Fill it in, or leave those "
            "samples out with --exclude."
        )
    if not is_numeric:
        return _ROLES[flag], _with_one_spelling(values, config, notes)
    numbers = _standard_numbers(values, config.decimal, where)
    if flag == "--trend":
        return "trend", numbers
    notes += slope_notes(numbers.astype(float))
    return "slope", numbers
