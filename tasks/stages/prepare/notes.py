"""What the user should know about the prepared data."""

import numpy as np
import pandas as pd
from scipy import special

from hdmc_core import Note
from hdmc_core.blockwise import listing


def dropped_notes(features: pd.DataFrame) -> list[Note]:
    notes = []
    for reason, ids in features[~features["kept"]].groupby("reason")["feature"]:
        costly = str(reason).startswith("missing") and len(ids) > len(features) / 4
        message = (
            f"Dropped {len(ids):,} of {len(features):,} features ({reason}): {listing(ids, 3)}."
        )
        notes.append(Note("warning" if costly else "info", message))
    return notes


def missingness_notes(columns: pd.DataFrame, samples: pd.DataFrame) -> list[Note]:
    """An F test on the samples' shares of missing values. It warns, and changes no value."""
    share = columns.groupby("sample")["missing"].mean()[samples["sample"]].to_numpy()
    by_group = pd.Series(share).groupby(samples["group"].to_numpy())
    means, fitted = by_group.mean(), by_group.transform("mean").to_numpy()
    notes = []
    if len(gappy := samples["sample"][(share > 0.5) & (share > np.median(share) + 0.25)]):
        notes.append(Note("warning", f"Most values are missing in the samples {listing(gappy)}."))
    if np.ptp(means) >= 0.02:
        df = len(means) - 1, len(share) - len(means)
        between, within = ((fitted - share.mean()) ** 2).sum(), ((share - fitted) ** 2).sum()
        if special.fdtrc(*df, between / df[0] / max(within / df[1], 1e-300)) < 0.05:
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
    if not most or share[-1] <= 0.5:
        return []
    count = int((share <= 0.5).sum()) + 1
    message = (
        f"{share[count - 1]:.0%} of the variance comes from {listing(ids.iloc[order[:count]])}, "
        "which will decide the results. Consider --scale or a log transform."
    )
    return [Note("warning", message)]
