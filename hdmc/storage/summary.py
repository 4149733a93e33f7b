"""The design and the summary of the data, as a run's tables describe them."""

import numpy as np
import pandas as pd

from hdmc.schemas.tables import NUISANCE_ROLES
from hdmc.storage.matrix_slabs import read_slab, slab_spans
from hdmc.storage.store import Store
from hdmc_core import Summary
from hdmc_core.blockwise import (
    Geometry,
    Gram,
    Origin,
    Variables,
    arrange,
    coordinates,
    is_tall,
    traces_from_tables,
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
    for name, role in zip(design["column"], design["role"], strict=True):
        values = table["group" if role == "group" else name].rename(name)
        if role in ("slope", "trend"):
            values = values.astype(float)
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
    )


def load_variables(store: Store) -> Variables:
    """Read a run's design, as it was analysed."""
    return variables_of(store.read("samples"), store.read("design"))


def _geometry(store: Store, n_samples: int, n_groups: int) -> tuple[Geometry, Origin]:
    spans = slab_spans(store.source("matrix"))
    n_features = spans[-1].stop
    if is_tall(n_samples, n_features, n_groups):
        slabs = [read_slab(store.source("matrix"), i) for i in range(len(spans))]
        return coordinates(np.vstack(slabs).T)
    path, gram = store.source("gram"), np.empty((n_samples, n_samples))
    for i, rows in enumerate(slab_spans(path)):
        gram[rows] = read_slab(path, i)
    table = store.read("gram", ["centre", "ones", "centre_square", "centre_sum"])
    centre, ones, square, total = table.to_numpy().T
    return Gram(gram), Origin(centre, ones, square[0], total[0], n_features)


def load_summary(store: Store, *, with_traces: bool = True) -> Summary:
    """Rebuild the core's summary from a run's tables. Traces not read are computed."""
    variables = load_variables(store)
    groups = variables.membership
    geometry, origin = _geometry(store, len(groups), groups.nunique())
    traces = (
        traces_from_tables(store.read("group_traces"), store.read("pair_traces"))
        if with_traces
        else None
    )
    return Summary(arrange(geometry, origin, variables, traces))
