"""One table of the samples that deserve a second look, and the warnings that name them."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from hdmc_core._quality.cells import Cells
from hdmc_core._quality.outliers import copies, outliers, relative_distances
from hdmc_core._quality.swaps import mislabelled
from hdmc_core._summary.moments import Moments
from hdmc_core._summary.slabs import Slabs
from hdmc_core._util import Array, Label, Note, listing, rules_of
from hdmc_core._util.doubts import Bearing, Check, Topic

MISLABELLED, OUTLIER, DUPLICATE = "mislabelled", "outlier", "duplicate"
# With fewer features than this, a distance says nothing of a sample's quality.
MIN_FEATURES_TO_FLAG = 10
# Warn of outliers that hold this share of the variance within the groups. Large cohorts have some.
MAX_QUIET_OUTLIER_SHARE = 0.15
# Warn of near copies that are this share of their group. Fewer hardly move a p-value.
MAX_QUIET_COPY_SHARE = 0.05
MISLABELLED_SAMPLE = Check(
    "mislabelled-sample",
    Topic.SAMPLES,
    Bearing.LIST,
    meaning="A sample resembles another group more than its own, and may have been swapped.",
    harmless="Your records confirm its label.",
    action="Only if your records show a fault, mend the sheet or give --exclude.",
)
OUTLYING_SAMPLE = Check(
    "outlying-sample",
    Topic.SAMPLES,
    Bearing.LIST,
    meaning="Samples far from the rest of their group hold much of the variance.",
    harmless="They were measured soundly, and the verdict holds without them.",
    action="Only if your records show a fault, leave them out with --exclude.",
)
DUPLICATE_SAMPLES = Check(
    "duplicate-samples",
    Topic.SAMPLES,
    Bearing.VERDICT,
    meaning="Some samples are nearly identical, and copies make p-values too small.",
    harmless="They are known to come from different subjects.",
    action="Merge technical replicates with --average, or drop a copy with --exclude.",
)


def _note(check: Check, seen: str, names: pd.Index, matters: bool) -> Note:
    """Warn of what was `seen` of some samples if it `matters`, and otherwise record it."""
    if not matters:
        return check.doubt(f"{seen}.", samples=names, bears_on=Bearing.RECORD)
    return check.doubt(f"{seen}. {check.action}", samples=names)


def _duplicate_note(moments: Moments, pairs: dict[tuple[int, int], bool]) -> Note:
    """Exact copies, and those across groups, are mistakes. Others matter by their number."""
    names, codes = pd.Index(moments.samples), moments.codes
    first, later = np.transpose(list(pairs))
    shares = np.bincount(codes[later], minlength=codes.max() + 1) / np.bincount(codes)
    is_mistake = any(pairs.values()) or (codes[first] != codes[later]).any()
    seen = f"Near-duplicate samples: {listing([f'{names[i]} ≈ {names[j]}' for i, j in pairs], 2)}"
    matters = is_mistake or shares.max() > MAX_QUIET_COPY_SHARE
    return _note(DUPLICATE_SAMPLES, seen, names[later], matters)


def flag_samples(
    moments: Moments, data: Slabs, detected: Array, failed: Collection[Label], schemes: str
) -> pd.DataFrame:
    """Each sample's `distance`, its `flag`, and what it `resembles`, in the input's order.

    `detected` is each sample's number of features, in that order. The `failed` samples have had
    their warning, and get no second. A sample gets the gravest flag that applies. The table's
    `attrs` hold the `notes`, and the mislabelled and outlying samples, as `suspects`.
    """
    names, n_features = pd.Index(moments.samples), moments.origin.n_features
    flags, resembles = np.full((2, len(names)), "", dtype=object)
    notes: list[Note] = []
    on_measured = rules_of(schemes).flags_on_measured
    least = MIN_FEATURES_TO_FLAG if on_measured else 0
    detected = np.where(on_measured, np.minimum(detected[moments.order], n_features), n_features)
    if pairs := copies(moments, detected, least):
        for i, j in pairs:
            flags[[i, j]] = DUPLICATE
            resembles[[i, j]] = str(names[j]), str(names[i])
        notes.append(_duplicate_note(moments, pairs))
    can_compare, is_new = n_features >= least, ~names.isin(failed)
    swapped = mislabelled(moments, data) if can_compare else {}
    if swapped and on_measured and data.has_fills:  # a value that is missing is no resemblance
        measured = mislabelled(moments, data, skips_imputed=True)
        swapped = {row: label for row, label in swapped.items() if row in measured}
    if can_compare and (far := [row for row in outliers(moments) if row not in swapped]):
        flags[far], resembles[far] = OUTLIER, ""
        share = moments.residual_norms[far].sum() / moments.residual_norms.sum()
        seen = f"Outliers hold {share:.0%} of the variance within groups: {listing(names[far], 3)}"
        matters = share > MAX_QUIET_OUTLIER_SHARE and is_new[far].any()
        notes.append(_note(OUTLYING_SAMPLE, seen, names[far], matters))
    if rows := list(swapped):
        flags[rows], resembles[rows] = MISLABELLED, list(swapped.values())
        codes, labels = Cells.of(moments)
        seen = "Possibly swapped or mislabelled: " + "; ".join(
            f"'{names[row]}' is labelled '{labels[codes[row]]}' but resembles '{swapped[row]}'"
            for row in rows[:2]
        )
        if len(rows) > 2:
            seen += f"; and {len(rows) - 2:,} more"
        notes.append(_note(MISLABELLED_SAMPLE, seen, names[rows], is_new[rows].any()))
    table = pd.DataFrame({"sample": moments.samples, "distance": relative_distances(moments)})
    table = table.assign(flag=flags, resembles=resembles)
    table = table.take(np.argsort(moments.order)).reset_index(drop=True)
    table.attrs["notes"] = tuple(reversed(notes))
    table.attrs["suspects"] = table["sample"][table["flag"].isin([MISLABELLED, OUTLIER])].tolist()
    return table
