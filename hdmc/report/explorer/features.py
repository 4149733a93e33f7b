"""What the page knows of the features: their names, their tests and each sample's value."""

from typing import Any

import numpy as np
import pandas as pd

from hdmc.report.explorer.gene_sets import set_data
from hdmc.report.explorer.limits import Limits
from hdmc.report.explorer.packing import decimal_steps, significant_digits
from hdmc.report.feature_scan import comparisons, leading_columns, one_comparison
from hdmc.report.results import Results
from hdmc.storage.matrix_slabs import read_rows
from hdmc.storage.stored_matrix import COMPARISON_COLUMNS
from hdmc_core.blockwise import CAVEATS

Leading = dict[str, np.ndarray]
# The numbers of each test that the page holds
NUMBERS = (
    "q_value",
    "difference",
    "log2_fold_change",
    "std_error",
    "reference_mean",
    "target_mean",
)


def _title(table: str, first: str, second: str) -> dict[str, Any]:
    """Name a comparison from its two columns in `table`."""
    if table == "feature_effects":
        return {"table": table, "name": f"{second} vs {first}", "pair": [first, second]}
    name = first if second in ("", first) else f"{first}: {second}"
    return {"table": table, "name": name, "pair": None}


def _by_rank(tables: list[Leading], n_features: int) -> np.ndarray:
    """The features by their best rank in any comparison, so that each keeps its own leaders."""
    rank = np.full(n_features, n_features)
    for leading in tables:
        ranks = np.indices(leading["position"].shape)[1].ravel()
        np.minimum.at(rank, leading["position"].ravel(), ranks)
    return np.argsort(rank, kind="stable")


def _tests(leading: Leading, row: int, place: np.ndarray, alpha: float) -> dict[str, Any]:
    """One comparison. Its verdicts are stored, since a rounded q-value can cross the threshold."""
    index = place[leading["position"][row]]
    held = index >= 0
    return {
        "feature": index[held],
        "numbers": {
            name: significant_digits(values)
            for name in ("p_value", *NUMBERS)
            if not np.isnan(values := leading[name][row, held]).all() or name.endswith("_value")
        },
        "significant": leading["q_value"][row, held] <= alpha,
        "caveat": leading["caveat"][row, held].astype(int),
    }


def _values(run: Results, positions: np.ndarray, place: np.ndarray) -> dict[str, Any]:
    return {
        "feature": place[positions],
        **decimal_steps(read_rows(run.store.source("matrix"), positions)),
        "imputed": bool((run.table("sample_preparation")["missing"] > 0).any()),
    }


def _dropped(rows: pd.DataFrame, most: int) -> dict[str, Any]:
    """The features that were never tested, so that a search for one can say why."""
    codes, reasons = pd.factorize(rows["reason"][:most])
    return {
        "total": len(rows),
        "ids": rows["feature"][:most].tolist(),
        "symbols": rows["symbol"][:most].tolist(),
        "reasons": reasons.tolist(),
        "codes": codes,
    }


def _unit(run: Results) -> str:
    preparation = run.table("preparation").iloc[0]
    unit = run.prepared.kind.value
    return f"{unit}, scaled" if preparation["scaled"] else unit


def feature_data(run: Results, limits: Limits, *, with_values: bool) -> dict[str, Any] | None:
    """The features that fit, in the matrix's order, or None if the run tested none."""
    store = run.store
    paths = {name: store.source(name) for name in COMPARISON_COLUMNS if store.has(name)}
    if not paths:
        return None
    everything = store.read("features", ["feature", "symbol", "kept", "reason"])
    names = everything[everything["kept"]]
    keys = {
        name: comparisons(path, len(names), COMPARISON_COLUMNS[name])
        for name, path in paths.items()
    }
    most = int(np.clip(limits.tests // sum(map(len, keys.values())), 1, limits.features))
    tables = {
        name: leading_columns(path, len(keys[name]), most, [*NUMBERS, "caveat"])
        for name, path in paths.items()
    }
    ranked = _by_rank(list(tables.values()), len(names))[: limits.features]
    listed = np.sort(ranked)
    place = np.full(len(names), -1)
    place[listed] = np.arange(len(listed))
    valued = np.sort(ranked[: max(1, limits.values // len(run.table("samples")))])
    means = one_comparison(next(iter(paths.values())), len(names), 0)["mean"].to_numpy()[listed]
    counts = iter((run.lists["up"] + run.lists["down"]).tolist())
    return {
        "total": len(names),
        "alpha": run.alpha,
        "unit": _unit(run),
        "caveats": CAVEATS,
        "ids": names["feature"].iloc[listed].tolist(),
        "symbols": names["symbol"].iloc[listed].tolist(),
        "mean": significant_digits(means),
        "meanPlace": decimal_steps(means[None]),  # three digits would plot as stripes
        "comparisons": [
            _title(name, *key)
            | _tests(tables[name], row, place, run.alpha)
            | {"nSignificant": next(counts)}
            for name in paths
            for row, key in enumerate(keys[name].itertuples(index=False))
        ],
        "values": _values(run, valued, place) if with_values else None,
        "dropped": _dropped(everything[~everything["kept"]], limits.features - len(listed)),
        "sets": set_data(run, names, place, limits),
    }
