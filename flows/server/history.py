"""Bounding the history that hdmc leaves on a Prefect server of its own.

Prefect's vacuum service would also delete the user's other flow runs in that PREFECT_HOME, and a
temporary server does not run it.
"""

from datetime import UTC, datetime, timedelta

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import ArtifactFilter, FlowFilter, FlowRunFilter

FLOWS = ["hdmc-run", "hdmc-batch", "hdmc-scan"]
# The run folders are the lasting record.
KEEP = timedelta(days=30)
# Few enough to hold nothing up. The next call takes more.
MAX_AT_ONCE = 100


def forget_old_runs(client: SyncPrefectClient) -> None:
    """Delete hdmc's flow runs from more than `KEEP` ago, with their tasks, logs and artifacts."""
    old = {"expected_start_time": {"before_": datetime.now(UTC) - KEEP}}
    for run in client.read_flow_runs(
        flow_filter=FlowFilter.model_validate({"name": {"any_": FLOWS}}),
        flow_run_filter=FlowRunFilter.model_validate(old),
        limit=MAX_AT_ONCE,
    ):
        of_run = ArtifactFilter.model_validate({"flow_run_id": {"any_": [run.id]}})
        for artifact in client.read_artifacts(artifact_filter=of_run):
            client.delete_artifact(artifact.id)
        client.delete_flow_run(run.id)
