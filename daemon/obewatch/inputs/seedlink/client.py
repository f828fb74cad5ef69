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
from obewatch.inputs.seedlink.protocol import Corrupt, Line, LinkError, ParserEvent, Record
from obewatch.inputs.seedlink.resume import Position, ResumePositions
from obewatch.inputs.seedlink.subscribe import StreamStart, describe_refusals, station_of, subscribe

__all__ = ["Position", "SeedLinkClient"]

FIRST_RETRY_S = 0.1
RETRY_REFUSED_S = 300.0  # how long to wait before asking again for a refused station or login

# Servers with these greetings search by time for a sequence number they lack. Others skip ahead.
_SEARCHES_BY_TIME = ("(RingServer", "(obewatch")

log = logging.getLogger(__name__)


class _Resubscribe(Exception):
    """Nothing failed, but the client must reconnect at once to send a new request."""


class SeedLinkClient:
    """Hands each record of `sensor_ids` to `on_record`, at least once.

    `on_record` returns the decoded packet, even of a duplicate, or None if it cannot decode the
    record. Only returned packets advance `positions`. `ends_ns` returns the time at which the
    caller's data end, for each channel that it has data of.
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
        self._resume = ResumePositions(sensor_ids, positions or {})
        self._link: Link | None = None
        self._logged: set[str] = set()  # messages logged since the link was last healthy
        self._refusal: str | None = None
        self._resume_unconfirmed: set[str] = set()  # stations; see `_check_resume`
        self._ask_by_time: set[str] = set()  # stations whose sequence number the server ignored
        self._expected_ns: dict[str, float] = {}  # when each channel's next sample is due
        self._contiguous: set[str] = set()  # stations that resumed with no gap and no duplicate
        self._subscribed_at = 0.0
        self._got_bare_error = False  # the server sent ERROR with no reason, before any frame

    @property
    def positions(self) -> dict[str, Position]:
        """A snapshot, by `NET_STA`, that covers every record for which `on_record` has returned."""
        return self._resume.positions()

    @property
    def trouble(self) -> str | None:
        return None if self.connected else f"No link to the SeedLink server {self.source.address}"

    def resume_from(self, positions: dict[str, Position]) -> None:
        """Take up the `positions` of an earlier process. Call it before `run`."""
        self._resume = ResumePositions(self._sensor_ids, positions)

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
            before, began = self._position_times_ns(), time.monotonic()
            try:
                async with connect(self.source) as link:
                    await self._stream(link)
            except _Resubscribe:
                continue
            except LinkError as error:
                was_stable = self.connected and time.monotonic() - began > 2 * self.source.timeout_s
                if was_stable or self._position_times_ns() != before:
                    delay_s = FIRST_RETRY_S
                    self._logged.clear()
                self.last_error = str(error)
                if self._got_bare_error and not self.connected:
                    self.last_error += " after ERROR; it may want a login"
                self._log_once(logging.WARNING, f"{self.last_error}; trying again")
            finally:
                self.connected, self._got_bare_error, self._link = False, False, None
            delay_s = min(delay_s, self.source.reconnect_max_s)
            await asyncio.sleep(random.uniform(delay_s / 2, delay_s))
            delay_s *= 2

    async def _stream(self, link: Link) -> NoReturn:
        starts = self._starts(link)
        refused = await subscribe(link, self._sensor_ids, starts)
        self.protocol = link.version
        self._refusal = describe_refusals(link, refused)
        self._resume_unconfirmed = set()
        if not any(name in link.greeting for name in _SEARCHES_BY_TIME):
            self._resume_unconfirmed = starts.keys() - self._ask_by_time
            self._expected_ns, self._contiguous = {**self._ends_ns()}, set()
        self._subscribed_at, self._link = time.monotonic(), link
        await link.stream(self._handle)

    def _starts(self, link: Link) -> dict[str, StreamStart]:
        # ringserver starts all stations at the oldest position, and a dead one's may be days old.
        is_ringserver = "(RingServer" in link.greeting
        return {
            name: StreamStart(None if name in self._ask_by_time else at.sequence + 1, at.time_ns)
            for name, at in self.positions.items()
            if not (is_ringserver and self._resume.is_dead(name))
        }

    def _handle(self, event: ParserEvent) -> None:
        if type(event) is Record:
            self._mark_connected()
            if (packet := self._on_record(event.payload)) is not None:
                if self._resume_unconfirmed or self._ask_by_time:
                    self._check_resume(packet)
                self._resume.advance(event.sequence, packet)
        elif isinstance(event, Corrupt):
            self.corrupt_frames += 1
            self._log_once(logging.WARNING, "skipping corrupt frames")
        elif isinstance(event, Line) and not self.connected and event.text != "ERROR":
            raise LinkError(self._refusal or f"the server said {event.text[:120]}")
        elif isinstance(event, Line) and not self.connected and not self._got_bare_error:
            self._got_bare_error = True  # it may refuse END or only INFO; the next reply tells
        else:  # any reply to a keepalive, even ERROR, shows that the link works
            self._mark_connected()
            self._check_subscription()

    def _mark_connected(self) -> None:
        if self.connected:
            return
        self.connected = True
        self.connections += 1
        self.last_error = self._refusal
        self._log_once(logging.INFO, f"connected with SeedLink {self.protocol}")
        if self._refusal:
            self._log_once(logging.WARNING, self._refusal)

    def _check_resume(self, packet: Packet) -> None:
        """Ask again by time if the server ignored the sequence number that we resumed from.

        A server that honours the number starts with a duplicate record. Data that continue with
        no gap are accepted too, as reconnecting to a server with no buffer would lose records.
        """
        station = station_of(packet.channel)
        self._ask_by_time.discard(station)
        if station in self._resume_unconfirmed:
            expected_ns = self._expected_ns.get(packet.channel, 0)
            if self._resume.has_reached(packet):
                self._resume_unconfirmed.remove(station)
            elif packet.start_ns - NS / packet.rate_hz / 2 < expected_ns:
                self._expected_ns[packet.channel] = math.inf
                self._contiguous.add(station)
            else:
                self._resume_by_time()

    def _check_subscription(self) -> None:
        age_s = time.monotonic() - self._subscribed_at
        if self._resume_unconfirmed - self._contiguous and age_s > self.source.timeout_s:
            self._resume_by_time()  # a restarted server may be far from reaching our number
        if self._refusal and age_s > RETRY_REFUSED_S:
            raise _Resubscribe

    def _resume_by_time(self) -> NoReturn:
        self._ask_by_time |= self._resume_unconfirmed
        self._log_once(logging.INFO, "the server ignored our sequence number; resuming by time")
        raise _Resubscribe

    def _position_times_ns(self) -> dict[str, int]:
        return {station: position.time_ns for station, position in self.positions.items()}

    def _log_once(self, level: int, message: str) -> None:
        if message not in self._logged and len(self._logged) < 100:
            self._logged.add(message)
            log.log(level, "source %s (%s): %s", self.source.name, self.source.address, message)
