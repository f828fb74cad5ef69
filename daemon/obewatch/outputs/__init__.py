"""The ways out to people and programs. None imports another, and each fails alone."""
