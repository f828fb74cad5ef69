"""The demo and drills: a real daemon, fed from a stage of our own."""
