"""The matrix that each sample came from, which is a block whenever several were joined."""

import pandas as pd

from hdmc.readers.checks import UNLIKE_SOURCES
from hdmc.readers.joining.matrices import SOURCE
from hdmc.readers.names import column_key, distinct
from hdmc.schemas.config import Config
from hdmc_core import InputError, Note

MAX_SOURCES_SHOWN = 10


def split_sources(
    own: pd.DataFrame, ids: list[str], config: Config
) -> tuple[pd.DataFrame, pd.Series | None]:
    """Take the sources from the matrix's labels, so that they are never guessed to be the groups.

    They also stay among the labels if a setting names them.
    """
    if len(config.matrices) == 1 or SOURCE not in own:
        return own, None
    is_named = SOURCE in map(column_key, config.label_columns())
    return own if is_named else own.drop(columns=SOURCE), own[SOURCE].set_axis(ids)


def _decides(column: pd.Series, sources: pd.Series) -> bool:
    """Whether samples that agree in the column always share their source."""
    return bool(sources.groupby(column).nunique().max() == 1)


def add_source_block(
    table: pd.DataFrame,
    sources: pd.Series,
    group: str | None,
    roles: dict[str, str],
    notes: list[Note],
) -> tuple[pd.DataFrame, str | None]:
    """Add the sources to the table, and name their column unless the design covers them already.

    `sources` has an entry for each column of the matrix, indexed by the sample that it becomes.
    """
    by_sample = sources.groupby(level=0).agg(lambda names: " + ".join(sorted(set(names))))
    sources = by_sample[table.index]
    if sources.nunique() == 1:
        return table, None
    is_own_column = SOURCE in table and table[SOURCE].tolist() == sources.tolist()
    if is_own_column and (group == SOURCE or roles.get(SOURCE) == "second_factor"):
        message = (
            "The matrices themselves are compared, so any difference in how they were measured or "
            "processed counts as a finding. Report that they are confounded with the groups."
        )
        notes.append(UNLIKE_SOURCES.doubt(message))
        return table, None
    if is_own_column and SOURCE in roles:
        return table, None
    for name, role in roles.items():
        if role in ("block", "factor") and _decides(table[name], sources):
            notes.append(Note("info", f"Allowing for '{name}' allows for each sample's matrix."))
            return table, None
    name = SOURCE if is_own_column else distinct([SOURCE], table.columns)[0]
    notes.append(Note("info", f"Each sample's matrix is allowed for, as the block '{name}'."))
    return table.assign(**{name: sources}), name


def inseparable(table: pd.DataFrame, block: str, group: str | None) -> InputError:
    """Make the error for a design that works only if the matrices are taken to be alike."""
    lines = []
    for source, own in list(table.groupby(block))[:MAX_SOURCES_SHOWN]:
        held = f"{len(own)} samples"
        if group is not None:
            held = ", ".join(f"{label} ({n})" for label, n in own.groupby(group).size().items())
        lines.append(f"  {source}: {held}\n")
    return InputError(
        "The design is confounded with the matrices: what is tested cannot be told from a "
        f"difference between the files.\n{''.join(lines)}Add samples so that each matrix holds "
        "several of the conditions. Only if all samples were measured and processed together, "
        "and the table was split afterwards, give them as one matrix."
    )
