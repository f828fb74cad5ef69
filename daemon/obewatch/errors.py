"""The exceptions that obewatch raises on purpose."""

from collections.abc import Iterator
from contextlib import contextmanager


class ObewatchError(Exception):
    """The base of obewatch's exceptions. Its text is a complete message for the user."""


class InputError(ObewatchError):
    """A file, setting or argument is wrong. The message says where, and how to correct it."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file, key or option before the message of any InputError that is raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@contextmanager
def writing(path: object, kind: str = "place") -> Iterator[None]:
    """Report a failure to write to a path that the user chose as an InputError."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"cannot write {path}: {cause}; choose another {kind}") from None
