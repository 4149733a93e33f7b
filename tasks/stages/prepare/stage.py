"""Stage `prepare`: filter, transform, average, impute and scale. No step looks at the groups."""

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from hdmc.schemas.config import Config
from hdmc.schemas.tables import PREPARED_BLOCK
from hdmc.tasks.context import Context
from hdmc.tasks.stages.prepare import normalise
from hdmc.tasks.stages.prepare.normalise import Raw
from hdmc.tasks.stages.prepare.notes import dominance_notes, dropped_notes, missingness_notes
from hdmc.tasks.stages.prepare.transform_choice import Choice, choose_transform
from hdmc.tasks.storage.matrix_blocks import BlockWriter, block_spans, vector_column
from hdmc.tasks.storage.store import Store
from hdmc_core import InputError
from hdmc_core.blockwise import listing, row_dots

_ACTIONS = {
    "none": "The values were left as they are",
    "log2": "The values were put on a log2 scale",
    "counts": (
        "The counts were filtered, divided by median-of-ratios size factors and put on a log2 scale"
    ),
    "clr": "The values were turned into centred log ratios",
}


@dataclass
class Recipe:
    """All that is decided before the last pass. `merge` numbers the sample of each column."""

    transform: str
    offset: float
    factors: np.ndarray
    reference: np.ndarray
    factor_scale: float
    impute: str
    merge: np.ndarray


class Prepared(NamedTuple):
    """`values` holds the kept features; the other arrays cover all of the block's."""

    values: np.ndarray
    reason: np.ndarray
    fill: np.ndarray
    scale: np.ndarray
    variance: np.ndarray
    imputed: int


def _choose(raw: Raw, features: pd.DataFrame, lowest: float, kind: str, config: Config) -> Choice:
    if config.transform != "auto":
        return Choice(config.transform, "--transform says so")
    spans, usable = block_spans(raw.path), (features["reason"] == "").to_numpy()
    blocks = np.unique(np.linspace(0, len(spans) - 1, 8).astype(int))
    step = ceil(sum(spans[i].stop - spans[i].start for i in blocks) * len(raw.columns) / 3e5)
    values = np.vstack([raw.block(i)[::step][usable[spans[i]][::step]] for i in blocks])
    choice = choose_transform(values, lowest, kind, features["feature"])
    if choice.transform == "counts" and kind == "counts" and (values % 1 > 0).any():
        totals = sum(np.nansum(block[usable[rows]], axis=0) for rows, block in raw.blocks())
        if np.allclose(totals, 1e6, rtol=1e-3):
            return Choice("log2", "each sample sums to a million, like TPM")
    return choice


def _filter_rare(raw: Raw, features: pd.DataFrame, transform: str, config: Config) -> None:
    needed = max(2, ceil(len(raw.columns) / 20))
    if transform == "counts":
        least, reason = (
            config.min_count,
            f"fewer than {needed} samples with {config.min_count:g} counts",
        )
    else:
        least, reason = np.finfo(float).tiny, f"present in fewer than {needed} samples"
    rare = np.concatenate([(block >= least).sum(axis=1) < needed for _, block in raw.blocks()])
    features.loc[rare & (features["reason"] == ""), "reason"] = reason


def _fit(
    raw: Raw, features: pd.DataFrame, context: Context, columns: pd.DataFrame
) -> tuple[Recipe, Choice]:
    config, store = context.config, context.store
    kind, lowest = (
        store.read("source")["kind"][0],
        store.read("source_samples")["lowest"][raw.columns],
    )
    choice = _choose(raw, features, lowest.min(), kind, config)
    transform, usable = choice.transform, (features["reason"] == "").to_numpy()
    store.note("info", f"{_ACTIONS[transform]}, because {choice.reason}.")
    impute = (
        config.impute
        if config.impute != "auto"
        else "minimum"
        if kind == "proteomics"
        else "median"
    )
    merge = pd.factorize(columns["sample"])[0]
    recipe = Recipe(transform, 0.0, np.ones(len(merge)), np.zeros(len(usable)), 1.0, impute, merge)
    if transform in ("counts", "clr"):
        if lowest.min() < 0:
            raise InputError(
                f"{config.matrix}: --transform {transform} needs values of zero or more, but the "
                f"sample '{columns['column'][lowest.argmin()]}' has {lowest.min():g}. Use "
                "none or log2."
            )
        _filter_rare(raw, features, transform, config)
    if transform == "counts":
        recipe.reference, sparse = normalise.reference_counts(raw, usable)
        ratios = normalise.median_ratios(raw, recipe.reference)
        if len(empty := columns["column"][np.isnan(ratios)]):
            raise InputError(
                f"{config.matrix}: the samples {listing(empty)} have no counts. Leave them out "
                "with --exclude."
            )
        if sparse:
            recipe.factor_scale = float(np.exp(np.log(ratios).mean()))
            store.note(
                "info", "Few features are counted in every sample, so the size factors skip zeros."
            )
        recipe.offset, recipe.factors = 1.0, ratios / recipe.factor_scale
    elif transform != "none" and lowest.min() <= 0:
        recipe.offset = normalise.log_offset(raw, usable, transform)
        if lowest.min() < 0:
            store.note("warning", "Negative values were raised to zero before the log.")
        store.note("info", f"{recipe.offset:.4g} was added to every value before the log.")
    if transform == "clr":
        recipe.factors = normalise.geometric_means(
            raw, (features["reason"] == "").to_numpy(), recipe.offset
        )
    return recipe, choice


def _averaged(values: np.ndarray, merge: np.ndarray) -> np.ndarray:
    if merge.max() + 1 == len(merge):
        return values
    return pd.DataFrame(values.T).groupby(merge).mean().to_numpy().T


