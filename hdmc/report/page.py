"""`report.html`: one file that needs no network, and states its findings with scripts off."""

from typing import Any

import pandas as pd

from hdmc.report.answer import Answer
from hdmc.report.audit import methods_paragraph, reproduce_command
from hdmc.report.explorer import build_explorer
from hdmc.report.findings import Findings
from hdmc.report.html import render
from hdmc.report.privacy import Privacy, file_names
from hdmc.report.sections.parts import Section
from hdmc.schemas.manifest import Job, StageRecord
from hdmc.storage.store import BY, CELL_MIX, Store

_DEMO_MATRIX = "417ac6b6f46bf5359910f434fa4f7aa8a048bde45b493667026ea027b8d650e6"
DEMO_CREDIT = (
    "Data: Khan et al. (2001), Nature Medicine 7, 673–679, from the ISLP package (BSD licence)."
)


def _notes_by_section(notes: pd.DataFrame, sections: list[Section]) -> dict[str, list[Any]]:
    """Give each note to its stage's section, or else to the input's. The checklist has warnings."""
    keys = {stage: section.key for section in sections for stage in section.stages}
    by_section: dict[str, list[Any]] = {section.key: [] for section in sections}
    for note in notes[notes["level"] != "warning"].itertuples():
        by_section[keys.get(str(note.stage), "input")].append(note)
    return by_section


def _place(run: Findings) -> dict[str, Any] | None:
    """Where a run stands in a `--by` run: its `name`, the way `up`, and every level's folder."""
    parent = run.store.folder.parent
    is_level = parent.name == BY
    whole = Store(parent.parent if is_level else parent)
    if not whole.has("levels"):
        return None
    levels = whole.read("levels")
    column = levels["where"][0].partition("=")[0]
    place = {"column": column, "folders": dict(levels[["level", "folder"]].to_numpy())}
    if is_level and len(level := levels["level"][levels["where"].isin(run.settings["where"])]):
        name = level.iloc[0]
        return place | {"level": name, "name": f"{column}: {name}", "up": "../../"}
    is_mix = CELL_MIX in run.store.folder.name
    return place | {"name": f"The mix of {column}", "up": "../"} if is_mix else None


def render_page(
    run: Findings,
    answer: Answer,
    job: Job,
    stages: list[StageRecord],
    privacy: Privacy,
    sections: list[Section],
) -> str:
    paragraph, references = methods_paragraph(run, job)
    return render(
        "report.html.j2",
        run=run,
        explorer=build_explorer(run),
        job=job,
        stages=stages,
        place=_place(run),
        matrix=privacy.text(file_names(job)["matrix"]),
        credit=DEMO_CREDIT if job.inputs["matrix"].sha256 == _DEMO_MATRIX else "",
        answer=answer,
        sections=sections,
        notes=_notes_by_section(privacy.notes(run.table("notes")), sections),
        paragraph=privacy.text(paragraph),
        references=references,
        command=privacy.text(reproduce_command(job)),
    )
