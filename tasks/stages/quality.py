"""Stage `quality`: how each sample was measured, and whether it fits its label."""

import pandas as pd

from hdmc.tasks.context import Context, load_summary
from hdmc_core.blockwise import flag_samples, moments_of

MEASURES = ["total", "detected", "missing", "offset"]


def quality(context: Context) -> None:
    """Write a row for each sample, and warn of those that are flagged. None is removed."""
    store = context.store
    flags = flag_samples(moments_of(load_summary(store)))
    store.note_all(flags.attrs["notes"])
    # A sample that averages several columns of the input gets the mean of their measures.
    measures = store.read("sample_preparation").groupby("sample")[MEASURES].mean()
    table: pd.DataFrame = store.read("samples", ["sample", "group"]).join(measures, on="sample")
    store.write("sample_quality", table.merge(flags, on="sample"))
