"""Waveforms and their calibration, from the wire and from files."""
