"""The HTTP API, the dashboard and the event report."""
