"""What the user should know about the prepared data."""

import numpy as np
import pandas as pd
from scipy import special

from hdmc.schemas.messages import listing
from hdmc_core import Note
from hdmc_core.blockwise import TINY

# Losing more than this share of the features to missing values is worth a warning.
COSTLY_LOSS = 0.25
# So is imputing more than this share of the values.
MUCH_IMPUTED = 0.1
# A sample is named if it lacks most values, and this much more than the median sample.
MOST = 0.5
UNUSUALLY_MISSING = 0.25
# Groups' shares of missing values differ if they are this far apart, and significantly so.
LEAST_MISSING_GAP = 0.02
MISSINGNESS_ALPHA = 0.05


def dropped_notes(features: pd.DataFrame) -> list[Note]:
    """List the dropped features, with one note for each reason."""
    notes = []
    for reason, ids in features[~features["kept"]].groupby("reason")["feature"]:
        costly = str(reason).startswith("missing") and len(ids) > COSTLY_LOSS * len(features)
        message = (
            f"Dropped {len(ids):,} of {len(features):,} features ({reason}): {listing(ids, 3)}."
        )
        notes.append(Note("warning" if costly else "info", message))
    return notes


def imputation_notes(imputed: int, at_limit: int, n_values: int, method: str) -> list[Note]:
    """Say how many of the prepared values were imputed, if any."""
    if not imputed:
        return []
    share = imputed / n_values
    how = f"with their feature's {'median' if method == 'limit' else method}"
    if at_limit:
        others = f", and the rest, which look random, {how}" if at_limit < imputed else ""
        how = f"without regard to group: {at_limit:,} near their sample's detection limit{others}"
    message = f"{imputed:,} missing values ({share:.1%}) were imputed {how}."
    return [Note("warning" if share > MUCH_IMPUTED else "info", message)]


def missingness_notes(columns: pd.DataFrame, samples: pd.DataFrame) -> list[Note]:
    """Warn of samples that lack most values, and of groups that differ in this by an F test."""
    share = columns.groupby("sample")["missing"].mean()[samples["sample"]].to_numpy()
    by_group = pd.Series(share).groupby(samples["group"].to_numpy())
    means, fitted = by_group.mean(), by_group.transform("mean").to_numpy()
    notes = []
    unusual = (share > MOST) & (share > np.median(share) + UNUSUALLY_MISSING)
    if len(gappy := samples["sample"][unusual]):
        notes.append(Note("warning", f"Most values are missing in the samples {listing(gappy)}."))
    if np.ptp(means) >= LEAST_MISSING_GAP:
        df = len(means) - 1, len(share) - len(means)
        between = ((fitted - share.mean()) ** 2).sum()
        within = ((share - fitted) ** 2).sum()
        if special.fdtrc(*df, between / df[0] / max(within / df[1], TINY)) < MISSINGNESS_ALPHA:
            message = (
                f"Missingness differs by group, from {means.min():.0%} of values in "
                f"'{means.idxmin()}' "
                f"to {means.max():.0%} in '{means.idxmax()}'. Differences may reflect what "
                "was detected."
            )
            notes.append(Note("warning", message))
    return notes


def dominance_notes(ids: pd.Series, variance: np.ndarray) -> list[Note]:
    """Warn if a tenth of the features, and at most ten, carry most of the variance."""
    most = min(10, np.count_nonzero(variance) // 10)
    order = np.argsort(-variance, kind="stable")[:most]
    share = np.cumsum(variance[order]) / (variance.sum() or 1)
    if not most or share[-1] <= MOST:
        return []
    count = int((share <= MOST).sum()) + 1
    message = (
        f"{share[count - 1]:.0%} of the variance comes from {listing(ids.iloc[order[:count]])}, "
        "which will decide the results. Consider --scale or a log transform."
    )
    return [Note("warning", message)]
