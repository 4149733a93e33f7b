"""`--relative-to`: a second matrix of the same samples, such as the proteins of some sites."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from hdmc.readers.checks import about_file
from hdmc.schemas.messages import about, listing
from hdmc.storage.store import Store
from hdmc.tasks.context import Context
from hdmc.tasks.stages.ingest import ingest
from hdmc.tasks.stages.raw_matrix import preparation_settings, raw_matrix
from hdmc_core import InputError
from hdmc_core.blockwise import Baseline, RawMatrix, Slab, prepare_run

# With less than this share of the features matched, the two matrices have different kinds of id.
MIN_SHARE_MATCHED = 0.1
# These say how the first matrix is read, and not the second.
_FIRST_MATRIX_ONLY = ("feature_column", "worksheet", "layer", "tx2gene", "rank")


def _prepared(context: Context, store: Store) -> tuple[pd.DataFrame, list[Slab]]:
    """Read and prepare the second matrix in `store`. Returns its kept features, and their slabs."""
    path = context.input("relative_to")
    config = context.config.model_copy(update={"matrix": path, **dict.fromkeys(_FIRST_MATRIX_ONLY)})
    ingest(Context(config, store, context.engine))
    columns = context.store.read("columns")
    columns["position"] = pd.Index(store.read("source_samples")["sample"]).get_indexer(
        columns["column"]
    )
    if len(absent := columns["column"][columns["position"] < 0]):
        raise InputError(
            f"{path} lacks the samples {listing(absent)}. Name them as in the first matrix, or "
            "leave them out with --exclude."
        )
    settings, slabs = preparation_settings(config)._replace(scale=False), list[Slab]()
    with about(path):
        raw, variables = raw_matrix(store, columns, config), context.run.variables
        outcome = prepare_run(raw, variables, settings, lambda slab: slab, slabs.append)
    context.store.note_all(about_file(path.name, [*store.notes, *outcome.notes]))
    return store.read("source_features")[outcome.learned.kept], slabs


def _keys(features: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """Yield whatever may name a feature's protein, with words for it."""
    for name, column in features.drop(columns="reason").items():
        if pd.api.types.is_string_dtype(column):
            yield f"'{name}'", column
            yield f"the first entry of '{name}'", column.str.replace(r";.*", "", regex=True)
    yield "the start of its id", features["feature"].str.replace(r"[-_: ][^-_: ]*$", "", regex=True)
    yield "the start of its id", features["feature"].str.replace(r"[_: ].*", "", regex=True)


def _match(features: pd.DataFrame, others: pd.DataFrame) -> tuple[np.ndarray, str]:
    """Return each feature's row in `others` or -1, by the key that matches most, and that key."""
    choices, ids = [], others["feature"]
    for names in (ids, ids.str.replace(r";.*", "", regex=True), others["symbol"]):
        rows = pd.Series(range(len(names)), names)
        rows = rows[~rows.index.duplicated(keep=False) & (rows.index != "")]
        choices += [(keys.map(rows).fillna(-1).to_numpy(int), key) for key, keys in _keys(features)]
    return max(choices, key=lambda choice: (choice[0] >= 0).sum())


def with_baseline(raw: RawMatrix, features: pd.DataFrame, context: Context) -> RawMatrix:
    """Give each feature its match in the second matrix. One that has none is set aside."""
    with tempfile.TemporaryDirectory(dir=context.store.scratch) as folder:
        store = Store(Path(folder))
        store.scratch.mkdir()
        others, slabs = _prepared(context, store)
    (rows, key), path = _match(features, others), context.input("relative_to")
    if (rows >= 0).mean() < MIN_SHARE_MATCHED:
        raise InputError(
            f"{path}: its ids, such as {listing(others['feature'][:2])}, match "
            f"{(rows >= 0).sum():,} of the {len(rows):,} features. Give {context.config.matrix} a "
            "column with those ids."
        )
    context.store.note("info", f"Each feature was taken less its match in {path.name}, by {key}.")
    reasons = np.where((rows < 0) & (raw.reasons == ""), "no match for --relative-to", raw.reasons)
    values, filled = (
        np.vstack(parts) for parts in zip(*((s.values, s.imputed) for s in slabs), strict=True)
    )
    return raw._replace(reasons=reasons, baseline=Baseline(values, filled, rows))
