"""Record files and ObsPy streams, turned into packets and their calibration."""
