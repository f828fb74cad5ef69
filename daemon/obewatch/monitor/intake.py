"""The SeedLink clients' records: each is decoded, judged, and only then journalled."""

import asyncio
import logging
import time
from collections import Counter
from functools import partial

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.packet import Packet
from obewatch.core.settings.connections import Source
from obewatch.core.text import cause_of, one_line
from obewatch.engine.engine import Engine
from obewatch.inputs.miniseed import CorruptRecord, NotWaveform, claimed_channel, decode
from obewatch.inputs.seedlink.client import SeedLinkClient
from obewatch.monitor.alarms import Alarms
from obewatch.monitor.checkpoint import Checkpoint
from obewatch.monitor.clock import Clock
from obewatch.monitor.event_log import EventLog
from obewatch.monitor.maintenance import Maintenance
from obewatch.store.folder import Stores
from obewatch.store.journal import JournalRecord

MAX_LOGGED = 200  # different complaints about records

log = logging.getLogger(__name__)


class Intake:
    def __init__(
        self,
        engine: Engine,
        events: EventLog,
        alarms: Alarms,
        stores: Stores,
        clock: Clock,
        maintenance: Maintenance,
    ) -> None:
        self.counts: Counter[tuple[str, str]] = Counter()  # by source and outcome
        self.arrived_s: float | None = None  # when the record that is being judged arrived
        self._clients = {s.name: self._client_for(s, engine) for s in engine.config.sources}
        self.clients = list(self._clients.values())
        self.checkpoint = Checkpoint(engine, events, stores, self.clients)
        stores.journal.before_batch = self.checkpoint.save
        self._engine, self._events, self._alarms = engine, events, alarms
        self._journal, self._clock, self._maintenance = stores.journal, clock, maintenance
        self._complaints: set[tuple[str, ...]] = set()

    def _client_for(self, source: Source, engine: Engine) -> SeedLinkClient:
        sensor_ids = [sensor.id for sensor in engine.config.sensors_on(source)]
        return SeedLinkClient(
            source,
            sensor_ids,
            partial(self.take, source.name),
            ends_ns=engine.ends_ns,
            channels=[name for each in sensor_ids for name in engine.sensors[each].calibration],
            stale_after_s=engine.config.health.stale_after_s,
        )

    def refusals(self) -> dict[str, str]:
        """Why a sensor's data are not getting in, for each sensor that has such a reason."""
        return {s: why for each in self.clients for s, why in each.refusals.by_sensor().items()}

    def take(self, source: str, record: bytes) -> Packet | None:
        arrived_s = time.perf_counter()
        try:
            packet = decode(record)
        except CorruptRecord as error:
            reason = f"a corrupt record ({cause_of(error)})"
            self._skip(source, "corrupt", claimed_channel(record), reason)
            return None
        except NotWaveform:
            self.counts[source, "not_waveform"] += 1  # logs are routine, so this is not logged
            self._clients[source].refusals.note_empty_record(claimed_channel(record))
            return None
        if not self._engine.knows(name := packet.channel):
            self._skip(source, "unknown_channel", name, f"{name}, which has no calibration")
            return None
        self.arrived_s = arrived_s
        stray = self._maintenance.is_stray(packet)
        self._feed(packet, self._clock.now_s(), stray=stray)
        self.arrived_s = None
        if not stray:
            self._journal.add(JournalRecord(packet.start_ns, packet.end_ns, record))
        self.counts[source, "accepted"] += 1
        return packet

    async def replay(self, entries: list[JournalRecord]) -> None:
        """Bring a new engine to where the last one was."""
        for count, entry in enumerate(entries):
            if self._engine.knows((packet := decode(entry.record)).channel):
                self._maintenance.cover(packet)
                self._feed(packet, 0.0)
            if count % 100 == 0:
                await asyncio.sleep(0)
        self._events.apply(self._engine.end_replay(0.0))
        for sensor in self._engine.sensors.values():
            for channel in sensor.channels.values():
                channel.faults.recent.clear()  # the last process raised these alarms

    def _feed(self, packet: Packet, now_s: float, *, stray: bool = False) -> None:
        try:
            changes = self._engine.feed(packet, now_s, only_show=stray)
        except Exception as error:
            # A restart would not help: the journal would replay the same packet at each start.
            if self._is_new("engine", packet.channel):
                log.exception("the engine failed on a packet of %s", packet.channel)
            text = f"The engine failed on a packet ({type(error).__name__}); see the log"
            if not self._alarms.get(AlarmKind.SELF_TEST, "engine"):
                self._alarms.notify(AlarmKind.SELF_TEST, "engine", text)
            changes = self._engine.take_changes()
        if changes:
            self._events.apply(changes)
            for client in self.clients:  # or a backlog would keep the news from the outputs
                client.yield_soon()

    def _skip(self, source: str, outcome: str, channel: str | None, what: str) -> None:
        self.counts[source, outcome] += 1
        self._clients[source].refusals.note_record(channel, what)
        if self._is_new(source, outcome, what if outcome == "unknown_channel" else ""):
            what = one_line(what)
            log.warning("source %s: skipping %s; more like it are only counted", source, what)

    def _is_new(self, *complaint: str) -> bool:
        new = complaint not in self._complaints and len(self._complaints) < MAX_LOGGED
        if new:
            self._complaints.add(complaint)
        return new
