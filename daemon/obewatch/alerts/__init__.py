"""Alarm states, and the ways out to the control room."""
