"""A SeedLink server that plays recordings."""
