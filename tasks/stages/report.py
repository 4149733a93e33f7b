"""Stage `report`: the notes, the figures, the page and the workbook, all from the tables."""

import pandas as pd

from hdmc.report.documents import write_documents
from hdmc.report.findings import Findings
from hdmc.storage.workspace import Workspace
from hdmc.tasks.context import Context
from hdmc_core.blockwise import HIDDEN_FACTOR


def write_report(context: Context) -> None:
    store = context.store
    workspace = Workspace(store.folder)
    records = list(workspace.records().values())
    findings = Findings(store, context.config.settings())
    notes = [
        (record.name, *note, record.headlines.get(note.message, ""))
        for record in records
        for note in record.notes
    ]
    notes += [("report", "warning", message, "") for message in findings.cautions()]
    table = pd.DataFrame(notes, columns=["stage", "level", "message", "headline"])
    # A hidden factor is blamed once, and not at all if another doubt gives a better account.
    is_hidden = table["headline"].str.contains(HIDDEN_FACTOR)
    if table["headline"][~is_hidden].eq("").all() and not any(
        r.overturns for r in findings.sheet_changes
    ):
        is_hidden &= is_hidden.cumsum() > 1
    table.loc[is_hidden, ["level", "headline"]] = "info", ""
    store.write("notes", table)
    write_documents(findings, workspace.job, records)
