"""Stage `quality`: how each sample was measured, and whether it fits its label."""

from typing import Any

import pandas as pd

from hdmc.schemas.config import comma_separated
from hdmc.schemas.messages import flag, listing
from hdmc.tasks.context import Context
from hdmc_core.blockwise import (
    Bearing,
    Check,
    Topic,
    flag_samples,
    moments_of,
    verdicts_without,
)

MEASURES = ["total", "detected", "missing", "offset"]
# A warning spells out this many options. Beyond that it points to the table.
MAX_OPTIONS = 12
SUSPECT_SAMPLES = Check(
    "suspect-samples",
    Topic.SAMPLES,
    Bearing.ASIDE,
    meaning="The verdict was tested again without the outlying or mislabelled samples.",
    harmless="It is the same with and without them.",
    action="Report both results, and use --exclude only if your records show a fault.",
)


def _outcome(row: Any, alpha: float) -> str:
    if pd.isna(row.p_value):
        return f"too little is left to test '{row.term}'"
    text = f"'{row.term}' would have p = {row.p_value:.2g} (the run's is {row.stated_p_value:.2g})"
    rests_on_them = row.stated_p_value <= alpha < row.p_value
    return f"{text}, so its verdict rests on what was left out" if rests_on_them else text


def _sensitivity_warning(
    table: pd.DataFrame, suspects: list[str], options: list[str], alpha: float
) -> str:
    outcomes = "; ".join(_outcome(row, alpha) for row in table.itertuples())
    advice = " ".join(options) if len(options) <= MAX_OPTIONS else "the `flag` of `sensitivity`"
    return (
        f"Without {listing(suspects)}, {outcomes}. This is a check, not a finding: leaving out "
        "samples because they look unlike their group favours a difference. Only if your records "
        f"show a fault, mend the sheet or give {advice}"
    )


def quality(context: Context) -> None:
    """Write a row for each sample, and the verdicts without the suspect ones. None is removed."""
    config, store = context.config, context.store
    moments = moments_of(summary := context.run.summary)
    flags = flag_samples(moments, context.run.matrix)
    store.note_all(flags.attrs["notes"])
    # A sample that averages several columns of the input gets the mean of their measures.
    columns = store.read("sample_preparation")
    measures = columns.groupby("sample")[MEASURES].mean()
    samples = store.read("samples", ["sample", "group"]).join(measures, on="sample")
    store.write(
        "sample_quality", samples.merge(flags, on="sample").join(summary.weights, on="sample")
    )

    suspects = flags.attrs["suspects"]
    if not suspects:
        return
    table = verdicts_without(
        moments, context.run.variables, suspects, control=config.control, **context.verdict
    )
    names = columns["column"][columns["sample"].isin(suspects)]
    options = [flag("exclude", name) for name in names]
    table.insert(1, "left_out", comma_separated(suspects))
    remedy = " ".join(options)
    store.write("sensitivity", table.assign(flag=remedy))
    # Samples that already weigh less, and decide nothing, call for no action.
    holds = (table["p_value"] <= config.alpha) == (table["stated_p_value"] <= config.alpha)
    is_settled = holds.all() and (summary.weights[suspects] < 1).all()
    bearing = Bearing.RECORD if is_settled else None
    if not holds.all():
        bearing = Bearing.VERDICT
    message = _sensitivity_warning(table, suspects, options, config.alpha)
    doubt = SUSPECT_SAMPLES.doubt(message, samples=suspects, remedy=remedy, bears_on=bearing)
    store.note_all([doubt])
