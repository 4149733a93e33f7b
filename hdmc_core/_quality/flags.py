"""One table of the samples that deserve a second look, and the warnings that name them."""

import numpy as np
import pandas as pd

from hdmc_core._quality.cells import Cells
from hdmc_core._quality.outliers import copies, outliers, relative_distances
from hdmc_core._quality.swaps import mislabelled
from hdmc_core._summary.moments import Moments
from hdmc_core._summary.slabs import Slabs
from hdmc_core._util.base import Note, listing
from hdmc_core._util.doubts import Bearing, Check, Topic
from hdmc_core._util.spelling import setting, with_setting

MISLABELLED, OUTLIER, DUPLICATE = "mislabelled", "outlier", "duplicate"
# A warning names this many samples, and the table has them all.
MAX_NAMED = 8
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
    meaning="A sample lies far from the rest of its group.",
    harmless="It was measured soundly, and the verdict holds without it.",
    action="Only if your records show a fault, leave it out with --exclude.",
)
DUPLICATE_SAMPLES = Check(
    "duplicate-samples",
    Topic.SAMPLES,
    Bearing.VERDICT,
    meaning="Some samples are nearly identical, and copies make p-values too small.",
    harmless="They are known to come from different subjects.",
    action="Merge technical replicates with --average, or drop a copy with --exclude.",
)


def _mislabelled_note(moments: Moments, strays: dict[int, str]) -> Note:
    cells = Cells.of(moments)
    named = [
        f"'{moments.samples[row]}' is labelled '{cells.names[cells.codes[row]]}' "
        f"but resembles '{other}'"
        for row, other in strays.items()
    ]
    rest = f"; and {len(named) - MAX_NAMED:,} more" if len(named) > MAX_NAMED else ""
    message = (
        f"Possibly swapped or mislabelled samples: {'; '.join(named[:MAX_NAMED])}{rest}. "
        "They stay in the analysis as labelled. Resemblance is no proof: check your records."
    )
    return MISLABELLED_SAMPLE.doubt(message, samples=[moments.samples[row] for row in strays])


def flag_samples(moments: Moments, data: Slabs) -> pd.DataFrame:
    """Each sample's `distance`, its `flag`, and what it `resembles`, in the input's order.

    A sample gets the gravest flag that applies. The table's `attrs` hold the warnings, as
    `notes`, and the mislabelled and outlying samples, as `suspects`.
    """
    names = moments.samples
    flags, resembles = np.full((2, len(names)), "", dtype=object)
    notes: list[Note] = []
    if pairs := copies(moments):
        for i, j in pairs:
            flags[[i, j]] = DUPLICATE
            resembles[[i, j]] = str(names[j]), str(names[i])
        message = (
            f"Near-duplicate samples: {listing(f'{names[i]} ≈ {names[j]}' for i, j in pairs)}. "
            f"Copies make p-values too small; merge technical replicates{with_setting('average')}."
        )
        copied = [names[i] for i in np.unique(pairs)]
        notes.append(DUPLICATE_SAMPLES.doubt(message, samples=copied, remedy=setting("average")))
    strays = mislabelled(moments, data)
    if far := [row for row in outliers(moments) if row not in strays]:
        flags[far], resembles[far] = OUTLIER, ""
        message = (
            "Outlying samples, far from the rest of their group: "
            f"{listing(names[i] for i in far)}. They stay in the analysis; check them."
        )
        notes.append(OUTLYING_SAMPLE.doubt(message, samples=[names[i] for i in far]))
    if strays:
        flags[list(strays)], resembles[list(strays)] = MISLABELLED, list(strays.values())
        notes.append(_mislabelled_note(moments, strays))
    table = pd.DataFrame(
        {
            "sample": names,
            "distance": relative_distances(moments),
            "flag": flags,
            "resembles": resembles,
        }
    )
    table = table.take(np.argsort(moments.order)).reset_index(drop=True)
    table.attrs["notes"] = tuple(reversed(notes))
    table.attrs["suspects"] = table["sample"][table["flag"].isin([MISLABELLED, OUTLIER])].tolist()
    return table
