"""Stages `gram` and `traces`: the summaries that every test is computed from."""

from functools import reduce
from math import ceil
from operator import iadd

import numpy as np

import hdmc_core as hd
from hdmc.storage.matrix_slabs import write_slab
from hdmc.storage.run_data import read_summary
from hdmc.storage.store import as_arrow
from hdmc.storage.stored_matrix import StoredMatrix
from hdmc.storage.validating import validated
from hdmc.tasks.context import Context
from hdmc_core.blockwise import data_notes, moments_of, principal_components, stored_gram

# Enough to keep a large cluster busy, and few enough that their results are cheap to collect
MAX_JOBS = 128
ROWS_PER_GROUP = 500


def gram(context: Context) -> None:
    """Write the inner products of all the samples."""
    store, matrix = context.store, context.run.matrix
    samples = store.read("samples", ["sample"])
    slabs = range(matrix.count)
    step = ceil(len(slabs) / MAX_JOBS)
    jobs = [slabs[start : start + step] for start in slabs[::step]]
    parts = context.engine.map(StoredMatrix.products, matrix, jobs, large=True)
    total, origin = stored_gram(reduce(iadd, parts))
    if not np.isfinite(total).all():
        raise hd.InputError(
            f"{context.config.matrix}: the values are too large to square. Rescale them."
        )
    described = as_arrow(validated("gram", samples.join(origin)))
    with store.writer("gram") as writer:
        for start in range(0, len(total), ROWS_PER_GROUP):
            labels = described.slice(start, ROWS_PER_GROUP)
            writer.append(write_slab(labels, total[start : start + ROWS_PER_GROUP], store.scratch))


def traces(context: Context) -> None:
    """Write the traces of the covariances, and the principal components."""
    store = context.store
    summary = read_summary(store, with_traces=False)
    store.write("group_traces", hd.group_traces(summary))
    store.write("pair_traces", hd.pair_traces(summary))
    store.write("components", principal_components(moments_of(summary)))
    store.note_all(data_notes(moments_of(summary)))
