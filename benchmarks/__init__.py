"""Each figure beside its baseline, measured in one run: `make bench`."""
