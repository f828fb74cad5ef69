"""Design spectra, the OBE rules and voting."""
