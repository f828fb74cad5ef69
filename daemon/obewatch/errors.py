"""The exceptions that obewatch raises on purpose."""


class ObewatchError(Exception):
    """The base of them all. Its text is a whole message for the user."""


class InputError(ObewatchError):
    """A file, setting or argument is wrong. The message says where, and how to mend it."""
