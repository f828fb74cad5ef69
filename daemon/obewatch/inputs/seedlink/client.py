"""A SeedLink client that stays connected, and resumes where it left off."""

import asyncio
import logging
import random
import time
from collections.abc import Callable, Iterable, Sequence
from typing import NoReturn

from obewatch.core.packet import Packet
from obewatch.core.settings.connections import Source
from obewatch.inputs.seedlink.catch_up import CatchUp
from obewatch.inputs.seedlink.link import Link
from obewatch.inputs.seedlink.protocol import Corrupt, Info, Line, LinkError, ParserEvent, Record
from obewatch.inputs.seedlink.refusals import Refusals
from obewatch.inputs.seedlink.resume import Position, ResumePositions
from obewatch.inputs.seedlink.subscribe import StreamStart, Subscriber, describe_refusals

__all__ = ["Position", "SeedLinkClient"]

FIRST_RETRY_S = 0.1
RETRY_REFUSED_S = 300.0  # how long to wait before asking again for a refused station or login
LONGEST_SILENCE_S = 60.0  # the most that a link may first go without data, unless records are long
_MOST_PATIENCE = 4  # times that, once new connections have not helped

log = logging.getLogger(__name__)


class _Resubscribe(Exception):
    """Nothing failed, but the client must reconnect at once to send a new request."""