def _variances(values: np.ndarray, means: np.ndarray) -> np.ndarray:
    """A few rows at a time, so that the centred copy stays in the processor's cache."""
    step, squares = 1 + 50_000 // values.shape[1], np.empty(len(values))
    for rows in (slice(start, start + step) for start in range(0, len(values), step)):
        centred = values[rows] - means[rows, None]
        squares[rows] = row_dots(centred, centred)
    return squares / (values.shape[1] - 1)


def _prepare_block(
    values: np.ndarray, reason: np.ndarray, recipe: Recipe, config: Config
) -> tuple[Prepared, np.ndarray]:
    """Also returns how many values each column lacks, among the features that were in play."""
    reason, live = reason.copy(), np.flatnonzero(reason == "")
    values = values if len(live) == len(values) else values[live]
    values = normalise.transformed(values, recipe.transform, recipe.offset, recipe.factors)
    lacking = (
        np.isnan(values).sum(axis=0) if np.isnan(values.sum()) else np.zeros(values.shape[1], int)
    )
    values = _averaged(values, recipe.merge)
    share, fill, scale = np.zeros(len(live)), np.zeros(len(reason)), np.ones(len(reason))
    if lacking.any():
        gaps = np.isnan(values)
        share = gaps.mean(axis=1)
        rows, estimate = (
            (share > 0) & (share < 1),
            np.nanmin if recipe.impute == "minimum" else np.nanmedian,
        )
        fill[live[rows]] = estimate(values[rows], axis=1)
        values = np.where(gaps, fill[live, None], values)
    low, high, mean = values.min(axis=1), values.max(axis=1), values.mean(axis=1)
    # Where nothing was missing, these stand in for a value that a new batch lacks.
    fill[live] = np.where(share > 0, fill[live], low if recipe.impute == "minimum" else mean)
    # A constant feature adds nothing to a distance, but it is a point on a profile.
    if config.scale or not config.profile:
        reason[live[low == high]] = "constant"
    reason[live[share > config.max_missing]] = (
        f"missing in more than {config.max_missing:.0%} of samples"
    )
    reason[live[share == 1]] = "missing in every sample"
    keep = reason[live] == ""
    values, variance = (values if keep.all() else values[keep]), np.zeros(len(reason))
    variance[live[keep]] = _variances(values, mean[keep])
    if config.scale:
        scale[live[keep]] = np.sqrt(variance[live[keep]])
        values = values / scale[live[keep], None]
    PREPARED_BLOCK.validate(pd.DataFrame({"magnitude": np.maximum(high, -low)[keep]}))
    imputed = round(share[keep].sum() * values.shape[1])
    return Prepared(values, reason, fill, scale, variance / scale**2, imputed), lacking


def _write_matrix(
    store: Store, raw: Raw, recipe: Recipe, config: Config, features: pd.DataFrame
) -> tuple[list[Prepared], np.ndarray]:
    parts, lacking = [], np.zeros(len(raw.columns))
    with BlockWriter(store.target(store.relative("matrix"))) as writer:
        for rows, block in raw.blocks():
            reason = features["reason"][rows].to_numpy(dtype=object)
            part, gaps = _prepare_block(block, reason, recipe, config)
            if len(part.values):
                ids = pa.array(features["feature"][rows][part.reason == ""], pa.string())
                writer.write(pa.table({"feature": ids, "values": vector_column(part.values)}))
            parts.append(part._replace(values=np.empty(0)))
            lacking += gaps
    return parts, lacking


def prepare(context: Context) -> None:
    config, store = context.config, context.store
    columns, features = store.read("columns"), store.read("source_features")
    raw = Raw(store.source("raw"), columns["position"].to_numpy())
    recipe, choice = _fit(raw, features, context, columns)
    in_play = max(1, (features["reason"] == "").sum())
    parts, lacking = _write_matrix(store, raw, recipe, config, features)
    reason, fill, scale, variance = (
        np.concatenate([part[i] for part in parts]) for i in range(1, 5)
    )
    features = features.assign(reason=reason)
    features.insert(1, "kept", reason == "")
    if not features["kept"].any():
        raise InputError(
            f"{config.matrix}: no feature is left to analyse. "
            f"{' '.join(note.message for note in dropped_notes(features))} "
            "Check the data, or relax --min-count, --max-missing or --transform."
        )
    if config.profile and features["kept"].sum() < 2:
        raise InputError(f"{config.matrix}: --profile needs at least 2 features.")
    store.note_all(dropped_notes(features))
    if imputed := sum(part.imputed for part in parts):
        share = imputed / features["kept"].sum() / (recipe.merge.max() + 1)
        message = (
            f"{imputed:,} missing values ({share:.1%}) were imputed with their feature's "
            f"{recipe.impute}."
        )
        store.note("warning" if share > 0.1 else "info", message)
    if config.scale:
        store.note("info", "Each feature was scaled to unit variance.")
    columns = columns.assign(size_factor=recipe.factors, missing=lacking / in_play)
    store.note_all(missingness_notes(columns, store.read("samples", ["sample", "group"])))
    store.note_all(dominance_notes(features["feature"], variance))
    first = ["feature", "kept", "reason", "symbol"]
    store.write("features", features[first + [name for name in features if name not in first]])
    store.write(
        "feature_preparation",
        pd.DataFrame({"reference_count": recipe.reference, "fill": fill, "scale": scale}),
    )
    store.write("sample_preparation", columns.drop(columns="position"))
    facts = choice._asdict() | {
        "offset": recipe.offset,
        "size_factor_scale": recipe.factor_scale,
        "impute": recipe.impute,
        "scaled": config.scale,
    }
    store.write("preparation", store.read("source", ["format", "orientation"]).assign(**facts))
