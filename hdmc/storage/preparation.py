"""What a run learned about preparing values, as its tables hold it."""

from hdmc.storage.store import Store
from hdmc_core.blockwise import Learned

# The facts whose column in the table `preparation` has another name
_COLUMNS = {"kind": "transform", "pseudocount": "offset"}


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
