"""A run's tables as the objects that the core takes."""

import numpy as np
import pandas as pd

from hdmc.schemas.config import split_labels
from hdmc.schemas.tables import NUISANCE_ROLES
from hdmc.storage.levels import in_order
from hdmc.storage.matrix_slabs import read_slab, slab_spans
from hdmc.storage.store import Store
from hdmc.storage.stored_matrix import StoredMatrix
from hdmc_core import Summary
from hdmc_core.blockwise import Learned, Variables, restore_summary

# The facts whose column in the table `preparation` has another name
_COLUMNS = {"kind": "transform", "pseudocount": "offset"}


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
    factors = table.groupby("factor", sort=False)
    return pd.DataFrame({name: rows["score"].to_numpy() for name, rows in factors})


def save_preparation(store: Store, learned: Learned) -> None:
    """Write the tables that `load_preparation` reads, but for `features`."""
    store.write("feature_preparation", learned.by_feature())
    facts = {_COLUMNS.get(name, name): value for name, value in learned.facts().items()}
    facts = {"size_factor_scale": 1.0, "normalised": False} | facts
    store.write("preparation", store.read("source", ["format", "orientation"]).assign(**facts))


def load_preparation(store: Store) -> Learned:
    """Read the preparation of a finished run."""
    kept = store.read("features", ["kept"])["kept"].to_numpy(dtype=bool)
    facts = store.read("preparation").rename(columns={c: name for name, c in _COLUMNS.items()})
    return Learned.restore(facts.iloc[0].to_dict(), store.read("feature_preparation"), kept)


def _read_variables(store: Store) -> Variables:
    variables = variables_of(store.read("samples"), store.read("design"))
    return variables.adjusted_for(hidden_covariates(store))


def read_summary(store: Store, *, with_traces: bool = True) -> Summary:
    """Rebuild the core's summary from a run's tables. Traces not read are computed."""
    variables, matrix = RunData(store).variables, RunData(store).matrix

    def read_gram(columns: list[str]) -> tuple[np.ndarray, pd.DataFrame]:
        path, gram = store.source("gram"), np.empty((len(variables.membership),) * 2)
        for i, rows in enumerate(slab_spans(path)):
            gram[rows] = read_slab(path, i)
        return gram, store.read("gram", columns)

    traces = [store.read("group_traces"), store.read("pair_traces")] if with_traces else []
    weights = store.read("weights")["weight"].to_numpy() if store.has("weights") else None
    return restore_summary(variables, matrix, matrix.spans[-1].stop, read_gram, traces, weights)


class RunData:
    """Each object is built once, and shared by the run's stages in this process: change none.

    It is built again when one of its tables is rewritten, as when `variation` changes the design.
    Each use counts as a read of those tables by `store`.
    """

    def __init__(self, store: Store) -> None:
        self.store = store

    @property
    def variables(self) -> Variables:
        """The design as it is analysed, with any hidden factors that are adjusted for."""
        return self.store.remembered("variables", _read_variables)

    @property
    def summary(self) -> Summary:
        return self.store.remembered("summary", read_summary)

    @property
    def matrix(self) -> StoredMatrix:
        """The prepared values, which stay on disk."""
        return self.store.remembered("matrix", StoredMatrix)

    @property
    def matrix_with_findings(self) -> StoredMatrix:
        return self.store.remembered("findings", StoredMatrix.with_findings)

    @property
    def preparation(self) -> Learned:
        return self.store.remembered("preparation", load_preparation)
