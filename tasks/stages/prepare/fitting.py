"""Learning a `Preparation` from a run's matrix. No step looks at the groups.

`fit_normalisation` decides what needs the whole matrix. `fit_features` then learns the rest a
slab at a time, in the pass that writes the prepared matrix. Both give a feature that they drop
its reason in `reasons`, which is empty for a feature in use.
"""

from math import ceil

import numpy as np
import pandas as pd

from hdmc.schemas.config import Config
from hdmc.schemas.tables import PREPARED_SLAB
from hdmc.tasks.context import Context
from hdmc.tasks.stages.prepare.normalise import Raw, log_offset, reference_counts
from hdmc.tasks.stages.prepare.preparation import Preparation, SampleMeasures
from hdmc.tasks.stages.prepare.transform_choice import Choice, choose_transform
from hdmc.tasks.storage.matrix_slabs import slab_spans
from hdmc_core import InputError
from hdmc_core.blockwise import listing, row_dots

# The transform is chosen from about this many values, out of this many evenly spaced slabs.
SAMPLED_VALUES = 300_000
SAMPLED_SLABS = 8
# Each sample of a TPM table sums to a million, to within the rounding of its values.
TPM_TOTAL = 1e6
TPM_TOLERANCE = 1e-3
# A feature is rare unless it is found in one sample out of this many, and in two at least.
RARE_ONE_IN = 20
# So many values fit in the processor's cache.
CACHED_VALUES = 50_000

_ACTIONS = {
    "none": "The values were left as they are",
    "log2": "The values were put on a log2 scale",
    "counts": (
        "The counts were filtered, divided by median-of-ratios size factors and put on a log2 scale"
    ),
    "clr": "The values were turned into centred log ratios",
}


def _choose(raw: Raw, ids: pd.Series, usable: np.ndarray, lowest: float, kind: str) -> Choice:
    """Choose the transform from a sample of the usable rows."""
    spans = slab_spans(raw.path)
    slabs = np.unique(np.linspace(0, len(spans) - 1, SAMPLED_SLABS).astype(int))
    n_rows = sum(spans[i].stop - spans[i].start for i in slabs)
    step = ceil(n_rows * len(raw.columns) / SAMPLED_VALUES)
    values = np.vstack([raw.slab(i)[::step][usable[spans[i]][::step]] for i in slabs])
    choice = choose_transform(values, lowest, kind, ids)
    if choice.transform == "counts" and kind == "counts" and (values % 1 > 0).any():
        totals = sum(np.nansum(slab[usable[rows]], axis=0) for rows, slab in raw.slabs())
        if np.allclose(totals, TPM_TOTAL, rtol=TPM_TOLERANCE):
            return Choice("log2", "each sample sums to a million, like TPM")
    return choice


def _drop_rare(preparation: Preparation, raw: Raw, reasons: np.ndarray, config: Config) -> None:
    """Drop the features that too few samples have."""
    needed = max(2, ceil(len(raw.columns) / RARE_ONE_IN))
    if preparation.transform == "counts":
        least = config.min_count
        reason = f"fewer than {needed} samples with {config.min_count:g} counts"
    else:
        least = np.finfo(float).tiny
        reason = f"present in fewer than {needed} samples"
    rare = np.concatenate([(slab >= least).sum(axis=1) < needed for _, slab in raw.slabs()])
    reasons[rare & preparation.kept] = reason
    preparation.kept = reasons == ""


def _fit_size_factors(
    preparation: Preparation, raw: Raw, usable: np.ndarray, names: pd.Series, context: Context
) -> SampleMeasures:
    """Learn the reference counts, and measure the run's columns against them."""
    preparation.offset = 1.0
    preparation.reference, sparse = reference_counts(raw, usable)
    samples = preparation.measure_samples(raw)
    if len(empty := names[np.isnan(samples.factors)]):
        raise InputError(
            f"{context.config.matrix}: the samples {listing(empty)} have no counts. Leave them "
            "out with --exclude."
        )
    if sparse:
        preparation.factor_scale = float(np.exp(np.log(samples.factors).mean()))
        samples.factors = samples.factors / preparation.factor_scale
        context.store.note(
            "info", "Few features are counted in every sample, so the size factors skip zeros."
        )
    return samples


