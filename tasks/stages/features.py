"""Stages `features`, `term_effects` and `gene_sets`, which read the matrix a slab at a time."""

import shutil
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from hdmc.schemas.tables import validated
from hdmc.tasks.context import Context, load_summary
from hdmc.tasks.readers.gmt import read_gmt
from hdmc.tasks.stages.ingest import check_disk
from hdmc.tasks.storage.matrix_slabs import SlabWriter, read_rows, read_slab, slab_spans
from hdmc.tasks.storage.store import Store, as_arrow
from hdmc_core import InputError
from hdmc_core.blockwise import (
    Comparison,
    FeatureTests,
    Moments,
    SetData,
    match_sets,
    moments_of,
    pair_comparisons,
    resample_sets,
    term_comparisons,
    unjudged_notes,
)

MOST_ROWS_PER_JOB = 250_000
BYTES_PER_ROW = 60


class _Shared(NamedTuple):
    table: str
    matrix: Path
    order: np.ndarray
    tests: FeatureTests
    null: np.ndarray

    def slab(self, index: int, rows: slice = slice(None)) -> np.ndarray:
        return np.ascontiguousarray(read_slab(self.matrix, index)[rows].T)[self.order]


def _cosines(shared: _Shared, index: int) -> np.ndarray:
    return shared.tests.largest_cosines(shared.slab(index))


def _effects(shared: _Shared, job: tuple[int, slice, pd.DataFrame]) -> pa.Table:
    index, rows, names = job
    table = shared.tests.effects(shared.slab(index, rows), names["feature"].tolist(), shared.null)
    table["symbol"] = names["symbol"].repeat(len(shared.tests.models)).array
    return as_arrow(validated(shared.table, table))


def _kept_features(store: Store) -> pd.DataFrame:
    table = store.read("features", ["feature", "symbol", "kept"])
    return table[table.pop("kept")].reset_index(drop=True)


def _write_effects(
    context: Context, name: str, moments: Moments, comparisons: list[Comparison]
) -> None:
    """Test every feature in these comparisons, as one family, and write the table `name`."""
    config, store = context.config, context.store
    names = _kept_features(store)
    tests = FeatureTests.make(
        moments, comparisons, config.alpha, config.feature_resamples, config.seed
    )
    if not tests.models:  # the tests of the whole vector have said why
        return
    check_disk(store.folder, BYTES_PER_ROW * len(names) * len(tests.models))
    shared = _Shared(name, store.source("matrix"), moments.order, tests, np.empty(0))
    spans = slab_spans(shared.matrix)
    cosines = reduce(np.maximum, context.engine.map(_cosines, shared, range(len(spans))))
    step = max(1, MOST_ROWS_PER_JOB // len(tests.models))
    jobs = [
        (i, slice(start, start + step), names[span][start : start + step])
        for i, span in enumerate(spans)
        for start in range(0, span.stop - span.start, step)
    ]
    unjudged = 0
    path = store.target(store.relative(name))
    text = [*tests.names[0], "feature", "symbol"]
    with SlabWriter(path, use_dictionary=text) as writer:
        for table in context.engine.map(
            _effects, shared._replace(null=tests.null(cosines)), jobs, large=True
        ):
            writer.write(table)
            unjudged += int(np.isinf(table["upper"].to_numpy()).sum())
    store.note_all(unjudged_notes(unjudged))


def features(context: Context) -> None:
    """Test every feature in each pair of groups."""
    moments = moments_of(load_summary(context.store))
    comparisons = pair_comparisons(moments, context.config.control)
    _write_effects(context, "feature_effects", moments, comparisons)


def term_effects(context: Context) -> None:
    """Test every feature in the contrasts, the second factor, the interactions and the trend."""
    config = context.config
    moments = moments_of(load_summary(context.store))
    comparisons = term_comparisons(moments, config.contrasts() or None, config.control)
    _write_effects(context, "term_effects", moments, comparisons)


def gene_sets(context: Context) -> None:
    config, store = context.config, context.store
    moments, names = moments_of(load_summary(store)), _kept_features(store)
    members = read_gmt(context.input("gene_sets"), config.encoding, store.notes)
    # A copy lets the run be recomputed when the original is long gone.
    shutil.copyfile(context.input("gene_sets"), store.target("gene_sets.gmt"))
    try:
        sets = match_sets(members, names["feature"].tolist(), names["symbol"].tolist())
    except InputError as error:
        raise InputError(f"{config.gene_sets}: {error}") from None
    values = read_rows(store.source("matrix"), sets.columns).take(moments.order, axis=1)
    data = SetData(values, sets.membership)
    store.write(
        "gene_sets", resample_sets(moments, data, sets, config.control, **context.resampling)
    )
