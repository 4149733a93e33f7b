"""The tests of whole mean vectors, from the Gram matrix and what the feature tables found."""

import numpy as np
import pandas as pd

import hdmc_core as hd
from hdmc.storage.matrix_slabs import read_rows
from hdmc.tasks.context import Context
from hdmc_core.blockwise import global_null

NULL_DRAWS_SHOWN = 999
# A larger study shows half as many draws of the null.
MAX_SAMPLES_FOR_ALL_DRAWS = 500
CURVE_POINTS = 500


def covariance(context: Context) -> None:
    table = hd.covariance_test(context.run.summary, context.config.control, **context.resampling)
    context.store.write("covariance", table)


def global_test(context: Context) -> None:
    summary = context.run.summary
    table = hd.manova(summary, control=context.config.control, **context.verdict)
    context.store.write("global", table)
    if "resampling" in set(table["method"]):
        is_large = summary.n_samples > MAX_SAMPLES_FOR_ALL_DRAWS
        size = NULL_DRAWS_SHOWN // 2 if is_large else NULL_DRAWS_SHOWN
        scheme = table.set_index("method")["scheme"]["resampling"]
        size = min(size, context.config.resamples or size)
        null = global_null(summary, size, **context.resampling, scheme=scheme)
        context.store.write("global_null", pd.DataFrame({"statistic": np.maximum(null, 0)}))


def pairwise(context: Context) -> None:
    config, store, summary = context.config, context.store, context.run.summary
    store.write("pairwise", hd.pairwise(summary, config.control, **context.verdict))
    store.write("distances", hd.distances(summary, config.control, alpha=config.alpha))
    store.write("intervals", hd.intervals(summary, config.control, alpha=config.alpha))


def terms(context: Context) -> None:
    """Test each term, and the groups within each level of a second factor."""
    config, store, summary = context.config, context.store, context.run.summary
    store.write("terms", hd.term_test(summary, control=config.control, **context.verdict))
    if config.factor:
        store.write("within_levels", hd.within_levels(summary, config.control, **context.verdict))


def contrasts(context: Context) -> None:
    table = hd.contrast_test(context.run.summary, context.config.contrasts(), **context.verdict)
    context.store.write("contrasts", table)


def profile(context: Context) -> None:
    store = context.store
    store.write("profile", hd.profile_test(context.run.summary, **context.resampling))
    codes, labels = pd.factorize(store.read("samples", ["group"])["group"], sort=True)
    averaging, path = np.eye(len(labels))[codes] / np.bincount(codes), store.source("matrix")
    ids = store.read("matrix", ["feature"])["feature"]
    shown = np.unique(np.linspace(0, len(ids) - 1, CURVE_POINTS).round().astype(int))
    means = read_rows(path, shown) @ averaging
    curves = {
        "group": np.repeat(labels, len(shown)),
        "position": np.tile(shown + 1, len(labels)),
        "feature": np.tile(ids[shown], len(labels)),
        "mean": means.T.ravel(),
    }
    store.write("profile_curves", pd.DataFrame(curves))
