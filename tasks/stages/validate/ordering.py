"""`--levels`: which level is the reference, and the order of the others."""

from pathlib import Path

import pandas as pd

from hdmc.readers.names import find_column
from hdmc.schemas.config import Config, comma_separated
from hdmc.schemas.messages import flag, listing
from hdmc.storage.levels import natural_order, tested_order
from hdmc.storage.run_data import variables_of
from hdmc_core import InputError, Note
from hdmc_core.blockwise import Bearing, Check, Topic

REFERENCE_BY_ALPHABET = Check(
    "reference-by-alphabet",
    Topic.DESIGN,
    Bearing.RECORD,
    meaning="The levels are sorted as text, so the reference may not be the one you expect.",
    harmless="The signs of the differences are as you want them.",
    action="Give --levels or --control.",
)


def _reference_note(levels: pd.Series, config: Config, is_groups: bool) -> list[Note]:
    """Give the flag, if sorting makes a reference that a reader would not expect."""
    tested, natural = tested_order(levels), natural_order(levels)
    if tested == natural or (is_groups and config.control):
        return []
    advice = remedy = flag("levels", f"{levels.name}={comma_separated(natural)}")
    if is_groups and tested[0] != natural[0]:
        advice += f", or {flag('control', natural[0])}"
    message = (
        f"The levels of '{levels.name}' are sorted as text, so '{tested[0]}' is the reference. "
        f"For the order {listing(natural)}, give {advice}"
    )
    return [REFERENCE_BY_ALPHABET.doubt(message, remedy=remedy)]


def with_levels(
    samples: pd.DataFrame, design: pd.DataFrame, config: Config, where: Path, notes: list[Note]
) -> pd.DataFrame:
    """Give the table `design` the orders that were stated, and note a doubtful one that was not."""
    variables = variables_of(samples, design)
    columns = {str(v.name): v for v in (variables.groups, variables.factor) if v is not None}
    stated: dict[str, str] = {}
    for name, first in config.level_orders():
        if (column := find_column(name, list(columns))) is None or column in stated:
            raise InputError(
                f"--levels orders the columns of --group and --factor, each once, so not '{name}'."
            )
        present = tested_order(columns[column])
        if unknown := [level for level in first if level not in present]:
            # Other options may have left those samples out.
            if len(unknown) == len(first) or not (config.groups or config.where):
                raise InputError(
                    f"{where}: --levels names {listing(unknown)}, but '{column}' has "
                    f"{listing(present, 50)}."
                )
            notes.append(Note("info", f"No sample has {listing(unknown)}, which --levels names."))
        stated[column] = comma_separated(first)
    for column in sorted(columns.keys() - stated):
        notes += _reference_note(columns[column], config, columns[column] is variables.groups)
    return design.assign(levels=design["column"].map(stated).fillna("")) if stated else design
