"""The event report, and the summary of many earthquakes."""
