"""Each record's way in: decoded, judged, and only then kept."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable

from obewatch.core.packet import Packet
from obewatch.engine.changes import Change
from obewatch.engine.engine import Engine
from obewatch.inputs.miniseed import CorruptRecord, NotWaveform, decode
from obewatch.monitor.alarms import Alarms
from obewatch.monitor.clock import Clock
from obewatch.store.journal import Journal, JournalRecord

MAX_COMPLAINTS = 200

log = logging.getLogger(__name__)


class Intake:
    def __init__(
        self,
        engine: Engine,
        journal: Journal,
        clock: Clock,
        alarms: Alarms,
        on_changes: Callable[[list[Change]], None],
    ) -> None:
        self.counts: Counter[tuple[str, str]] = Counter()  # by source and outcome
        self.arrived_s: float | None = None  # of the record that is being judged
        self._engine, self._journal, self._clock = engine, journal, clock
        self._alarms, self._on_changes = alarms, on_changes
        self._complaints: set[tuple[str, ...]] = set()

    def take(self, source: str, record: bytes) -> Packet | None:
        arrived_s = time.perf_counter()
        try:
            packet = decode(record)
        except CorruptRecord as error:
            self._skip(source, "corrupt", "", f"a corrupt record ({error})")
            return None
        except NotWaveform:
            self.counts[source, "not_waveform"] += 1
            return None
        if not self._engine.knows(name := packet.channel):
            self._skip(source, "unknown_channel", name, f"{name}, which has no calibration")
            return None
        self.arrived_s = arrived_s
        self._feed(packet, self._clock.now_s())
        self.arrived_s = None
        self._journal.add(JournalRecord(packet.start_ns, packet.end_ns, record))
        self.counts[source, "accepted"] += 1
        return packet

    async def replay(self, entries: list[JournalRecord]) -> None:
        """Bring a new engine to where the last one was."""
        for count, entry in enumerate(entries):
            if self._engine.knows((packet := decode(entry.record)).channel):
                self._feed(packet, 0.0)
            if count % 100 == 0:
                await asyncio.sleep(0)
        for sensor in self._engine.sensors.values():
            for channel in sensor.channels.values():
                channel.faults.recent.clear()  # they have had their alarms

    def _feed(self, packet: Packet, now_s: float) -> None:
        try:
            changes = self._engine.feed(packet, now_s)
        except Exception as error:
            # Dying would be no cure: the journal would bring the same packet back at each start.
            if self._is_new("engine", packet.channel):
                log.exception("the engine failed on a packet of %s", packet.channel)
            text = f"The engine failed on a packet ({type(error).__name__}); see the log"
            if not self._alarms.get("self_test", "engine"):
                self._alarms.notify("self_test", "engine", text)
            changes = self._engine.take_changes()
        if changes:
            self._on_changes(changes)

    def _skip(self, source: str, outcome: str, subject: str, what: str) -> None:
        self.counts[source, outcome] += 1
        if self._is_new(source, outcome, subject):
            log.warning("source %s: skipping %s; more like it are only counted", source, what)

    def _is_new(self, *complaint: str) -> bool:
        new = complaint not in self._complaints and len(self._complaints) < MAX_COMPLAINTS
        if new:
            self._complaints.add(complaint)
        return new
