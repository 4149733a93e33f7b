"""One analysis as a Prefect flow, with a named task for each stage."""

import errno
import re
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import UUID

import httpx
from prefect import flow, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.exceptions import PrefectException
from prefect.runtime import flow_run, task_run

from hdmc.report.answer import Answer
from hdmc.storage.failures import machine_error
from hdmc.storage.memory import sharing_reads
from hdmc.storage.store import Store
from hdmc.storage.workspace import Workspace
from hdmc.tasks.pipeline import run_stage, stages_for
from hdmc.tasks.stages.publish import publish
from hdmc.tasks.stages.report import kept_answer

# A temporary server is kept until it has recorded these.
started_tasks: deque[UUID] = deque(maxlen=200)


def _is_transient(_task: Any, _run: Any, state: Any) -> bool:
    """A file system or a cluster may come back. Bad input, a bug or a full disk will not."""
    error = machine_error(state.data) if isinstance(state.data, Exception) else None
    return isinstance(error, OSError) and error.errno not in (errno.ENOSPC, errno.EDQUOT)


@task(
    cache_policy=NO_CACHE,
    persist_result=False,
    retries=2,
    retry_delay_seconds=[1, 5],
    retry_condition_fn=_is_transient,
)
def stage(name: str, folder: Path) -> list[Path]:
    started_tasks.append(UUID(task_run.id))
    return run_stage(name, folder, flow_run.id, task_run.id)


def _literal(text: object) -> str:
    """Users' labels must not turn into Markdown or HTML in the UI."""
    return re.sub(r"[\\`*_\[\]<>&|#!~\n]", lambda match: f"&#{ord(match[0])};", str(text))


@task(name="publish", cache_policy=NO_CACHE, persist_result=False)
def publish_run(folder: Path) -> Path:
    started_tasks.append(UUID(task_run.id))
    return publish(folder, flow_run.id)


def _post_summary(answer: Answer, out: Path) -> None:
    paragraphs = [
        f"## {_literal(answer.headline)}",
        *map(_literal, answer.paragraphs),
        *(f"**Warning:** {_literal(warning)}" for warning in answer.messages),
        f"Report: {_literal(out / 'report.html')}",
    ]
    text = "\n\n".join(paragraphs)
    create_markdown_artifact(text, key="hdmc-summary", description=_literal(out.name))


@sharing_reads()
def run_as_tasks(folder: Path) -> Path:
    """Take a workspace to a finished run, inside the flow that is running."""
    for step in stages_for(Workspace(folder).config):
        stage.with_options(name=step.name, task_run_name=step.name)(step.name, folder)
    answer = kept_answer(Store(folder))
    out = publish_run.with_options(task_run_name="publish")(folder)
    with suppress(httpx.HTTPError, PrefectException):  # the run is in place without it
        _post_summary(answer, out)
    return out


@flow(name="hdmc-run", persist_result=False)
def analysis(folder: Path) -> Path:
    """Analyse one matrix. `folder` is the workspace that `hdmc run` has claimed."""
    return run_as_tasks(folder)
