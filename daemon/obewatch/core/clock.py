"""The time of day. It has a module of its own so that the engine can be forbidden to import it."""

from datetime import UTC, datetime


def now() -> datetime:
    return datetime.now(UTC)
