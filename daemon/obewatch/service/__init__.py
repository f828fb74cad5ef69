"""The daemon: the parts wired together and supervised."""
