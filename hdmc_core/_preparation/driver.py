"""Learning a `Preparation` from a run's matrix.

The design decides only whether samples are brought to one depth or one detection limit. No value
is filled and no feature is chosen by its groups.

`fit_normalisation` decides what needs the whole matrix. `feature_fitting` then learns the rest a
slab at a time. Both give a feature that they drop its reason in `reasons`, which is empty for a
feature in use.
"""

from dataclasses import dataclass, field
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdmc.schemas.config import Config
from hdmc.schemas.messages import listing
from hdmc.tasks.stages.prepare import depth
from hdmc_core import InputError, Note
from hdmc_core._preparation.association import Layout
from hdmc_core._preparation.detection import common_limit, find_undetected
from hdmc_core._preparation.normalisers import loading
from hdmc_core._preparation.normalisers.size_factors import (
    log_offset,
    median_ratios,
    reference_counts,
)
from hdmc_core._preparation.steps import Preparation, SampleMeasures
from hdmc_core._preparation.survey import Raw, survey, without_zeros
from hdmc_core._summary.kind_guess import (
    LARGEST_LOG,
    Choice,
    choose_transform,
    zeros_are_gaps,
)
from hdmc_core.blockwise import Variables

# Each sample of a TPM table sums to a million, to within the rounding of its values.
TPM_TOTAL = 1e6
TPM_TOLERANCE = 1e-3
# A feature is rare unless it is found in one sample out of this many, and in two at least.
RARE_ONE_IN = 20

_ACTIONS = {
    "none": "The values were left as they are",
    "log2": "The values were put on a log2 scale",
    "counts": (
        "The counts were filtered, divided by median-of-ratios size factors and put on a log2 scale"
    ),
    "clr": "The values were turned into centred log ratios",
}


@dataclass
class Inputs:
    """What a preparation is fitted to, and the `notes` that fitting leaves.

    `ids` and `reasons` have an entry for each row of `raw`. `names`, `lowest` and `sample_codes`
    have one for each column: its name, its least value, and its sample among the `variables`.
    """

    raw: Raw
    kind: str
    ids: pd.Series
    reasons: np.ndarray
    names: pd.Series
    lowest: np.ndarray
    sample_codes: np.ndarray
    variables: Variables
    config: Config
    notes: list[Note] = field(default_factory=list)

    def note(self, level: str, message: str) -> None:
        self.notes.append(Note(level, message))


class Fit(NamedTuple):
    """A preparation, the `view` of the run that it applies to, and what it found in each column."""

    preparation: Preparation
    view: Raw
    samples: SampleMeasures
    quality: pd.DataFrame


def _choose(inputs: Inputs, values: np.ndarray, totals: pd.Series) -> Choice:
    """Choose the transform from `values`, a spread of the usable rows."""
    if inputs.config.transform != "auto":
        return Choice(inputs.config.transform, "--transform says so")
    choice = choose_transform(values, inputs.lowest.min(), inputs.kind, inputs.ids)
    fractional = choice.transform == "counts" and (values % 1 > 0).any()
    if fractional and np.allclose(totals, TPM_TOTAL, rtol=TPM_TOLERANCE):
        return Choice("log2", "each sample sums to a million, like TPM")
    return choice


def _fit_zeros(preparation: Preparation, inputs: Inputs, values: np.ndarray) -> None:
    """Decide whether zeros are gaps."""
    zeros = inputs.config.zeros
    if zeros == "auto" and inputs.lowest.min() == 0:
        if zeros_are_gaps(values, preparation.transform, inputs.kind):
            preparation.zeros_missing = True
            message = "Zeros stand among intensities, so they were taken as not detected."
            inputs.note("info", f"{message} --zeros measured keeps them.")
    elif zeros == "missing":
        preparation.zeros_missing = True
        inputs.note("info", "Zeros were taken as missing, because --zeros says so.")


def _fit_depth(
    preparation: Preparation, inputs: Inputs, found: pd.DataFrame, layout: Layout
) -> np.ndarray:
    """Decide on thinning, and return the share of its reads that each library keeps."""
    transform, config = preparation.transform, inputs.config
    depths = reads = found["total"].to_numpy() / depth.read_sizes(found, transform)
    if transform == "counts":
        reference, sparse = reference_counts(inputs.raw, preparation.kept)
        if not sparse:  # a few abundant genes can sway the totals
            depths = median_ratios(inputs.raw, reference)
    elif depth.are_proportions(found):
        if found["detected"].median() == preparation.kept.sum():
            return np.ones(len(found))  # without zeros, nothing shows the depth or suffers from it
        message = "These are not counts, so each sample's smallest value was taken as one read."
        inputs.note("info", f"{message} That gives a rough depth; counts would give the true one.")
    shares, notes = depth.plan_thinning(depths, reads, inputs.names, transform, layout, config)
    inputs.notes += notes
    if (shares < 1).any():
        preparation.thinned_to = float(np.median(shares * reads))
    return shares


