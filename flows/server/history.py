"""Finding hdmc's flow runs, and bounding their history on a Prefect server of its own.

Prefect's vacuum service would also delete the user's other flow runs in that PREFECT_HOME, and a
temporary server does not run it.
"""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import FlowRun
from prefect.client.schemas.filters import ArtifactFilter, FlowFilter, FlowRunFilter

FLOWS = ["hdmc-run", "hdmc-batch", "hdmc-scan"]
# The run folders are the lasting record.
KEEP = timedelta(days=30)
# Few enough to hold nothing up. The next call takes more.
MAX_AT_ONCE = 100


def flow_runs(
    client: SyncPrefectClient, flows: Sequence[str], criteria: dict[str, Any], **options: Any
) -> list[FlowRun]:
    named = FlowFilter.model_validate({"name": {"any_": flows}})
    matching = FlowRunFilter.model_validate(criteria)
    return client.read_flow_runs(flow_filter=named, flow_run_filter=matching, **options)


def forget_old_runs(client: SyncPrefectClient) -> None:
    """Delete hdmc's flow runs from more than `KEEP` ago, with their tasks, logs and artifacts."""
    old = {"expected_start_time": {"before_": datetime.now(UTC) - KEEP}}
    for run in flow_runs(client, FLOWS, old, limit=MAX_AT_ONCE):
        of_run = ArtifactFilter.model_validate({"flow_run_id": {"any_": [run.id]}})
        for artifact in client.read_artifacts(artifact_filter=of_run):
            client.delete_artifact(artifact.id)
        client.delete_flow_run(run.id)
