"""The design, as a run's tables describe it."""

import pandas as pd

from hdmc.schemas.config import split_labels
from hdmc.schemas.tables import NUISANCE_ROLES
from hdmc.storage.levels import in_order
from hdmc.storage.store import Store
from hdmc_core.blockwise import (
    Variables,
)


def _in_numeric_order(levels: pd.Series) -> pd.Series:
    """Order levels that are all whole numbers by value, so that day 2 comes before day 10."""
    if not levels.str.fullmatch(r"-?[0-9]+").all():
        return levels
    return levels.astype(pd.CategoricalDtype(sorted(sorted(levels.unique()), key=int)))


def variables_of(samples: pd.DataFrame, design: pd.DataFrame) -> Variables:
    """Type the samples' columns by their roles in `design`, and index them by sample."""
    table = samples.set_axis(samples["sample"].to_numpy())
    nuisance: dict[str, pd.Series] = {}
    by_role: dict[str, pd.Series] = {}
    orders = design.get("levels", [""] * len(design))
    for name, role, order in zip(design["column"], design["role"], orders, strict=True):
        values = table["group" if role == "group" else name].rename(name)
        if role in ("slope", "trend"):
            values = values.astype(float)
        elif order:
            values = in_order(values, split_labels(order))
        elif role == "second_factor":
            values = _in_numeric_order(values)
        if role in NUISANCE_ROLES:
            nuisance[name] = values
        else:
            by_role[role] = values
    return Variables(
        by_role.get("group"),
        pd.DataFrame(nuisance, table.index),
        by_role.get("subject"),
        by_role.get("second_factor"),
        by_role.get("trend"),
        int(design["spline"].max()) if "spline" in design else 1,
        against_zero=not {"group", "trend"} & by_role.keys(),
    )


def hidden_covariates(store: Store) -> pd.DataFrame:
    """The hidden factors that a run adjusts for, with a row for each sample in their order."""
    if not store.has("hidden_factors"):
        return pd.DataFrame()
    table = store.read("hidden_factors").query("adjusted")
    return pd.DataFrame(
        {name: rows["score"].to_numpy() for name, rows in table.groupby("factor", sort=False)}
    )
