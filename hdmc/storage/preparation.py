"""What a run learned about preparing values, as its tables hold it."""

from typing import Any

import pandas as pd

from hdmc.storage.store import Store
from hdmc_core.blockwise import Learned

# The facts whose column in the table `preparation` has another name
_COLUMNS = {"kind": "transform", "pseudocount": "offset"}
# Runs of formats 1 and 2 name no normaliser. It follows from their transform, or from `normalised`.
_IMPLIED_NORMALISERS = {"counts": "size_factors", "clr": "geometric_mean"}


def save_preparation(store: Store, learned: Learned) -> None:
    """Write the tables that `load_preparation` reads, but for `features`."""
    store.write("feature_preparation", learned.by_feature())
    facts = {_COLUMNS.get(name, name): value for name, value in learned.facts().items()}
    facts = {"size_factor_scale": 1.0, "normalised": False} | facts
    store.write("preparation", store.read("source", ["format", "orientation"]).assign(**facts))


def preparation_facts(table: pd.DataFrame) -> dict[str, Any]:
    """Return the one row of the table `preparation`, in any format, by the core's names."""
    facts = table.rename(columns={column: name for name, column in _COLUMNS.items()})
    row: dict[str, Any] = facts.iloc[0].to_dict()
    loading = "median_loading" if row.get("normalised") else "none"
    return {"normaliser": _IMPLIED_NORMALISERS.get(row["kind"], loading)} | row


def load_preparation(store: Store) -> Learned:
    """Read the preparation of a finished run."""
    kept = store.read("features", ["kept"])["kept"].to_numpy(dtype=bool)
    facts = preparation_facts(store.read("preparation"))
    return Learned.restore(facts, store.read("feature_preparation"), kept)
