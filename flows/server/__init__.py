"""The Prefect server that a command talks to, and its helper processes."""
