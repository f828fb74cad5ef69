"""The HTTP server: the API, the dashboard, the probes and /metrics."""