def _drop_rare(preparation: Preparation, raw: Raw, reasons: np.ndarray, config: Config) -> None:
    """Drop the features that too few samples have."""
    needed = max(2, ceil(raw.n_columns / RARE_ONE_IN))
    if preparation.transform == "counts":
        least = config.min_count
        reason = f"fewer than {needed} samples with {config.min_count:g} counts"
    else:
        least = np.finfo(float).tiny
        reason = f"present in fewer than {needed} samples"
    rare = raw.by_row(lambda slab: (slab >= least).sum(axis=1) < needed)
    reasons[rare & preparation.kept] = reason
    preparation.kept = reasons == ""


def _fit_size_factors(
    preparation: Preparation, raw: Raw, usable: np.ndarray, inputs: Inputs
) -> SampleMeasures:
    """Learn the reference counts, and measure the run's columns against them."""
    preparation.offset = 1.0
    preparation.reference, sparse = reference_counts(raw, usable)
    samples = preparation.measure_samples(raw)
    if sparse:
        preparation.factor_scale = float(np.exp(np.log(samples.factors).mean()))
        samples.factors = samples.factors / preparation.factor_scale
        inputs.note(
            "info", "Few features are counted in every sample, so the size factors skip zeros."
        )
    return samples


def _fit_log_offset(preparation: Preparation, raw: Raw, usable: np.ndarray, inputs: Inputs) -> None:
    """Learn what must be added to the values for all to have a log."""
    if inputs.lowest.min() <= 0 or preparation.thinned_to:
        preparation.offset = log_offset(raw, usable, preparation.transform)
    if inputs.lowest.min() < 0:
        inputs.note("warning", "Negative values were raised to zero before the log.")
    if preparation.offset:
        inputs.note("info", f"{preparation.offset:.4g} was added to every value before the log.")


def _fit_loading(preparation: Preparation, raw: Raw, inputs: Inputs) -> None:
    """Decide whether loading is removed, and learn the levels that it is measured from."""
    wish = inputs.config.normalise
    is_raw = preparation.transform == "log2" and preparation.kept.sum() >= loading.FEWEST_FEATURES
    preparation.normalised = wish == "median" or (wish == "auto" and is_raw)
    if preparation.normalised:
        logs = raw.through(lambda slab: loading.logs_of(slab, preparation.transform))
        # Medians of unequally loaded samples lean toward each sample and understate its offset, by
        # enough to pass for a difference. A second round, on levelled samples, removes that.
        rough = loading.offsets_from(logs, loading.reference_levels(logs, preparation.kept))
        levelled = logs.through(lambda slab: slab - (rough - rough.mean()))
        preparation.level = loading.reference_levels(levelled, preparation.kept)


def _may_have_limit(preparation: Preparation, inputs: Inputs, values: np.ndarray) -> bool:
    """Whether the values are intensities, raw or logged, whose gaps may be for want of signal."""
    if inputs.config.impute != "auto" or preparation.needs_counts:
        return False
    if preparation.transform == "log2" or inputs.kind == "proteomics":
        return True
    return bool(inputs.lowest.min() >= 0 and not (values > LARGEST_LOG).any())


def _fit_detection(
    preparation: Preparation, raw: Raw, samples: SampleMeasures, inputs: Inputs, layout: Layout
) -> None:
    """Learn which gaps lie under the detection limit, and make the limit common if need be."""
    values = raw.through(lambda slab: preparation.on_scale(slab, samples))
    undetected = find_undetected(values, preparation.kept, float(np.median(samples.limits)))
    everyone = np.ones(raw.n_columns, bool)
    followed = undetected.by_abundance and layout.followed_by(samples.offsets * np.log(2), everyone)
    if followed:
        # More loaded, more detected: like depth, that outlasts the normalisation.
        faint = samples.offsets < samples.offsets.mean()
        highest = float(layout.typical(samples.limits).max())
        limit = preparation.common_limit = common_limit(values, preparation.kept, faint, highest)
        samples.limits = np.full(raw.n_columns, limit)
        censored = values.through(lambda slab: np.where(slab < limit, np.nan, slab))
        undetected = find_undetected(censored, preparation.kept, limit)
        inputs.note(
            "info",
            f"Loading follows {followed}, so some samples could show fainter features than "
            f"others. Values under a common limit, {limit:.4g} in log2, were taken as "
            "not detected in every sample.",
        )
    preparation.from_limit = undetected.features
    preparation.fill_spread = undetected.spread
    if not undetected.features.any():
        preparation.impute = "median"


