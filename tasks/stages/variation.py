"""Stage `variation`: the hidden factors and the samples' weights, which later stages then use."""

import numpy as np
import pandas as pd
from scipy import special

import hdmc_core as hd
from hdmc.schemas.messages import about
from hdmc.storage.store import Store
from hdmc.tasks.context import Context
from hdmc.tasks.stages.sheet_effects.columns import unused_columns
from hdmc_core.blockwise import count_of_hidden, moments_of, rules_of, weighed

# A factor follows a column that explains this share of it within the groups, at this level.
MIN_SHARE_FOLLOWED, FOLLOWING_ALPHA = 0.5, 0.001
# It falls into two clusters if they hold this share of its variance. A normal's halves hold 0.64.
MIN_SHARE_OF_CLUSTERS = 0.9


def _explains(column: pd.Series, scores: pd.Series, groups: pd.Series) -> bool:
    is_known = column.notna()
    coded = column[is_known]
    added = coded.to_frame() if pd.api.types.is_numeric_dtype(coded) else pd.get_dummies(coded)
    base, squares, ranks = pd.get_dummies(groups[is_known]).to_numpy(float), [], []
    for model in (base, np.hstack([base, added.to_numpy(float)])):
        weights, _, rank, _ = np.linalg.lstsq(model, scores[is_known])
        squares.append(((scores[is_known] - model @ weights) ** 2).sum())
        ranks.append(rank)
    df, left = ranks[1] - ranks[0], is_known.sum() - ranks[1]
    if min(df, left) < 1 or squares[1] >= (1 - MIN_SHARE_FOLLOWED) * squares[0]:
        return False
    return bool(special.betainc(left / 2, df / 2, squares[1] / squares[0]) < FOLLOWING_ALPHA)


def _falls_in_two(scores: pd.Series) -> bool:
    ordered, n = np.sort(scores - scores.mean()), len(scores)
    sizes = np.arange(2, n - 1)
    between = np.cumsum(ordered)[1:-2] ** 2 * n / (sizes * (n - sizes))
    return bool(between.max(initial=0) > MIN_SHARE_OF_CLUSTERS * ordered @ ordered)


def _technical_signs(scores: pd.Series, store: Store, decimal: str | None) -> list[str]:
    """What makes a factor likelier to be technical than biology."""
    measures = store.read("sample_preparation").groupby("sample")[["offset", "detected"]].mean()
    measures.columns = ["the depth or loading", "the number of features detected"]
    columns = unused_columns(store, decimal).rename(columns="'{}'".format).join(measures)
    groups = store.read("samples").set_index("sample")["group"]
    few_levels = (
        name
        for name in columns
        if pd.api.types.is_numeric_dtype(columns[name])
        or columns[name].nunique() <= len(groups) / 2
    )
    is_split = _falls_in_two(scores)
    signs = [f"follows {name}" for name in few_levels if _explains(columns[name], scores, groups)]
    return [*signs[:3], "splits the samples into two clusters"] if is_split else signs[:3]


def variation(context: Context) -> None:
    """Write the factors, whether or not they are adjusted for, and the weights of noisy samples."""
    config, store = context.config, context.store
    for name in ("hidden_factors", "weights"):  # an interrupted attempt may have left them
        (store.folder / store.relative(name)).unlink(missing_ok=True)
    matrix, count = context.run.matrix, count_of_hidden(config.hidden)
    with about(config.matrix):
        factors = hd.hidden_factors(context.run.summary, matrix, count or None)
    if len(factors):
        store.write("hidden_factors", factors.assign(adjusted=count != 0))
        first = factors[factors["factor"] == factors["factor"][0]].set_index("sample")["score"]
        if signs := _technical_signs(first, store, config.decimal):
            message = f"The first hidden factor {' and '.join(signs)}, as a technical one would."
            store.note("info", message)
    if count != 0:
        store.note("info", f"Hidden factors that were adjusted for: {factors['factor'].nunique()}.")
    if config.weights == "auto":
        checked = rules_of(config.schemes).checks_weights
        moments, notes = weighed(moments_of(context.run.summary), matrix, checked)
        store.note_all(notes)
        if moments.weights is not None:
            store.write("weights", hd.Summary(moments).weights.rename_axis("sample").reset_index())
