"""Failed libraries, and thinning to remove the effect of sequencing depth.

Size factors and log ratios remove a sample's total, but not its effect on zeros and small counts.
Keeping each read with some probability gives what a shallower run would have given.
"""

import numpy as np
import pandas as pd

from hdmc.schemas.config import Config
from hdmc.schemas.messages import listing
from hdmc_core import InputError, Note
from hdmc_core._preparation.association import Layout
from hdmc_core._preparation.survey import generator_for
from hdmc_core.blockwise import TINY

# A sample with less than this share of the usual total is nearly empty. So is one with less than
# that share of the usual number of detected features, where the usual number is enough to tell.
NEARLY_EMPTY_TOTAL = 0.01
NEARLY_EMPTY_DETECTED = 0.05
ENOUGH_DETECTED = 10
# A library below this share of the depth of its like is shallow, and sets nobody else's depth.
SHALLOW = 0.2
# Discarding more than this share of the reads is worth a warning.
COSTLY_THINNING = 0.1


def check_libraries(
    found: pd.DataFrame, names: pd.Series, transform: str, layout: Layout, config: Config
) -> list[Note]:
    """Refuse samples that are empty or nearly so. `found` is their `survey`."""
    detected, total = found["detected"].to_numpy(), found["total"].to_numpy()
    are_counts = transform in ("counts", "clr")
    can_tell = detected.max() >= ENOUGH_DETECTED
    if (are_counts or can_tell) and len(empty := names[detected == 0]):
        raise InputError(
            f"{config.matrix}: the samples {listing(empty)} have no "
            f"{'counts' if are_counts else 'values but zeros'}. Leave them out with --exclude."
        )
    failed = can_tell & (detected < NEARLY_EMPTY_DETECTED * layout.typical(detected))
    if transform != "none" and can_tell and (total > 0).all():
        usual = np.exp(layout.typical(np.log(total)))
        # A pull-down's controls may all be faint, but no group's libraries should all be empty.
        usual = np.maximum(usual, np.median(total)) if are_counts else usual
        failed |= total < NEARLY_EMPTY_TOTAL * usual
    if not failed.any():
        return []
    worst = np.flatnonzero(failed)[total[failed].argmin()]
    problem = (
        f"samples {listing(names[failed])} are nearly empty: '{names.iloc[worst]}' has a total of "
        f"{total[worst]:,.6g} in {detected[worst]:,} features, and the median sample "
        f"{np.median(total):,.6g} in {np.median(detected):,.0f}. Leave them out with --exclude."
    )
    if config.depth != "ignore":
        raise InputError(f"{config.matrix}: the {problem}")
    return [Note("warning", f"The {problem}")]


def are_proportions(found: pd.DataFrame) -> bool:
    """Whether surveyed columns hold relative abundances, since most values are not whole."""
    return bool(2 * found["whole"].sum() < found["detected"].sum())


def read_sizes(found: pd.DataFrame, transform: str) -> np.ndarray:
    """What one read adds to each column: 1, or among proportions its smallest value."""
    if transform == "clr" and are_proportions(found):
        return found["smallest"].replace(np.inf, 1.0).to_numpy()
    return np.ones(len(found))


def thinned(slab: np.ndarray, shares: np.ndarray, seed: int) -> np.ndarray:
    """Keep each read of column j with the probability `shares[j]`.

    The fraction of an estimated count is kept or lost like one more read.
    """
    result = slab.copy()
    for j in np.flatnonzero(shares < 1):
        rng, counted = generator_for(slab[:, j], seed), slab[:, j] > 0
        fraction, whole = np.modf(slab[counted, j])
        kept = rng.binomial(whole.astype(np.int64), shares[j])
        result[counted, j] = kept + fraction * (rng.random(len(whole)) < shares[j])
    return result


def plan_thinning(
    depths: np.ndarray,
    reads: np.ndarray,
    names: pd.Series,
    transform: str,
    layout: Layout,
    config: Config,
) -> tuple[np.ndarray, list[Note]]:
    """Choose the share of its `reads` that each library keeps, and say why.

    `depths` are proportional to the reads that an unchanged feature gets. Log ratios are so
    sensitive to depth that one depth for all is best. Counts lose less: only the part of the depth
    that the design explains is removed.
    """
    logs = np.log(np.maximum(depths, TINY))
    sound = logs >= layout.typical(logs) + np.log(SHALLOW)
    notes = []
    if not sound.all():
        message = (
            f"The libraries {listing(names[~sound])} have under {SHALLOW:.0%} of the depth of "
            f"others like them, down to {reads[~sound].min():,.0f} reads. They were analysed, "
            "but no other was thinned to match them. Consider --exclude."
        )
        notes.append(Note("warning", message))
    followed = layout.followed_by(logs, sound)
    finding = f"Depth follows {followed}: libraries range {layout.by_group(reads, ',.0f')} reads."
    if config.depth == "ignore" or (config.depth == "auto" and not followed):
        if followed:
            message = f"{finding} That can pass for a difference. --depth auto corrects for it."
            notes.append(Note("warning", message))
        return np.ones(len(depths)), notes

    to_one_depth = config.depth == "thin" or transform == "clr" or layout.subjects is not None
    removed = logs.copy()
    if not to_one_depth:
        removed[sound] = layout.fitted(logs, sound)
    shares = np.exp(np.minimum(0, removed[sound].min() - removed))
    shares[np.isclose(shares, 1)] = 1
    lost = 1 - shares @ reads / reads.sum()
    aim = "to one depth" if to_one_depth else "until depth no longer followed the design"
    message = (
        f"{finding if followed else 'As --depth asks:'} Reads were discarded at random {aim}, "
        f"which left a median of {np.median(shares * reads):,.0f} and cost {lost:.0%} of all "
        "reads, and so some power for scarce features."
    )
    return shares, [*notes, Note("warning" if lost > COSTLY_THINNING else "info", message)]