def _fit_intensities(
    preparation: Preparation, raw: Raw, values: np.ndarray, inputs: Inputs, layout: Layout
) -> tuple[SampleMeasures, np.ndarray]:
    """Learn the loading and the detection limits. Also returns the offsets, removed or not."""
    _fit_loading(preparation, raw, inputs)
    if _may_have_limit(preparation, inputs, values) and any(
        raw.map(lambda rows, slab: np.isnan(slab[preparation.kept[rows]]).any())
    ):
        preparation.impute = "limit"
    samples = preparation.measure_samples(raw)
    if preparation.impute == "limit":
        _fit_detection(preparation, raw, samples, inputs, layout)
    if preparation.normalised:
        inputs.notes += loading.removed_notes(samples.offsets, layout)
        return samples, samples.offsets
    values = without_zeros(values) if preparation.zeros_missing else values
    logs = loading.logs_of(values, preparation.transform)
    offsets = loading.rough_offsets(logs)
    if not inputs.config.profile:  # there a common shift is the hypothesis of level
        inputs.notes += loading.common_shift_notes(logs, offsets, layout)
    return samples, offsets


def _check_settings(preparation: Preparation, inputs: Inputs) -> None:
    """Refuse a transform that the values do not allow, or a step that the transform does not."""
    config, transform, lowest = inputs.config, preparation.transform, inputs.lowest
    if preparation.needs_counts and lowest.min() < 0:
        raise InputError(
            f"{config.matrix}: --transform {transform} needs values of zero or more, but the "
            f"sample '{inputs.names.iloc[lowest.argmin()]}' has {lowest.min():g}. Use none or log2."
        )
    if config.depth == "thin" and not preparation.needs_counts:
        raise InputError(
            f"{config.matrix}: --depth thin needs counts, but the transform is {transform}. If "
            "these are counts, give --transform counts or clr. If not, leave --depth out."
        )
    if config.normalise == "median" and preparation.needs_counts:
        inputs.note("info", f"--normalise median adds nothing to the transform {transform}.")


def fit_normalisation(inputs: Inputs) -> Fit:
    """Learn all that needs the whole matrix, and measure the run's own columns."""
    config, n_features = inputs.config, len(inputs.ids)
    usable = inputs.reasons == ""
    layout = Layout.of(inputs.variables, inputs.sample_codes)
    found, values = survey(inputs.raw, usable), inputs.raw.spread_of_rows(usable)
    choice = _choose(inputs, values, found["total"])
    inputs.note("info", f"{_ACTIONS[choice.transform]}, because {choice.reason}.")
    preparation = Preparation(
        transform=choice.transform,
        reason=choice.reason,
        impute="median" if config.impute == "auto" else config.impute,
        scaled=config.scale,
        kept=usable.copy(),
        reference=np.zeros(n_features),
        fill=np.zeros(n_features),
        scale=np.ones(n_features),
        level=np.full(n_features, np.nan),
        from_limit=np.zeros(n_features, bool),
        seed=config.seed,
    )
    _check_settings(preparation, inputs)
    inputs.notes += depth.check_libraries(found, inputs.names, choice.transform, layout, config)
    _fit_zeros(preparation, inputs, values)
    shares = np.ones(len(found))
    if preparation.needs_counts:
        shares = _fit_depth(preparation, inputs, found, layout)
    raw = preparation.view(inputs.raw, found, shares)
    if preparation.needs_counts:
        _drop_rare(preparation, raw, inputs.reasons, config)
    if choice.transform in ("log2", "clr"):
        _fit_log_offset(preparation, raw, usable, inputs)

    if not preparation.needs_counts:
        samples, offsets = _fit_intensities(preparation, raw, values, inputs, layout)
    else:
        if choice.transform == "counts":
            samples = _fit_size_factors(preparation, raw, usable, inputs)
        else:
            samples = preparation.measure_samples(raw, fitted=False)
        if preparation.kept.any() and len(empty := inputs.names[np.isnan(samples.factors)]):
            raise InputError(
                f"{config.matrix}: the samples {listing(empty)} have no counts in the features "
                "that others have. Leave them out with --exclude."
            )
        offsets = np.log2(samples.factors) - np.log2(samples.factors).mean()
    quality = found[["total", "detected"]].assign(offset=offsets, reads_kept=shares)
    return Fit(preparation, raw, samples, quality)
