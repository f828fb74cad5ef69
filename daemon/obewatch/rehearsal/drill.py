"""A drill: the site's own settings, broker and pagers, in an instance that shares nothing else."""

import asyncio
import json
import shutil
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.messages import Alarm, EventDocument
from obewatch.core.settings.connections import Modbus
from obewatch.core.settings.site import Config
from obewatch.monitor.dispatcher import Delivered, News
from obewatch.monitor.monitor import Monitor
from obewatch.outputs.modbus.server import ModbusServer
from obewatch.outputs.paging.pager import Pager
from obewatch.outputs.web.server import WebServer
from obewatch.rehearsal.runner import ChannelMotion, DrillRunner
from obewatch.store.folder import ARCHIVE_ROUTE, EVENTS, REPORT_ROUTE

PAGES_S = 30  # how long to wait for the last pages to go out
REPORT_S = 120


@dataclass
class DrillResult:
    events: list[EventDocument] = field(default_factory=list)
    steps: dict[str, float] = field(default_factory=dict)  # the time at which each first happened
    missed: list[str] = field(default_factory=list)
    failed: bool = False  # the broker or a paging route did not work

    def note(self, step: str, time_s: float | None = None) -> None:
        self.steps.setdefault(step, time_s or time.time())


@dataclass(frozen=True)
class Drill:
    config: Config
    motions: Mapping[str, ChannelMotion]
    speed: float
    listen: str
    wait_s: float  # how long to wait for an acknowledgement
    out: Path | None
    say: Callable[[str], None]
    modbus_listen: str | None = None

    async def run(self, outcome: DrillResult) -> None:
        """Fill in the outcome step by step, so that an interrupted drill still has one."""
        runner = DrillRunner(self.motions, self.speed, self.config.events.post_event_s + 2)
        with tempfile.TemporaryDirectory(prefix="obewatch-drill-") as name:
            folder = Path(name)
            site = self.config.site.model_copy(update={"data_dir": folder})
            # Operators keep their own tokens, but the shared one is printed, so it is a new one.
            http = self.config.http.model_copy(
                update={"listen": self.listen, "token_file": None, "token_env": None}
            )
            # A control system cannot tell a drill from an earthquake, so a drill serves Modbus
            # only if it is asked to, and on an address of its own.
            modbus = Modbus(listen=self.modbus_listen) if self.modbus_listen else None
            update = {"site": site, "http": http, "modbus": modbus}
            async with runner.daemon(self.config.model_copy(update=update), drill=True) as daemon:
                monitor, web = daemon.monitor, daemon.output(WebServer)
                self.say(f"Dashboard: {web.url}#token={web.token}")
                if modbus:
                    self.say(f"Modbus TCP: {daemon.output(ModbusServer).address}")
                site_file = _site_file(folder, web.address, http.cert_file)
                self.say(f"To acknowledge: obewatch ack --config {site_file}")
                monitor.dispatcher.add(partial(_note_step, runner, outcome))
                playing = asyncio.create_task(runner.play())
                try:
                    await self._wait_for_end(monitor, runner)
                finally:
                    await daemon.output(Pager).finish(PAGES_S)
                    playing.cancel()
                    outcome.missed = _missed(monitor, outcome)
                    outcome.failed = bool(_failures(monitor))
                if self.out:
                    depths, routes = monitor.stores.outbox.depths, (ARCHIVE_ROUTE, REPORT_ROUTE)
                    await _until(lambda: not any(map(depths().get, routes)), REPORT_S)
                    with suppress(FileNotFoundError):
                        shutil.copytree(folder / EVENTS, self.out, dirs_exist_ok=True)

    async def _wait_for_end(self, monitor: Monitor, runner: DrillRunner) -> None:
        await runner.finished.wait()
        await asyncio.sleep(0.5)  # the last packets are on their way
        await _until(lambda: not monitor.engine.open_events and not monitor.events.unwritten)

        def unanswered() -> bool:
            return any("unacknowledged" in alarm.state for alarm in monitor.alarms.verdicts())

        if unanswered() and self.wait_s:
            self.say(f"Waiting up to {self.wait_s / 60:g} min for an acknowledgement")
            await _until(lambda: not unanswered(), self.wait_s)


def _site_file(folder: Path, address: str, cert_file: Path | None) -> Path:
    """Write the smallest site file with which `obewatch ack` can reach this instance."""
    path = folder / "drill.toml"
    tls = f"tls = true\ncert_file = {json.dumps(str(cert_file), ensure_ascii=False)}\n"
    path.write_text(
        '[site]\nname = "DRILL"\ndata_dir = "."\n[obe]\ndesign_pga_g = 0.1\n'
        f"[http]\nlisten = {json.dumps(address)}\n{tls if cert_file else ''}",
        encoding="utf-8",
    )
    return path


def _note_step(runner: DrillRunner, outcome: DrillResult, news: News) -> None:
    if isinstance(news, EventDocument):
        for step, moment in (("trigger", news.triggered_at), ("proof", news.exceeded_at)):
            if moment:
                outcome.note(step, runner.played_at_s(moment.timestamp()))
        if not news.open:
            outcome.events.append(news)
            outcome.note(f"event closed as {news.verdict}")
    elif isinstance(news, Alarm) and news.kind.latches:
        outcome.note(_named("alarm", news))
        if news.last_action:
            outcome.note(f"acknowledgement by {news.last_action.by}")
    elif isinstance(news, Delivered):
        if isinstance(news.message, Alarm) and news.message.kind.latches:
            outcome.note(_named(f"page by {news.route}", news.message))
        elif news.message.state in ("exceeded", "indeterminate"):
            outcome.note("publication")


def _named(step: str, alarm: Alarm) -> str:
    """The SSE's steps must not pass for the OBE's."""
    return f"SSE {step}" if alarm.kind == AlarmKind.SSE_EXCEEDED else step


def _failures(monitor: Monitor) -> list[str]:
    texts = [alarm.text for alarm in monitor.alarms.active(AlarmKind.PAGING_FAILED)]
    broker = monitor.health.links.get((AlarmKind.BROKER_DOWN, None))
    return [*texts, broker.trouble] if broker and broker.trouble else texts


def _missed(monitor: Monitor, outcome: DrillResult) -> list[str]:
    if "trigger" not in outcome.steps:
        return ["The shaking never reached the trigger level"]
    missed = _failures(monitor)
    if "alarm" in outcome.steps:
        for step in ("publication", "page", "acknowledgement"):
            if not any(taken.startswith(step) for taken in outcome.steps):
                missed.append(f"There was no {step}")
    return missed


async def _until(condition: Callable[[], bool], limit_s: float | None = None) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(limit_s):
            while not condition():
                await asyncio.sleep(0.05)