def fit_normalisation(
    raw: Raw, ids: pd.Series, reasons: np.ndarray, names: pd.Series, context: Context
) -> tuple[Preparation, SampleMeasures]:
    """Learn what `Preparation.normalise` needs, and measure the run's own columns.

    `ids` name the rows of `raw`, and `names` its columns.
    """
    config, store = context.config, context.store
    kind = store.read("source")["kind"][0]
    lowest = store.read("source_samples")["lowest"][raw.columns]
    usable = reasons == ""
    if config.transform == "auto":
        choice = _choose(raw, ids, usable, lowest.min(), kind)
    else:
        choice = Choice(config.transform, "--transform says so")
    store.note("info", f"{_ACTIONS[choice.transform]}, because {choice.reason}.")
    usual_impute = "minimum" if kind == "proteomics" else "median"
    preparation = Preparation(
        transform=choice.transform,
        reason=choice.reason,
        impute=usual_impute if config.impute == "auto" else config.impute,
        scaled=config.scale,
        kept=usable.copy(),
        reference=np.zeros(len(ids)),
        fill=np.zeros(len(ids)),
        scale=np.ones(len(ids)),
    )
    if preparation.needs_counts:
        if lowest.min() < 0:
            raise InputError(
                f"{config.matrix}: --transform {choice.transform} needs values of zero or more, "
                f"but the sample '{names[lowest.argmin()]}' has {lowest.min():g}. Use none or log2."
            )
        _drop_rare(preparation, raw, reasons, config)
    if choice.transform == "counts":
        return preparation, _fit_size_factors(preparation, raw, usable, names, context)
    if choice.transform != "none" and lowest.min() <= 0:
        preparation.offset = log_offset(raw, usable, choice.transform)
        if lowest.min() < 0:
            store.note("warning", "Negative values were raised to zero before the log.")
        store.note("info", f"{preparation.offset:.4g} was added to every value before the log.")
    return preparation, preparation.measure_samples(raw)


def _variances(values: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Compute each row's variance, a few rows at a time so that the centred copy is cached."""
    step = 1 + CACHED_VALUES // values.shape[1]
    squares = np.empty(len(values))
    for start in range(0, len(values), step):
        rows = slice(start, start + step)
        centred = values[rows] - means[rows, None]
        squares[rows] = row_dots(centred, centred)
    return squares / (values.shape[1] - 1)


def fit_features(
    preparation: Preparation, values: np.ndarray, rows: slice, reasons: np.ndarray, config: Config
) -> tuple[np.ndarray, np.ndarray]:
    """Learn what `Preparation.complete` needs for one slab, and drop its useless features.

    `values` are the normalised values of the kept features among `rows`. Returns those of the
    features that are still kept, and the variances that they will have once completed.
    """
    positions = rows.start + np.flatnonzero(preparation.kept[rows])
    by_minimum = preparation.impute == "minimum"
    missing_share = np.zeros(len(values))
    fill = np.zeros(len(values))
    filled = values
    if np.isnan(values.sum()):
        gaps = np.isnan(values)
        missing_share = gaps.mean(axis=1)
        partial = (missing_share > 0) & (missing_share < 1)
        estimate = np.nanmin if by_minimum else np.nanmedian
        fill[partial] = estimate(values[partial], axis=1)
        filled = np.where(gaps, fill[:, None], values)
    low, high, mean = filled.min(axis=1), filled.max(axis=1), filled.mean(axis=1)
    # Where nothing was missing, these stand in for a value that a new batch lacks.
    preparation.fill[positions] = np.where(missing_share > 0, fill, low if by_minimum else mean)

    # A constant feature adds nothing to a distance, but it is a point on a profile.
    if config.scale or not config.profile:
        reasons[positions[low == high]] = "constant"
    too_sparse = missing_share > config.max_missing
    reasons[positions[too_sparse]] = f"missing in more than {config.max_missing:.0%} of samples"
    reasons[positions[missing_share == 1]] = "missing in every sample"
    keep = reasons[positions] == ""
    preparation.kept[positions] = keep
    PREPARED_SLAB.validate(pd.DataFrame({"magnitude": np.maximum(high, -low)[keep]}))

    if not keep.all():
        values, filled = values[keep], filled[keep]
    variances = _variances(filled, mean[keep])
    if preparation.scaled:
        preparation.scale[positions[keep]] = np.sqrt(variances)
    return values, variances / preparation.scale[positions[keep]] ** 2
