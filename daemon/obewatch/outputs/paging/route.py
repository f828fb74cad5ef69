"""The interface of a paging route."""

from collections.abc import Awaitable, Sequence
from typing import Protocol

from obewatch.core.messages import Alarm, Origin
from obewatch.errors import ObewatchError


class Undelivered(ObewatchError):
    """A page did not get through. The text says why, and never holds a secret."""


class Route(Protocol):
    @property
    def name(self) -> str: ...

    async def send(self, alarms: Sequence[Alarm]) -> None:
        """Deliver one page about alarms of one kind, or raise Undelivered."""

    async def send_test(self, origin: Origin) -> None:
        """Deliver a page that says it is only a test, or raise Undelivered."""

    async def end_drill(self) -> None:
        """Withdraw any alert that a drill has left firing, or raise Undelivered."""


async def failure_of(delivery: Awaitable[None]) -> str | None:
    """Why a delivery failed, or None if it did not."""
    try:
        await delivery
    except Undelivered as error:
        return str(error)
    except Exception as error:  # it must not stop other routes, and its text may hold a secret
        return f"unexpected {type(error).__name__}"
    return None
