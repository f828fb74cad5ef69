"""The replay server, and the demo and drills, which play motion to a real daemon."""
