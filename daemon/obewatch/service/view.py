"""The daemon as the HTTP side sees it."""

import asyncio
from collections.abc import Iterator
from pathlib import Path

from obewatch.core.messages import Action, Alarm, EventDocument, Health, Live, Obe, SelfTest, Traces
from obewatch.core.times import now
from obewatch.engine import window
from obewatch.engine.event.document import describe
from obewatch.engine.event.event import Event
from obewatch.outputs.metrics import Scrape, render
from obewatch.service.daemon import Daemon
from obewatch.store.archive import files_of

ALIVE_S = 5.0


class View:
    def __init__(self, daemon: Daemon) -> None:
        self.config, self.origin = daemon.config, daemon.origin
        self.listeners = daemon.board.listeners
        self._daemon = daemon

    def alive(self) -> bool:
        return not self._daemon.ready.is_set() or self._daemon.clock.since_tick_s() < ALIVE_S

    def not_ready(self) -> list[str]:
        if not self._daemon.ready.is_set():
            return ["Starting"]
        if not self.alive():
            return ["The engine is making no progress"]
        alarms = self._daemon.alarms
        reasons = [alarm.text for alarm in alarms.active("blind") + alarms.active("self_test")]
        return reasons or ([] if self._daemon.watch.heard_enough() else ["Waiting for data"])

    def obe(self) -> Obe:
        obe = self._daemon.board.obe
        if self._daemon.ready.is_set():
            return obe
        state = "blind" if obe.state in ("normal", "pending") else obe.state
        return obe.model_copy(update={"state": state, "blind": True})

    def health(self) -> Health:
        return self._daemon.watch.health()

    def self_test(self) -> SelfTest | None:
        return self._daemon.tester.result

    def list_alarms(self) -> list[Alarm]:
        return self._daemon.alarms.all()

    def live(self, sensor: str) -> Live | None:
        found = self._daemon.engine.sensors.get(sensor)
        return window.live(found, self.origin, now(), with_spectra=True) if found else None

    def traces(self, sensor: str, points: int) -> Traces | None:
        found = self._daemon.engine.sensors.get(sensor)
        return window.traces(found, self.origin, now(), points) if found else None

    async def open_event(self, sensor: str | None = None) -> EventDocument | None:
        if (event := self._open_event()) is None:
            return None
        snapshot = self._daemon.engine.snapshot(event)
        return self._stamped(await asyncio.to_thread(describe, snapshot, [sensor or ""]))

    async def events(self, limit: int, before: str | None = None) -> list[EventDocument]:
        outlines = self._daemon.book.outlines
        names = sorted(outlines, key=lambda name: outlines[name].trigger_ns, reverse=True)
        if before is not None:
            names = names[names.index(before) + 1 :] if before in names else []
        return [found for name in names[:limit] if (found := await self.event(name))]

    async def event(self, event_id: str) -> EventDocument | None:
        return await self._daemon.book.newest(event_id)

    async def revisions(self, event_id: str) -> list[EventDocument]:
        return await self._daemon.ledger.revisions(event_id)

    def event_files(self, event_id: str) -> dict[str, Path]:
        known = event_id in self._daemon.book.outlines
        return files_of(self._daemon.archivist.folder(event_id)) if known else {}

    async def actions(self, limit: int) -> list[Action]:
        return await self._daemon.ledger.actions(limit)

    async def act(self, action: Action, minutes: float | None = None) -> list[Alarm]:
        changed = self._daemon.alarms.act(action, minutes)
        self._daemon.ledger.add_action(action)
        await asyncio.wait([asyncio.create_task(self._daemon.ledger.flush())], timeout=ALIVE_S)
        return changed

    async def metrics(self) -> bytes:
        daemon, windows = self._daemon, []
        for sensor in daemon.engine.sensors.values():
            if message := window.live(sensor, self.origin, now(), with_spectra=False):
                windows.append(message)
            await asyncio.sleep(0)
        event = await self.open_event() or daemon.book.latest
        reading = Scrape(
            obe=self.obe(),
            event=event,
            windows=windows,
            health=self.health(),
            alarms=self.list_alarms(),
            self_test=self.self_test(),
            figures=list(self._figures()),
            latency=daemon.latency,
        )
        return await asyncio.to_thread(render, reading)

    def _open_event(self) -> Event | None:
        events = [e for e in self._daemon.engine.open_events if e.id and not e.revising]
        return max(events, key=lambda event: event.trigger_ns, default=None)

    def _stamped(self, document: EventDocument) -> EventDocument:
        outline = self._daemon.book.outlines.get(document.event_id)
        revision = outline.revision if outline else 1
        return document.model_copy(update={**self.origin, "revision": revision})

    def _figures(self) -> Iterator[tuple[str, tuple[str, ...], float]]:
        daemon = self._daemon
        yield "blind_seconds_total", (), daemon.watch.blind_s
        yield "storage_ok", (), not daemon.alarms.active("storage")
        for verdict in ("exceeded", "not_exceeded", "indeterminate"):
            events = daemon.book.outlines.values()
            yield "events", (verdict,), sum(e.verdict == verdict and not e.merged for e in events)
        for client in daemon.clients:
            source = (client.source.name,)
            yield "source_connected", source, client.connected
            yield "source_connections_total", source, client.connections
            for outcome in ("accepted", "corrupt", "not_waveform", "unknown_channel"):
                count = daemon.intake.counts[client.source.name, outcome]
                count += client.corrupt_frames if outcome == "corrupt" else 0
                yield "records_total", (*source, outcome), count
        for sensor in daemon.engine.sensors.values():
            for name, channel in sensor.channels.items():
                for kind in ("gaps", "overlaps", "duplicates"):
                    yield f"{kind}_total", (sensor.id, name), channel.counts[kind]
        if publisher := daemon.publisher:
            yield "mqtt_connected", (), publisher.connected
            yield "mqtt_connections_total", (), publisher.connections
        for route, depth in daemon.outbox.depths().items():
            yield "outbox_messages", (route,), depth
            yield "outbox_dropped_total", (route,), daemon.outbox.dropped[route]
