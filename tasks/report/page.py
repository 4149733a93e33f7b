"""`report.html`: one file that needs no network, and states its findings with scripts off."""

from pathlib import PurePath

from hdmc.schemas.manifest import Job, StageRecord
from hdmc.tasks.report import figures
from hdmc.tasks.report.audit import methods_paragraph, reproduce_command
from hdmc.tasks.report.explorer import build_explorer
from hdmc.tasks.report.findings import Findings
from hdmc.tasks.report.html import render
from hdmc.tasks.report.sections import sections_of

_DEMO_MATRIX = "417ac6b6f46bf5359910f434fa4f7aa8a048bde45b493667026ea027b8d650e6"
DEMO_CREDIT = (
    "Data: Khan et al. (2001), Nature Medicine 7, 673–679, from the ISLP package (BSD licence)."
)


def render_page(found: Findings, job: Job, stages: list[StageRecord]) -> str:
    components, groups = found.table("components"), found.table("samples")["group"]
    styles = map(figures.group_style, range(len(found.sizes)))
    paragraph, references = methods_paragraph(found, job)
    return render(
        "report.html.j2",
        found=found,
        explorer=build_explorer(found),
        job=job,
        stages=stages,
        matrix=PurePath(job.inputs["matrix"].path).name,
        credit=DEMO_CREDIT if job.inputs["matrix"].sha256 == _DEMO_MATRIX else "",
        legend=[
            (label, size, colour, figures.SHAPES[shape])
            for (label, size), (colour, shape) in zip(found.sizes.items(), styles, strict=True)
        ],
        components=figures.data_uri(figures.components(components, groups)),
        sections=sections_of(found),
        notes=list(found.table("notes").itertuples()),
        paragraph=paragraph,
        references=references,
        command=reproduce_command(job),
    )
