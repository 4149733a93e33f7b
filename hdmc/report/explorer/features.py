"""What the page knows of the features: their names, their tests and each sample's value."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from hdmc.report.explorer.gene_sets import set_data
from hdmc.report.explorer.limits import Limits
from hdmc.report.explorer.packing import decimal_steps, significant_digits
from hdmc.report.feature_scan import comparisons, leading_columns, one_comparison
from hdmc.report.results import Results
from hdmc.storage.run_data import RunData
from hdmc.storage.stored_matrix import COMPARISON_COLUMNS
from hdmc_core.blockwise import CAVEATS, FOLD_COLUMNS

Leading = dict[str, np.ndarray]
# The numbers of each test that the page holds, if the run has them
NUMBERS = (
    *("p_value", "q_value", "difference", "log2_fold_change", "std_error"),
    *("reference_mean", "target_mean", "ci_lower", "ci_upper", "shrunk_difference"),
)
# What the list can be filtered by
Q_LIMITS, FOLDS = (0.1, 0.01, 0.001), (1.5, 2, 4, 10)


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


def _leading(path: Path, width: int, most: int) -> Leading:
    stored = pq.read_schema(path).names
    columns = [name for name in (*NUMBERS[1:], *FOLD_COLUMNS, "caveat") if name in stored]
    return leading_columns(path, width, most, columns)


def _tests(leading: Leading, row: int, place: np.ndarray, alpha: float) -> dict[str, Any]:
    """One comparison. Its verdicts are stored, since a rounded number can cross a threshold."""
    held = place[leading["position"][row]] >= 0
    tests = {name: values[row, held] for name, values in leading.items()}
    tests["difference"][np.isnan(tests["p_value"])] = np.nan  # the table has 0
    fold = tests["log2_fold_change"]
    change = tests["difference"] if np.isnan(fold).all() else fold
    q_values = zip(("significant", "beyond", "within"), ("q_value", *FOLD_COLUMNS), strict=True)
    return {
        "feature": place[tests["position"]],
        "numbers": {
            name: significant_digits(tests[name])
            for name in NUMBERS
            if name in ("p_value", "q_value", "difference")
            or not np.isnan(tests.get(name, np.nan)).all()
        },
        "verdicts": {key: tests[name] <= alpha for key, name in q_values if name in tests}
        | {"qLimitsMet": sum(tests["q_value"] <= limit for limit in Q_LIMITS)}
        | {"foldsMet": sum(np.abs(change) >= np.log2(limit) for limit in FOLDS)},
        "caveat": tests["caveat"].astype(int),
    }


def _values(run: Results, positions: np.ndarray, place: np.ndarray) -> dict[str, Any]:
    matrix = RunData(run.store).matrix
    fills = matrix.fills(positions)
    return {
        "feature": place[positions],
        **decimal_steps(matrix.features(positions).T),
        "fills": None if fills is None else fills.T,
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


def feature_data(run: Results, limits: Limits, *, with_values: bool) -> dict[str, Any] | None:
    """The features that fit, in the matrix's order, or None if the run tested none."""
    store = run.store
    paths = {name: store.source(name) for name in COMPARISON_COLUMNS if store.has(name)}
    if not paths:
        return None
    everything = store.read("features")
    names = everything[everything["kept"]]
    keys = {
        name: comparisons(path, len(names), COMPARISON_COLUMNS[name])
        for name, path in paths.items()
    }
    most = int(np.clip(limits.tests // sum(map(len, keys.values())), 1, limits.features))
    tables = {name: _leading(path, len(keys[name]), most) for name, path in paths.items()}
    ranked = _by_rank(list(tables.values()), len(names))[: limits.features]
    listed = np.sort(ranked)
    place = np.full(len(names), -1)
    place[listed] = np.arange(len(listed))
    valued = np.sort(ranked[: max(1, limits.values // len(run.table("samples")))])
    means = one_comparison(next(iter(paths.values())), len(names), 0)["mean"].to_numpy()[listed]
    min_fold, unit = run.settings.get("min_fold"), run.prepared.kind.value
    counts = iter((run.lists["up"] + run.lists["down"]).tolist())
    return {
        "total": len(names),
        "alpha": run.alpha,
        "confidence": run.confidence,
        "minFold": min_fold,
        "qLimits": Q_LIMITS,
        "folds": FOLDS,
        "unit": f"{unit}, scaled" if run.table("preparation")["scaled"][0] else unit,
        "caveats": CAVEATS,
        "ids": names["feature"].iloc[listed].tolist(),
        "symbols": names["symbol"].iloc[listed].tolist(),
        "descriptions": list(names.iloc[listed].get("description", [])),
        "mean": significant_digits(means),
        "meanPlace": decimal_steps(means[None]),  # three digits would plot as stripes
        "comparisons": [
            _title(name, *key)
            | _tests(tables[name], row, place, run.alpha)
            | {"nSignificant": next(counts), "bound": min_fold and run.fold(key[1])}
            for name in paths
            for row, key in enumerate(keys[name].itertuples(index=False))
        ],
        "values": _values(run, valued, place) if with_values else None,
        "dropped": _dropped(everything[~everything["kept"]], limits.features - len(listed)),
        "sets": set_data(run, names, place, limits),
    }
