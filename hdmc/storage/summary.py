"""The design and the summary of the data, as a run's tables describe them."""

import numpy as np
import pandas as pd

from hdmc.schemas.config import split_labels
from hdmc.schemas.tables import NUISANCE_ROLES
from hdmc.storage.levels import in_order
from hdmc.storage.matrix_slabs import read_slab, slab_spans
from hdmc.storage.store import Store
from hdmc.storage.stored_matrix import StoredMatrix
from hdmc_core import Summary
from hdmc_core.blockwise import (
    Variables,
    restore_summary,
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
        {name: own["score"].to_numpy() for name, own in table.groupby("factor", sort=False)}
    )


def load_variables(store: Store) -> Variables:
    """Read a run's design, as it was analysed."""
    return store.remembered("variables", _read_variables)


def _read_variables(store: Store) -> Variables:
    variables = variables_of(store.read("samples"), store.read("design"))
    return variables.adjusted_for(hidden_covariates(store))


def load_summary(store: Store) -> Summary:
    return store.remembered("summary", read_summary)


def read_summary(store: Store, *, with_traces: bool = True) -> Summary:
    """Rebuild the core's summary from a run's tables. Traces not read are computed."""
    variables, matrix = load_variables(store), store.remembered("matrix", StoredMatrix)

    def read_gram(columns: list[str]) -> tuple[np.ndarray, pd.DataFrame]:
        path, gram = store.source("gram"), np.empty((len(variables.membership),) * 2)
        for i, rows in enumerate(slab_spans(path)):
            gram[rows] = read_slab(path, i)
        return gram, store.read("gram", columns)

    traces = [store.read("group_traces"), store.read("pair_traces")] if with_traces else []
    weights = store.read("weights")["weight"].to_numpy() if store.has("weights") else None
    return restore_summary(variables, matrix, matrix.spans[-1].stop, read_gram, traces, weights)
