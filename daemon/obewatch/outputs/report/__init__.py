"""The event report, and an event's measures and spectra as CSV."""
