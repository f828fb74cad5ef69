"""Packets in, events out. The engine does no I/O and has no clock of its own."""
