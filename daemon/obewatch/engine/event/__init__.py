"""One event: its lifecycle, its totals, its completeness and its document."""
