"""A SeedLink client that stays connected, and resumes where it left off."""

import asyncio
import logging
import math
import random
import time
from collections.abc import Callable, Sequence
from typing import NoReturn

from obewatch.core.packet import Packet
from obewatch.core.settings.connections import Source
from obewatch.core.units import NS
from obewatch.inputs.seedlink.link import Link, connect
from obewatch.inputs.seedlink.protocol import Corrupt, Event, Line, LinkError, Record
from obewatch.inputs.seedlink.resume import Position, ResumePositions
from obewatch.inputs.seedlink.subscribe import Start, describe_refusals, station_of, subscribe

__all__ = ["Position", "SeedLinkClient"]

FIRST_RETRY_S = 0.1
ASK_AGAIN_S = 300.0  # after a refused station or login

# These search by time when they have lost a sequence number. Other servers skip ahead.
_SEARCHES_BY_TIME = ("(RingServer", "(obewatch")

log = logging.getLogger(__name__)


class _AskAgain(Exception):
    """The link is sound, but the request must be made anew."""


class SeedLinkClient:
    """Hands each record of `sensor_ids` to `on_record`, at least once.

    `on_record` returns the decoded packet, even of a duplicate, or None if it cannot decode the
    record. Only what it returns moves `positions`. `ends_ns` gives how far the caller holds each
    channel, if it knows.
    """

    def __init__(
        self,
        source: Source,
        sensor_ids: Sequence[str],
        on_record: Callable[[bytes], Packet | None],
        positions: dict[str, Position] | None = None,
        ends_ns: Callable[[], dict[str, int]] = dict,
    ) -> None:
        self.source = source
        self.connected = False
        self.protocol: int | None = None
        self.connections = 0
        self.corrupt_frames = 0
        self.last_error: str | None = None
        self._sensor_ids = list(sensor_ids)
        self._on_record, self._ends_ns = on_record, ends_ns
        self._bookmarks = ResumePositions(sensor_ids, positions or {})
        self._link: Link | None = None
        self._logged: set[str] = set()  # since the link was last healthy
        self._refusal: str | None = None
        self._unproven: set[str] = set()  # stations whose sequence the server may have ignored
        self._by_time: set[str] = set()
        self._seams_ns: dict[str, float] = {}  # where each channel must go on from
        self._seamless: set[str] = set()  # stations that have, with no repeat
        self._began = 0.0
        self._rebuffed = False  # by a bare ERROR, before any frame

    @property
    def positions(self) -> dict[str, Position]:
        """A snapshot, by `NET_STA`, that covers every record for which `on_record` has returned."""
        return self._bookmarks.positions()

    def yield_soon(self) -> None:
        """Let other tasks finish something urgent before the next record of a backlog.

        Call it from `on_record`, this client's or another's. On an idle link it does nothing.
        """
        if self._link:
            self._link.yield_soon()

    async def run(self) -> NoReturn:
        """Runs until it is cancelled, or `on_record` raises."""
        delay_s = FIRST_RETRY_S
        while True:
            before, began = self._times(), time.monotonic()
            try:
                async with connect(self.source) as link:
                    await self._follow(link)
            except _AskAgain:
                continue
            except LinkError as error:
                lasted = self.connected and time.monotonic() - began > 2 * self.source.timeout_s
                if lasted or self._times() != before:
                    delay_s = FIRST_RETRY_S
                    self._logged.clear()
                hint = " after ERROR; it may want a login" * (self._rebuffed and not self.connected)
                self.last_error = f"{error}{hint}"
                self._log_once(logging.WARNING, f"{self.last_error}; trying again")
            finally:
                self.connected, self._rebuffed, self._link = False, False, None
            delay_s = min(delay_s, self.source.reconnect_max_s)
            await asyncio.sleep(random.uniform(delay_s / 2, delay_s))
            delay_s *= 2

    async def _follow(self, link: Link) -> NoReturn:
        starts = self._starts(link)
        refused = await subscribe(link, self._sensor_ids, starts)
        self.protocol = link.version
        self._refusal = link.login_error or (describe_refusals(refused) if refused else None)
        self._unproven = set()
        if not any(name in link.greeting for name in _SEARCHES_BY_TIME):
            self._unproven = starts.keys() - self._by_time
            self._seams_ns, self._seamless = {**self._ends_ns()}, set()
        self._began, self._link = time.monotonic(), link
        await link.stream(self._handle)

    def _starts(self, link: Link) -> dict[str, Start]:
        # ringserver starts all stations at one place, which a dead one could drag days back.
        one_ring = "(RingServer" in link.greeting
        return {
            station: Start(None if station in self._by_time else at.sequence + 1, at.time_ns)
            for station, at in self.positions.items()
            if not (one_ring and self._bookmarks.is_dead(station))
        }

    def _handle(self, event: Event) -> None:
        if type(event) is Record:
            if not self.connected:
                self._established()
            if (packet := self._on_record(event.payload)) is not None:
                if self._unproven or self._by_time:
                    self._check_resume(packet)
                self._bookmarks.advance(event.sequence, packet)
        elif isinstance(event, Corrupt):
            self.corrupt_frames += 1
            self._log_once(logging.WARNING, "skipping corrupt frames")
        elif isinstance(event, Line) and not self.connected and event.text != "ERROR":
            raise LinkError(self._refusal or f"the server said {event.text[:120]}")
        elif isinstance(event, Line) and not self.connected and not self._rebuffed:
            self._rebuffed = True  # of END or only of the keepalive? A second answer will tell
        else:  # the answer to a keepalive, be it only a refusal
            if not self.connected:
                self._established()
            self._review()

    def _established(self) -> None:
        self.connected = True
        self.connections += 1
        self.last_error = self._refusal
        self._log_once(logging.INFO, f"connected with SeedLink {self.protocol}")
        if self._refusal:
            self._log_once(logging.WARNING, self._refusal)

    def _check_resume(self, packet: Packet) -> None:
        """A position lies behind what has been received, so a true resume opens with a repeat.

        If instead each channel goes straight on, there is nothing to ask for, and hanging up on a
        server that keeps no past would lose what it has just sent.
        """
        station = station_of(packet.channel)
        self._by_time.discard(station)
        if station in self._unproven:
            if self._bookmarks.has_reached(packet):
                self._unproven.remove(station)
            elif packet.start_ns - NS / packet.rate_hz / 2 < self._seams_ns.get(packet.channel, 0):
                self._seams_ns[packet.channel] = math.inf
                self._seamless.add(station)
            else:
                self._resume_by_time()

    def _review(self) -> None:
        age_s = time.monotonic() - self._began
        if self._unproven - self._seamless and age_s > self.source.timeout_s:
            self._resume_by_time()  # it may be waiting for a number that is now far ahead
        if self._refusal and age_s > ASK_AGAIN_S:
            raise _AskAgain

    def _resume_by_time(self) -> NoReturn:
        self._by_time |= self._unproven
        self._log_once(logging.INFO, "the server has lost our place; asking by time")
        raise _AskAgain

    def _times(self) -> dict[str, int]:
        return {station: position.time_ns for station, position in self.positions.items()}

    def _log_once(self, level: int, message: str) -> None:
        if message not in self._logged and len(self._logged) < 100:
            self._logged.add(message)
            log.log(level, "source %s (%s): %s", self.source.name, self.source.address, message)