class SeedLinkClient:
    """Hands each record of `sensor_ids` to `on_record`, at least once.

    `on_record` returns the decoded packet, even of a duplicate, or None if it cannot decode the
    record. Only returned packets advance `positions`. `ends_ns` returns the time at which the
    caller's data end, for each channel that it has data of. `channels` are those that the sensors
    may have. A connection that yields no packet for twice `stale_after_s` is replaced.
    """

    def __init__(
        self,
        source: Source,
        sensor_ids: Sequence[str],
        on_record: Callable[[bytes], Packet | None],
        ends_ns: Callable[[], dict[str, int]] = dict,
        *,
        channels: Iterable[str] = (),
        stale_after_s: float = 10.0,
    ) -> None:
        self.source = source
        self.connected = False
        self.protocol: int | None = None
        self.connections = 0
        self.corrupt_frames = 0
        self.last_error: str | None = None
        self.refusals = Refusals(sensor_ids, keep_s=max(2 * stale_after_s, LONGEST_SILENCE_S))
        self._sensor_ids = list(sensor_ids)
        self._on_record, self._ends_ns = on_record, ends_ns
        self._resume = ResumePositions(sensor_ids, {})
        self._link: Link | None = None
        self._logged: set[str] = set()  # messages logged since the link was last healthy
        self._newest_error = ""  # errors that take turns must not keep changing the alarm's text
        self._subscriber = Subscriber(source, sensor_ids, channels)
        self._catch_up = CatchUp(source.timeout_s)
        self._subscribed_at = self._used_at = 0.0
        self._silence_s = max(min(2 * stale_after_s, LONGEST_SILENCE_S), source.timeout_s)
        self._patience = 1
        self._times_ns: dict[str, int] = {}  # of the positions, when the connection was made
        self._last_used: Packet | None = None  # None if there has been none since the last check
        self._record_s = 0.0  # the length of a recent record
        self._got_bare_error = False  # the server sent ERROR with no reason, before any frame

    @property
    def positions(self) -> dict[str, Position]:
        """A snapshot, by `NET_STA`, that covers every record for which `on_record` has returned."""
        return self._resume.positions()

    @property
    def trouble(self) -> str | None:
        if self.connected:
            return None
        reason = f": {self._newest_error}" if self._newest_error else ""
        return f"No link to the SeedLink server {self.source.address}{reason}"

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
                async with self._subscriber.connect(self._starts) as link:
                    await self._stream(link)
            except _Resubscribe:
                continue
            except LinkError as error:
                was_stable = self.connected and time.monotonic() - began > 2 * self.source.timeout_s
                if was_stable or self._position_times_ns() != before:
                    delay_s = FIRST_RETRY_S
                    self._logged.clear()
                if self._link is None:
                    self.refusals.by_server = self._subscriber.refused
                self.last_error = str(error)
                if self._got_bare_error and not self.connected:
                    self.last_error += " after ERROR; it may want a login"
                if self._log_once(logging.WARNING, f"{self.last_error}; trying again"):
                    self._newest_error = self.last_error
            finally:
                self.connected, self._got_bare_error, self._link = False, False, None
            delay_s = min(delay_s, self.source.reconnect_max_s)
            await asyncio.sleep(random.uniform(delay_s / 2, delay_s))
            delay_s *= 2

    def _starts(self, link: Link) -> dict[str, StreamStart]:
        if not link.is_ringserver_or_replay:
            return self._catch_up.starts(self.positions, self._ends_ns())
        self._catch_up.pending.clear()
        # ringserver starts all stations at the oldest position, and a dead one's may be days old.
        is_ringserver = "(RingServer" in link.greeting
        return {
            name: StreamStart(at.sequence + 1, at.time_ns)
            for name, at in self.positions.items()
            if not (is_ringserver and self._resume.is_dead(name))
        }

    async def _stream(self, link: Link) -> NoReturn:
        self.protocol, self._link = link.version, link
        self.refusals.by_server = self._subscriber.refused
        self.refusals.login_error = link.login_error
        self._subscribed_at = self._used_at = time.monotonic()
        self._times_ns = self._position_times_ns()
        await link.stream(self._handle, self._check, self.source.timeout_s)

    def _handle(self, event: ParserEvent) -> None:
        if type(event) is Record:
            if not self.connected:
                self._mark_connected()
            if (packet := self._on_record(event.payload)) is not None:
                self._last_used = packet
                self.refusals.note_used(packet.channel)
                if not self._catch_up.pending or self._catch_up.take(event.sequence, packet):
                    self._resume.advance(event.sequence, packet)
        elif isinstance(event, Corrupt):
            self.corrupt_frames += 1
            self.refusals.note_record(None, event.reason)
            self._log_once(logging.WARNING, f"skipping corrupt frames ({event.reason})")
        elif isinstance(event, Line) and not self.connected and event.text != "ERROR":
            reason = self._refusal() or f"the server said {event.text[:120]}"
            self.refusals.note_end_refused(event.text)
            raise LinkError(reason)
        elif isinstance(event, Line) and not self.connected and not self._got_bare_error:
            self._got_bare_error = True  # it may refuse END or only INFO; the next reply tells
        elif not self.connected:  # any reply to a keepalive, even ERROR, shows that the link works
            if self._got_bare_error and isinstance(event, Info):
                self.refusals.note_end_refused("ERROR")
            self._mark_connected()

    def _mark_connected(self) -> None:
        self.connected = True
        self.connections += 1
        self._log_once(logging.INFO, f"connected with SeedLink {self.protocol}")
        self._report_refusal(age_s=0)

    def _report_refusal(self, age_s: float) -> None:
        self.last_error = self._refusal()
        # A SeedLink 3 recorder may refuse a command and send the data anyway.
        if self.last_error and (self.protocol == 4 or age_s >= self.source.timeout_s):
            self._log_once(logging.WARNING, self.last_error)

    def _refusal(self) -> str | None:
        return self.refusals.login_error or describe_refusals(self.refusals.by_server)

    def _check(self) -> None:
        """Raise `_Resubscribe` if a new connection could bring more than this one does."""
        now = time.monotonic()
        age_s = now - self._subscribed_at
        if packet := self._last_used:
            self._used_at, self._last_used = now, None
            self._record_s = min(len(packet.counts) / packet.rate_hz, RETRY_REFUSED_S)
        if self._catch_up.must_ask_again(age_s):
            self._log_once(logging.INFO, "the server may have lost our place; asking again")
            raise _Resubscribe
        if not self.connected:
            return
        self._report_refusal(age_s)
        if self.last_error and age_s > RETRY_REFUSED_S:
            raise _Resubscribe
        if now - self._used_at > max(self._silence_s, 2 * self._record_s):
            self._renew_if_useless(now - self._used_at)

    def _renew_if_useless(self, silent_s: float) -> None:
        if self._position_times_ns() != self._times_ns:  # it did bring more than duplicates
            self._patience = 1
            self._logged.clear()
        if silent_s > self._silence_s * self._patience:
            self._patience = min(2 * self._patience, _MOST_PATIENCE)
            reason = next(iter(self.refusals.by_sensor().values()), None)
            what = f"nothing usable ({reason})" if reason else "no data"
            self._log_once(logging.WARNING, f"the server answers, but sends {what}; reconnecting")
            raise _Resubscribe

    def _position_times_ns(self) -> dict[str, int]:
        return {station: position.time_ns for station, position in self.positions.items()}

    def _log_once(self, level: int, message: str) -> bool:
        """Returns whether the message was new."""
        if new := message not in self._logged and len(self._logged) < 100:
            self._logged.add(message)
            log.log(level, "source %s (%s): %s", self.source.name, self.source.address, message)
        return new
