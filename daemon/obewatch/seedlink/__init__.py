"""SeedLink 3 and 4: a parser with no sockets in it, a client, and a server for recordings."""
