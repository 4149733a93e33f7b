"""What a `Preparation` learns of each feature, in the pass that writes the prepared matrix."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hdmc.schemas.config import Config
from hdmc.schemas.tables import PREPARED_SLAB
from hdmc_core._preparation.detection import enough_to_be_found
from hdmc_core._preparation.driver import Inputs
from hdmc_core._preparation.steps import Preparation
from hdmc_core.blockwise import row_dots

# A --max-missing below its default is a wish for complete data, and holds for every feature.
USUAL_MAX_MISSING = Config.model_fields["max_missing"].default
# So many values fit in the processor's cache.
CACHED_VALUES = 50_000


def _variances(values: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Compute each row's variance, a few rows at a time so that the centred copy is cached."""
    step = 1 + CACHED_VALUES // values.shape[1]
    squares = np.empty(len(values))
    for start in range(0, len(values), step):
        rows = slice(start, start + step)
        centred = values[rows] - means[rows, None]
        squares[rows] = row_dots(centred, centred)
    return squares / (values.shape[1] - 1)


class FeatureRules(NamedTuple):
    """Which features are of no use. The shares are of the samples that may lack a feature."""

    drops_constants: bool
    most_missing: float
    most_undetected: float

    @classmethod
    def of(cls, preparation: Preparation, inputs: Inputs) -> "FeatureRules":
        """A feature that is filled from the limit needs only enough values for one group."""
        config = inputs.config
        allowed = undetected = config.max_missing
        if allowed >= USUAL_MAX_MISSING and preparation.impute == "limit":
            sizes = inputs.variables.membership.value_counts()
            on_off = (sizes.sum() - enough_to_be_found(sizes.min())) / sizes.sum()
            undetected = max(allowed, on_off)
        # A constant feature adds nothing to a distance, but it is a point on a profile.
        return cls(config.scale or not config.profile, allowed, undetected)


def fit_features(
    preparation: Preparation,
    values: np.ndarray,
    missing_share: np.ndarray,
    reasons: np.ndarray,
    rules: FeatureRules,
) -> tuple[np.ndarray, np.ndarray]:
    """Learn what `Preparation.complete` needs for one slab, and drop its useless features.

    `preparation` and `reasons` are the slab's own. `values` are those of its kept features, after
    `fill_undetected`, and `missing_share` is what each lacked before. Returns the values of the
    features that are still kept, and the variances that they will have once completed.
    """
    positions = np.flatnonzero(preparation.kept)
    by_minimum = preparation.impute == "minimum"
    partial = np.zeros(len(values), bool)
    fill = np.zeros(len(values))
    filled = values
    if np.isnan(values.sum()):
        gaps = np.isnan(values)
        partial = gaps.any(axis=1) & (missing_share < 1)
        estimate = np.nanmin if by_minimum else np.nanmedian
        fill[partial] = estimate(values[partial], axis=1)
        filled = np.where(gaps, fill[:, None], values)
    low, high, mean = filled.min(axis=1), filled.max(axis=1), filled.mean(axis=1)
    # Where nothing was missing, these stand in for a value that a new batch lacks.
    preparation.fill[positions] = np.where(partial, fill, low if by_minimum else mean)

    if rules.drops_constants:
        reasons[positions[low == high]] = "constant"
    allowed = np.where(preparation.from_limit[positions], rules.most_undetected, rules.most_missing)
    too_sparse = positions[missing_share > allowed]
    reasons[too_sparse] = f"missing in more than {rules.most_missing:.0%} of samples"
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
