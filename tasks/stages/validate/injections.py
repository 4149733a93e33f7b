"""`--qc`, `--blank` and `--order`: a facility's own injections, named or plain from the labels."""

import re
from pathlib import Path

import pandas as pd

from hdmc.readers.names import column_key, find_column
from hdmc.schemas.config import Config
from hdmc.schemas.messages import flag, listing
from hdmc.tasks.stages.validate.grouping import column_named
from hdmc_core import InputError, Note

_LABELS = {"qc": r"(pool(ed)?)?qc(s|pool|samples?)?|pool", "blank": r"[a-z]{0,10}blanks?"}
_ORDER = r"(injection|inj|run|analytical)?order|injection(no|number)?|seqnr"


def _level(table: pd.DataFrame, role: str, config: Config, where: Path) -> tuple[str, str] | None:
    """The column and the level of a role: as it is stated, or else as its label shows."""
    group = find_column(config.group or "", list(table))
    names = [*filter(None, [group]), *table]
    if (stated := getattr(config, role)) is None:
        levels = ((name, level) for name in names for level in table[name].dropna().unique())
        is_role = re.compile(_LABELS[role]).fullmatch
        return next((one for one in levels if is_role(column_key(str(one[1])))), None)
    name, is_pair, level = stated.rpartition("=")
    if is_pair:
        names = [column_named(name, table, where, flag(role))]
    if not (holding := [name for name in names if (table[name] == level).any()]):
        raise InputError(
            f"{where}: {flag(role, stated)} names no sample. '{names[0]}' has "
            f"{listing(table[names[0]].unique(), 20)}; for another column, give COLUMN=LEVEL."
        )
    return holding[0], level


def find_injections(table: pd.DataFrame, config: Config, where: Path) -> pd.DataFrame:
    """The rows of `table` that are QCs or blanks, with their `role` and the `option` for them."""
    found = []
    for role in _LABELS:
        if named := _level(table, role, config, where):
            name, level = named
            rows = table[table[name] == level]
            for column, wanted in config.conditions():  # a QC often has no other labels
                cells = rows.get(find_column(column, list(rows)))
                rows = rows if cells is None else rows[cells.isin([*wanted, level, ""])]
            label = level if name == find_column(config.group or "", [name]) else f"{name}={level}"
            stated = getattr(config, role) is not None
            found.append(
                pd.DataFrame(
                    {"role": role, "option": flag(role, label), "stated": stated}, rows.index
                )
            )
    return pd.concat(found) if found else pd.DataFrame(columns=["role", "option", "stated"])


def without(
    injections: pd.DataFrame, table: pd.DataFrame, config: Config, notes: list[Note]
) -> pd.DataFrame:
    """Set aside the injections that were named, and those that have no group."""
    is_aside = injections["stated"].to_numpy(bool)
    if group := find_column(config.group or "", list(table)):
        is_aside = is_aside | (table.loc[injections.index, group] == "").to_numpy()
    if len(aside := injections.index[is_aside]):
        notes.append(Note("info", f"Set aside as QCs or blanks: {listing(aside, 3)}."))
    return table.drop(aside)


def _places(table: pd.DataFrame, config: Config, where: Path) -> pd.DataFrame:
    """Each row's `order` and `block`, and the `order_column`. Empty if no column has an order."""
    name = next((name for name in table if re.fullmatch(_ORDER, column_key(name))), None)
    if config.order:
        name = column_named(config.order, table, where, "--order")
    if name is None or config.sum:
        return pd.DataFrame(index=table.index)
    orders = pd.to_numeric(table[name].str.replace(",", "."), errors="coerce").astype(float)
    if len(lacking := table.index[~orders.between(-1e15, 1e15)]):
        if config.order:
            raise InputError(f"{where}: '{name}' is no number for {listing(lacking)}. Fill it in.")
        return pd.DataFrame(index=table.index)
    blocks = [column for one in config.blocks if (column := find_column(one, list(table)))]
    # A block that the QCs lack, such as a sex or a site, is no batch of the instrument.
    blocks = [column for column in blocks if (table[column] != "").all()]
    codes = table.groupby(blocks, dropna=False).ngroup() if blocks else 0
    return pd.DataFrame({"order": orders, "block": codes, "order_column": name})


def with_places(
    injections: pd.DataFrame, labels: pd.DataFrame, samples: pd.Index, config: Config, where: Path
) -> pd.DataFrame:
    """Make the table `injections`. With QCs it lists the `samples` first, and has their places."""
    if config.order and (config.sum or not config.qc):
        raise InputError("--order corrects drift by the pooled QCs. Give --qc, and not --sum.")
    if len(qcs := injections.index[injections["role"] == "qc"]):
        studied = pd.DataFrame({"role": "sample", "option": "", "stated": True}, samples)
        places = _places(labels.loc[samples.union(qcs)], config, where).reindex(labels.index)
        injections = pd.concat([studied, injections])
        injections = injections.assign(**places.loc[injections.index].to_dict("list"))
    return injections.rename_axis("column").reset_index()
