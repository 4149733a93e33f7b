"""Stage `quality`: how each sample was measured, and whether it fits its label."""

from collections.abc import Collection

import pandas as pd

from hdmc.schemas.config import comma_separated
from hdmc.schemas.messages import listing
from hdmc.tasks.context import Context
from hdmc_core.blockwise import (
    Bearing,
    Check,
    Doubt,
    Topic,
    excluding,
    flag_samples,
    lacks_most_values,
    moments_of,
    verdicts_without,
)

MEASURES = ["total", "detected", "missing", "offset"]
SUSPECT_SAMPLES = Check(
    "suspect-samples",
    Topic.SAMPLES,
    Bearing.VERDICT,
    meaning="The verdict changes when the outlying or mislabelled samples are left out.",
    harmless="Both p-values are close to alpha, so that little has changed.",
    action="Report both results, and use --exclude only if your records show a fault.",
)


def _sensitivity_note(table: pd.DataFrame, suspects: list[str], alpha: float) -> Doubt:
    """Warn if a verdict changes. Leaving out samples unlike their group favours a difference."""
    changes = (table["p_value"] <= alpha) != (table["stated_p_value"] <= alpha)
    row = table.iloc[changes.argmax()]
    outcome = f"'{row.term}' would have p = {row.p_value:.2g}, not {row.stated_p_value:.2g}"
    if pd.isna(row.p_value):
        outcome = f"too little is left to test '{row.term}'"
    message = f"Without the outlying or mislabelled {listing(suspects, 3)}, {outcome}."
    if not changes.any():
        return SUSPECT_SAMPLES.doubt(message, samples=suspects, bears_on=Bearing.RECORD)
    message += " Report both results, and give --exclude only if your records show a fault."
    return SUSPECT_SAMPLES.doubt(message, samples=suspects)


def quality(context: Context) -> None:
    """Write a row for each sample, and the verdicts without the suspect ones. None is removed."""
    config, store = context.config, context.store
    moments = moments_of(summary := context.run.summary)
    # A sample that averages several columns of the input gets the mean of their measures.
    columns = store.read("sample_preparation")
    measures = columns.groupby("sample")[MEASURES].mean()
    samples = store.read("samples", ["sample", "group"]).join(measures, on="sample")
    failed = samples["sample"][lacks_most_values(samples["missing"].to_numpy())]
    detected = samples["detected"].to_numpy()
    flags = flag_samples(moments, context.run.matrix, detected, failed, config.schemes)
    rows = samples.merge(flags, on="sample").join(summary.weights, on="sample")
    store.write("sample_quality", rows)

    def leaving_out(ids: Collection[str]) -> str:
        return excluding(columns["column"][columns["sample"].isin(ids)])

    notes = list(flags.attrs["notes"])
    if suspects := flags.attrs["suspects"]:
        table = verdicts_without(
            moments, context.run.variables, suspects, control=config.control, **context.verdict
        )
        table.insert(1, "left_out", comma_separated(suspects))
        store.write("sensitivity", table.assign(flag=leaving_out(suspects)))
        doubt = _sensitivity_note(table, suspects, config.alpha)
        if doubt.level == "warning":  # it stands for the outliers' own
            notes = [note for note in notes if note.code != "outlying-sample"]
        notes.append(doubt)
    for note in notes:
        note.remedy = leaving_out(note.samples) if note.level == "warning" else ""
    store.note_all(notes)
