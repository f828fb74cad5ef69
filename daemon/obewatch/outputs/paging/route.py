"""The interface of a paging route."""

from collections.abc import Awaitable, Callable, Collection, Sequence
from typing import NamedTuple, Protocol

from obewatch.core.messages import Alarm, Origin
from obewatch.errors import ObewatchError


class Undelivered(ObewatchError):
    """A page did not get through. The text says why, and never holds a secret."""


class Receipts(NamedTuple):
    """One for each recipient who has taken a page. A route adds to them, and skips those."""

    taken: Collection[str] = ()
    add: Callable[[str], None] = lambda _: None


class Route(Protocol):
    @property
    def name(self) -> str: ...

    async def send(self, alarms: Sequence[Alarm], receipts: Receipts) -> None:
        """Deliver one page about alarms of one kind, or raise Undelivered."""

    async def renew(self, active: Sequence[Alarm]) -> None:
        """Say that these alarms still hold, without paging anew, or raise Undelivered."""

    async def send_test(self, origin: Origin) -> None:
        """Deliver a page that says it is only a test, as `send` would, or raise Undelivered."""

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
