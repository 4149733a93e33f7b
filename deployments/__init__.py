"""Internal: the Prefect deployments of an inbox, and the service that runs them."""
