"""The site's state, as one object. Outputs read it, and hear of its changes from the dispatcher."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from functools import partial

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.calibration import Calibration
from obewatch.core.messages import Action, Alarm, Obe, Origin
from obewatch.core.settings.site import Config
from obewatch.engine.engine import Engine
from obewatch.monitor import recovery
from obewatch.monitor.alarms import Alarms, Refused
from obewatch.monitor.archivist import Archivist
from obewatch.monitor.clock import Clock
from obewatch.monitor.dispatcher import Dispatcher
from obewatch.monitor.documents import Documents
from obewatch.monitor.event_log import EventLog
from obewatch.monitor.health import HealthMonitor
from obewatch.monitor.intake import Intake
from obewatch.monitor.maintenance import Maintenance
from obewatch.monitor.obe_state import derive_obe
from obewatch.monitor.reviser import Reviser
from obewatch.monitor.selftest import SelfTester
from obewatch.monitor.windows import SlidingWindows
from obewatch.store.folder import Stores

STALLED_S = 5.0  # without a tick
COMMIT_WAIT_S = 5.0  # for an operator's action to reach the disk
STALLED = "The engine is making no progress"
_SENT_ON_CHANGE = ("state", "event_id", "exceeded_at", "blind")

Job = Callable[[], Awaitable[object]]


class Monitor:
    """Each part is given only parts that were made before it. Use it from the event loop only."""

    def __init__(
        self, config: Config, calibration: Mapping[str, Calibration], stores: Stores, *, drill: bool
    ) -> None:
        self.config, self.stores = config, stores
        self.origin = origin = Origin(
            site=config.site.name, instance=config.site.instance, drill=drill
        )
        self.ready = asyncio.Event()
        self.clock, self.uptime, self.dispatcher = Clock(), recovery.Uptime(stores), Dispatcher()
        self.engine = engine = Engine(config, calibration, 0.0)
        self.alarms = alarms = Alarms(origin, self._alarm_changed)
        self.events = events = EventLog(engine, alarms, self.clock, self._update_obe)
        self.documents = Documents(origin, engine, events, alarms, stores, self.dispatcher)
        self.maintenance = Maintenance(engine, alarms, stores, self.clock)
        self.intake = Intake(engine, events, alarms, stores, self.clock, self.maintenance)
        self.windows = SlidingWindows(origin, engine, events, self.dispatcher)
        self.self_tester = SelfTester(alarms, self.dispatcher)
        self.archivist = Archivist(engine, events, self.documents, alarms, stores, self.self_tester)
        self.reviser = Reviser(engine, events, stores)
        self.health = HealthMonitor(origin, engine, alarms, stores, self.dispatcher)
        self.health.refusals = self.intake.refusals
        for client in self.intake.clients:
            self.health.links[AlarmKind.SOURCE_DOWN, client.source.name] = client
        self._obe = derive_obe(origin, alarms, {}, config.obe.decision_deadline_h)

    def essential_jobs(self) -> dict[str, Job]:
        """The verdict depends on these, so the daemon stops if one fails."""
        return {
            "the ledger": self.stores.ledger.run,
            "the journal": self.stores.journal.run,
            "the event log": self.documents.run,
        }

    def background_jobs(self) -> dict[str, Job]:
        """Each of these can fail alone, and is started again."""
        return {
            "the sliding windows": self.windows.run,
            "revision": self.reviser.run,
            "the self-test": self.self_tester.run,
            "the archive": self.archivist.archive,
            "reporting": self.archivist.report,
            "retention": self.archivist.apply_retention,
            "the disk check": self.health.check_disk_space,
            "the memory check": self.health.check_memory,
            "recovery": partial(recovery.retry, self),
        }

    def tick(self) -> None:
        """Check for timeouts, silent sensors and lost links. Call it every TICK_S."""
        if (elapsed_s := self.clock.tick()) > max(self.config.health.stale_after_s, STALLED_S):
            self.health.report_downtime(elapsed_s, "was frozen")
        now_s = self.clock.now_s()
        self.maintenance.expire()
        self.events.apply(self.engine.tick(now_s))
        self.health.check(now_s, self.archivist.error)
        self.uptime.beat()

    @property
    def obe(self) -> Obe:
        """Until the engine is running, the site is blind."""
        if self.ready.is_set():
            return self._obe
        state = "blind" if self._obe.state in ("normal", "pending") else self._obe.state
        return self._obe.model_copy(update={"state": state, "blind": True})

    def alive(self) -> bool:
        """Whether the engine is making progress."""
        return not self.ready.is_set() or self.clock.since_tick_s() < STALLED_S

    def not_ready(self) -> list[str]:
        """Why an earthquake could not be judged and announced now. Empty when it could."""
        if not self.ready.is_set():
            return ["Starting"]
        if not self.alive():
            return [STALLED]
        alarms = self.alarms.active(AlarmKind.BLIND) + self.alarms.active(AlarmKind.SELF_TEST)
        reasons = [alarm.text for alarm in alarms]
        return reasons or ([] if self.health.enough_voters_heard() else ["Waiting for data"])

    async def act(self, action: Action, minutes: float | None = None) -> list[Alarm]:
        """The alarms that changed, once that is on disk if the disk allows. Raises Refused."""
        act = self._bypass if action.action in ("bypass", "unbypass") else self.alarms.act
        changed, ledger = act(action, minutes), self.stores.ledger
        ledger.add_action(action)
        await asyncio.wait([asyncio.create_task(ledger.flush())], timeout=COMMIT_WAIT_S)
        return changed

    def announce(self, alarm: Alarm) -> None:
        """Tell the outputs of an alarm, and first of the OBE state if the alarm changes that."""
        if alarm.severity == "critical":
            self._update_obe()
        self.dispatcher.send(alarm)

    def _bypass(self, action: Action, minutes: float | None) -> list[Alarm]:
        """The blind alarm is among those returned if this raised it."""
        if not self.ready.is_set():
            raise Refused("the daemon is still starting; try again in a moment")
        was_blind = self.alarms.active(AlarmKind.BLIND)
        changed = self.maintenance.act(action, minutes)
        self.health.check_sensors(self.clock.now_s())
        return changed + ([] if was_blind else self.alarms.active(AlarmKind.BLIND))

    def _alarm_changed(self, alarm: Alarm) -> None:
        self.announce(alarm)
        self.stores.ledger.add_alarm_change(alarm)

    def _update_obe(self) -> None:
        deadline_h = self.config.obe.decision_deadline_h
        obe = derive_obe(self.origin, self.alarms, self.events.open_events, deadline_h)
        if any(getattr(obe, name) != getattr(self._obe, name) for name in _SENT_ON_CHANGE):
            self._obe = obe
            self.dispatcher.send(obe)
