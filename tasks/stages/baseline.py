"""`--relative-to`: a second matrix of the same samples, such as the proteins of some sites."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdmc.readers.checks import about_file
from hdmc.schemas.messages import about, listing
from hdmc.storage.store import Store, temporary_store
from hdmc.tasks.context import Context
from hdmc.tasks.stages.ingest import ingest
from hdmc.tasks.stages.raw_matrix import preparation_settings, raw_matrix
from hdmc.tasks.stages.validate.matching import match_ids
from hdmc_core import InputError, Note
from hdmc_core.blockwise import (
    KINDS,
    UNCERTAIN_SCALE,
    Baseline,
    Kind,
    RawMatrix,
    Slab,
    guess_kind,
    prepare_run,
)

# With less than this share of the features matched, the two matrices have different kinds of id.
MIN_SHARE_MATCHED = 0.1
# These say how the first matrix is read, and not the second.
_FIRST_MATRIX_ONLY = ("feature_column", "worksheet", "layer", "tx2gene", "rank", "annotation")
# A site rises with its protein at a slope of 1 at most, and varies about as much or more. Beyond
# these, the logs may differ as log2 and natural logs do (1.44), or do as log2 and log10 (3.32).
MAX_QUIET_SLOPE, MAX_RATIO_OF_SCALES = 1.2, 2.2


class _Prepared(NamedTuple):
    """A matrix on its own: which features are `kept`, and their `values` and which are `filled`."""

    kept: np.ndarray
    values: np.ndarray
    filled: np.ndarray
    kind: Kind
    notes: list[Note]


def _prepare(raw: RawMatrix, path: Path, transform: str, context: Context) -> _Prepared:
    settings = preparation_settings(context.config)._replace(scale=False, kind=transform)
    slabs = list[Slab]()
    with about(path):
        run = prepare_run(raw, context.run.variables, settings, lambda slab: slab, slabs.append)
    values, filled = np.vstack([s.values for s in slabs]), np.vstack([s.imputed for s in slabs])
    return _Prepared(run.learned.kept, values, filled, run.learned.kind, run.notes)


def _looks_linear(raw: RawMatrix) -> bool:
    values = raw.data.read(0).T
    guess = guess_kind(values, np.nanmin(values), raw.hint, raw.ids, np.nansum(values, axis=0))
    return KINDS[guess.kind].is_linear


def _read_second(context: Context, store: Store) -> RawMatrix:
    """Read the second matrix into `store`, with the samples of the first."""
    path = context.input("relative_to")
    config = context.config.model_copy(update={"matrix": path, **dict.fromkeys(_FIRST_MATRIX_ONLY)})
    ingest(Context(config, store, context.engine))
    columns = context.store.read("columns")
    samples = store.read("source_samples")["sample"].tolist()
    spelled = match_ids(columns["column"].tolist(), samples).pairs
    columns["position"] = pd.Index(samples).get_indexer(columns["column"].map(spelled))
    if len(absent := columns["column"][columns["position"] < 0]):
        raise InputError(
            f"{path} lacks the samples {listing(absent)}. Name them as in the first matrix, or "
            "leave them out with --exclude."
        )
    return raw_matrix(store, columns, config)


def _in_unit_of(first: _Prepared, second: _Prepared, rows: np.ndarray, context: Context) -> float:
    """Return the factor that gives `second` the unit of `first`. Unknown units must look alike."""
    if not np.isnan(factor := np.log(second.kind.log_base) / np.log(first.kind.log_base)):
        return float(factor)
    rows = rows[first.kept]
    pair = first.values[rows >= 0], second.values[rows[rows >= 0]]
    sites, proteins = (values - values.mean(axis=1, keepdims=True) for values in pair)
    slope = (sites * proteins).sum() / (proteins**2).sum()
    levels = [np.median(values) for values in pair]
    ratio = np.median(sites.std(axis=1)) / np.median(proteins.std(axis=1))
    seen = (
        f"{context.config.matrices[0].name} ({first.kind.value}s around {levels[0]:.3g}) varies "
        f"{ratio:.2g} times as much as {context.input('relative_to').name} ({second.kind.value}s "
        f"around {levels[1]:.3g}), so their scales seem to differ. Give both as amounts, or both "
        "in log2."
    )
    is_higher = levels[0] > MAX_RATIO_OF_SCALES * levels[1] > MAX_RATIO_OF_SCALES
    if max(slope, 1 / ratio, ratio if is_higher else 0) > MAX_RATIO_OF_SCALES:
        raise InputError(seen)
    if max(slope, 1 / ratio) > MAX_QUIET_SLOPE:
        context.store.note_all([UNCERTAIN_SCALE.doubt(seen)])
    return 1.0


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
    path, transform = context.input("relative_to"), context.config.transform
    first = _prepare(raw, context.config.matrices[0], transform, context)
    with temporary_store("baseline-", context.store.scratch) as store:
        other = _read_second(context, store)
        is_alike = _looks_linear(other) == _looks_linear(raw)
        second = _prepare(other, path, transform if is_alike else "auto", context)
        others = store.read("source_features")[second.kept]
    context.store.note_all(about_file(path.name, [*store.notes, *second.notes]))
    rows, key = _match(features, others)
    if (rows >= 0).mean() < MIN_SHARE_MATCHED:
        raise InputError(
            f"{path}: its ids, such as {listing(others['feature'][:2])}, match "
            f"{(rows >= 0).sum():,} of the {len(rows):,} features. Give {context.config.matrix} a "
            "column with those ids."
        )
    context.store.note("info", f"Each feature was taken less its match in {path.name}, by {key}.")
    reasons = np.where((rows < 0) & (raw.reasons == ""), "no match for --relative-to", raw.reasons)
    values = second.values * _in_unit_of(first, second, rows, context)
    return raw._replace(reasons=reasons, baseline=Baseline(values, second.filled, rows))
