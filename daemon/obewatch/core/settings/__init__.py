"""The site file's sections, as validated models."""
