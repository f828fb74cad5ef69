"""One channel: its timing, its buffer, its faults, and a summary of each second."""
