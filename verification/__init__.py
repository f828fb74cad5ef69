"""Each measure of obewatch beside something independent. Run it with `python -m verification`."""
