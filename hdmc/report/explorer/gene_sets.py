"""The gene sets that the page can mark, with their members and their competitive tests."""

from typing import Any

import numpy as np
import pandas as pd

from hdmc.readers.gmt import read_gmt
from hdmc.report.explorer.limits import Limits
from hdmc.report.explorer.packing import significant_digits
from hdmc.report.results import PAIR, Results
from hdmc_core.blockwise import match_sets

_COPY = "gene_sets.gmt"


def set_data(
    run: Results, names: pd.DataFrame, place: np.ndarray, limits: Limits
) -> dict[str, Any] | None:
    """The leading sets. `place` is each feature's index in the page, or -1 if it is not there."""
    if not run.store.has("gene_sets"):
        return None
    tests = run.table("gene_sets").sort_values("competitive_p_value", kind="stable")
    if tests.empty:
        return None
    sizes = tests.drop_duplicates("gene_set").set_index("gene_set")["size"]
    n_sets = len(sizes)
    fitting = (sizes.cumsum() <= limits.set_members).sum(), limits.set_tests * n_sets // len(tests)
    sizes = sizes.iloc[: max(1, min(fitting))]
    tests = tests[tests["gene_set"].isin(sizes.index)]

    run.store.was_read.add(_COPY)
    listed = read_gmt(run.store.folder / _COPY, run.settings["encoding"], [])
    sets = {name: listed[name] for name in sizes.index}
    matched = match_sets(sets, names["feature"].tolist(), names["symbol"].tolist())
    indices = place[matched.columns[matched.membership.indices]]
    members = np.split(indices, matched.membership.indptr[1:-1])
    return {
        "total": n_sets,
        "names": matched.names,
        "sizes": sizes.loc[matched.names].tolist(),
        "members": [own[own >= 0] for own in members],
        "tests": [
            {
                "pair": pair,
                "set": pd.Index(matched.names).get_indexer(rows["gene_set"]),
                "up": (rows["direction"] == "up").to_numpy(),
                "q": significant_digits(rows["competitive_q_value"].to_numpy()),
            }
            for pair, rows in tests.groupby(PAIR, sort=False)
        ],
    }
