"""Internal: the Prefect deployments of an inbox, and the service that runs them."""

from hdmc.flows.server.lifecycle import quieten_prefect

# Prefect reads its settings, telemetry among them, when a module here first imports it.
quieten_prefect()
