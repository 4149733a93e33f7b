"""The two deployments of an inbox. As a program, serves them: the argument is a `Service`."""

import sys
from datetime import timedelta
from typing import Any

from pydantic import BaseModel

from hdmc.flows.server.children import die_with_parent
from hdmc.service.inbox.operation import Operation

READY_EVENT = "hdmc.batch.ready"


class Service(BaseModel):
    """`name` tells this inbox's deployments and events from another's on the same server."""

    inbox: str
    root: str
    name: str
    settle: float | None
    every: float
    cron: str | None
    limit: int
    operation: Operation

    def parameters(self) -> dict[str, Any]:
        """Return the parameters that both flows take, as Prefect stores them."""
        return self.model_dump(mode="json", include={"inbox", "root", "settle", "operation"})


def deployments(service: Service) -> list[Any]:
    from prefect.events import DeploymentEventTrigger
    from prefect.types.entrypoint import EntrypointType

    from hdmc.flows.inbox import analyze_batch, scan_inbox

    # As JSON, so that a batch named 001 stays text.
    as_text = {"__prefect_kind": "jinja", "template": "{{ event.payload.batch | string | tojson }}"}
    batch = {"__prefect_kind": "json", "value": as_text}
    trigger = DeploymentEventTrigger(
        expect={READY_EVENT},
        match={"prefect.resource.id": f"hdmc.inbox.{service.name}"},
        parameters={"batch": batch},
    )
    common: dict[str, Any] = {
        "parameters": service.parameters(),
        "entrypoint_type": EntrypointType.MODULE_PATH,
    }
    interval = None if service.cron else timedelta(seconds=service.every)
    return [
        analyze_batch.to_deployment(service.name, triggers=[trigger], **common),
        scan_inbox.to_deployment(service.name, interval=interval, cron=service.cron, **common),
    ]


def main(service: Service) -> None:
    die_with_parent()
    from prefect import serve

    serve(*deployments(service), limit=service.limit, print_starting_message=False)


if __name__ == "__main__":
    main(Service.model_validate_json(sys.argv[1]))
