"""The stages that test features and gene sets, which read the matrix a slab at a time."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdmc.readers.gmt import GeneSets, as_gmt
from hdmc.schemas.messages import about
from hdmc.storage.joined import Part, write_part
from hdmc.storage.store import Store, as_arrow
from hdmc.storage.stored_matrix import COMPARISON_COLUMNS
from hdmc.storage.validating import validated
from hdmc.tasks.context import Context
from hdmc.tasks.stages.ingest import check_disk
from hdmc_core.blockwise import (
    FamilyNull,
    FeatureTests,
    FirstPass,
    Fit,
    Margins,
    MatchedSets,
    Measured,
    TermTests,
    feature_comparisons,
    feature_levels,
    feature_plan,
    match_sets,
    moments_of,
    set_tests,
)

MAX_ROWS_PER_JOB = 250_000
# Bytes of a row in Parquet, plus its scratch arrays
BYTES_PER_ROW = 108 + 32


class _Shared(NamedTuple):
    table: str
    tests: FeatureTests
    scratch: Path

    def waiting(self, index: int) -> list[Path]:
        return [self.scratch / f"{self.table}-{index}-{name}.npy" for name in Measured._fields]


def _first_pass(shared: _Shared, index: int) -> FirstPass:
    """What the slab's rows will be made from waits on disk, so memory stays flat."""
    first, measured = shared.tests.first_pass(index)
    for path, array in zip(shared.waiting(index), measured, strict=True):
        np.save(path, array)
    return first


def _rows(
    both: tuple[_Shared, FamilyNull], job: tuple[int, slice, pd.DataFrame]
) -> tuple[Part, int]:
    """Write a part of the table, and count its rows that have no interval."""
    (shared, family_null), (index, columns, names) = both, job
    mapped = (np.load(path, mmap_mode="r") for path in shared.waiting(index))
    measured = Measured(*(np.array(array[..., columns]) for array in mapped))
    ids, doublings = names["feature"].array, names["doublings"].to_numpy()
    table = shared.tests.rows(measured, ids, doublings, family_null)
    table["symbol"] = names["symbol"].repeat(len(shared.tests.models)).array
    text = [*COMPARISON_COLUMNS[shared.table], "feature", "caveat", "symbol"]
    part = write_part(as_arrow(validated(shared.table, table)), shared.scratch, use_dictionary=text)
    return part, int(np.isinf(table["upper"]).sum())


def _kept_features(store: Store) -> pd.DataFrame:
    table = store.read("features", ["feature", "symbol", "kept"])
    return table[table.pop("kept")].reset_index(drop=True)


def _fit(context: Context) -> Fit:
    config, run = context.config, context.run
    return Fit(moments_of(run.summary), run.matrix, config.moderation, config.alpha, config.schemes)


def _write_effects(context: Context, name: str) -> None:
    """Test every feature in the comparisons of the table `name`, as one family, and write it."""
    config, store = context.config, context.store
    fit, names, matrix = _fit(context), _kept_features(store), context.run.matrix
    comparisons = feature_comparisons(fit.moments, name, config.contrasts() or None, config.control)
    learned, margins = context.run.preparation, None
    names["doublings"] = learned.doublings()
    if config.min_fold:
        margins = Margins.of(config.min_fold, learned.doublings(), learned.scales)
    plan = feature_plan(config.feature_resamples, config.seed, config.alpha, config.schemes)
    tests = FeatureTests(fit, comparisons, plan, margins)
    if not tests.models:  # the tests of the whole vector have said why
        return
    check_disk(store.folder, BYTES_PER_ROW * len(names) * len(tests.models))
    shared = _Shared(name, tests, store.scratch)
    family_null = tests.family_null(context.engine.map(_first_pass, shared, range(matrix.count)))
    step = max(1, MAX_ROWS_PER_JOB // len(tests.models))
    jobs = [
        (i, slice(start, start + step), names[span][start : start + step])
        for i, span in enumerate(matrix.spans)
        for start in range(0, span.stop - span.start, step)
    ]
    unjudged = 0
    with store.writer(name) as writer:
        for part, count in context.engine.map(_rows, (shared, family_null), jobs):
            writer.append(part)
            unjudged += count
    store.note_all(tests.notes(unjudged))


def features(context: Context) -> None:
    """Test every feature in each pair of groups."""
    _write_effects(context, "feature_effects")


def term_effects(context: Context) -> None:
    """Test every feature in the contrasts, the second factor, the interactions and the trend."""
    _write_effects(context, "term_effects")


def feature_tests(context: Context) -> None:
    """Test every feature over all the levels of each term."""
    config, store = context.config, context.store
    matrix, names = context.run.matrix, _kept_features(store)
    tests = TermTests(_fit(context), config.control)
    if not tests.tests:  # the tests of the whole vector have said why
        return
    slabs = list(context.engine.map(TermTests.measure, tests, range(matrix.count)))
    store.note_all(tests.notes(slabs))
    tables = tests.tables(slabs, names["feature"].array)
    with store.writer("feature_tests") as writer:
        for span, table in zip(matrix.spans, tables, strict=True):
            table["symbol"] = names["symbol"][span].repeat(len(tests.tests)).array
            part, text = as_arrow(validated("feature_tests", table)), ["term", "pattern", "caveat"]
            writer.append(write_part(part, store.scratch, use_dictionary=text))


def matched_sets(context: Context, sets: GeneSets, levels: np.ndarray | None = None) -> MatchedSets:
    """Match sets to the kept features, and refuse them if none has enough members there."""
    names = _kept_features(context.store)
    with about(context.config.gene_sets):
        return match_sets(sets, names["feature"].tolist(), names["symbol"].tolist(), levels)


def gene_sets(context: Context) -> None:
    config, store = context.config, context.store
    members = context.gene_sets(store.notes)
    # A copy lets the run be recomputed when the originals are long gone.
    store.target("gene_sets.gmt").write_bytes(as_gmt(members, config.encoding))
    sets = matched_sets(context, members, feature_levels(context.run.matrix, config.schemes))
    store.write("gene_sets", set_tests(_fit(context), sets, config.control, **context.resampling))
