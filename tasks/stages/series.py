"""Stage `series`: hold an inbox's batch against the earlier batches of its kind."""

import json

import numpy as np
import pandas as pd

from hdmc.report.wording import number, series
from hdmc.storage.measures import EARLIER, LIMITS, Measures, hashes, measure, usual_values
from hdmc.tasks.context import Context
from hdmc_core.blockwise import Bearing, Check, Topic

# Without a series, an earlier batch counts if this one has about half of its features, or more.
MIN_SHARED_FEATURES = 0.45
UNLIKE_EARLIER_BATCHES = Check(
    "unlike-earlier-batches",
    Topic.SAMPLES,
    Bearing.LIST,
    meaning="The batch's signal, detection, missing values or QCs lie far outside its series'.",
    harmless="The assay or the kind of sample changed on purpose.",
    action="Check the instrument and the extraction. After a change, name a new series.",
)


def hold_against_series(context: Context) -> None:
    store = context.store
    if not (store.folder / EARLIER).exists():
        return
    name, listed = json.loads((store.folder / EARLIER).read_bytes())
    earlier = [one for one in map(Measures._make, listed) if one.series == name]
    store.source("sample_preparation")  # for the audit trail, as `measure` reads it
    features = hashes(store.read("features", ["feature"])["feature"])
    if not name:
        shares = (np.isin(one.sketch or [-1], features).mean() for one in earlier)
        earlier = [
            one for one, share in zip(earlier, shares, strict=True) if share > MIN_SHARED_FEATURES
        ]
    batch, usual = measure(store.folder, is_finished=False), usual_values(earlier)
    rows, seen = [], []
    for key, (words, limits) in LIMITS.items():
        value, (median, count) = getattr(batch, key), usual.get(key, (np.nan, 0))
        lower, upper = limits(median) if count else (np.nan, np.nan)
        if is_outside := value is not None and (value < lower or value > upper):
            style = "{:.0%}".format if key in ("missing", "qc_rsd") else number
            seen.append(f"{words} is {style(value)}, and usually {style(median)}")
        rows.append((name, key, value, median, count, lower, upper, is_outside))
    columns = ["series", "measure", "value", "usual", "batches", "least", "most", "is_outside"]
    store.write("series", pd.DataFrame(rows, columns=columns))
    if seen:
        message = (
            f"Unlike the earlier batches: {series(seen)}. Check the instrument and the samples."
        )
        store.note_all([UNLIKE_EARLIER_BATCHES.doubt(message)])
