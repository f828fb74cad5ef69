"""A client for SeedLink 3 and 4, on a parser that has no sockets in it."""
