"""The plots of the models, each a function that returns a matplotlib Figure."""
