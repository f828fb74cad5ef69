"""A drill: the site's own settings, broker and pagers, in an instance that shares nothing else."""

import asyncio
import json
import shutil
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from obewatch.core.messages import Alarm, EventDocument, Obe
from obewatch.core.settings.connections import Http
from obewatch.core.settings.site import Config
from obewatch.monitor.alarms import LATCHING
from obewatch.rehearsal.runner import Stage, Track
from obewatch.service.daemon import Daemon
from obewatch.store.folder import EVENTS

PAGES_S = 30  # for the last pages to go out
REPORT_S = 120


@dataclass
class DrillResult:
    events: list[EventDocument] = field(default_factory=list)
    steps: dict[str, float] = field(default_factory=dict)  # when each first happened
    missed: list[str] = field(default_factory=list)
    failed: bool = False  # a way out that the site file lists did not work

    def note(self, step: str, time_s: float | None = None) -> None:
        self.steps.setdefault(step, time_s or time.time())


@dataclass(frozen=True)
class Drill:
    config: Config
    tracks: Mapping[str, Track]
    speed: float
    listen: str
    wait_s: float  # for an acknowledgement
    out: Path | None
    say: Callable[[str], None]

    async def run(self, outcome: DrillResult) -> None:
        """The outcome is filled in as it goes, so that an interrupted drill has one too."""
        stage = Stage(self.tracks, self.speed, self.config.events.post_event_s + 2)
        with tempfile.TemporaryDirectory(prefix="obewatch-drill-") as name:
            folder = Path(name)
            site = self.config.site.model_copy(update={"data_dir": folder})
            update = {"site": site, "http": Http(listen=self.listen)}
            async with stage.daemon(self.config.model_copy(update=update), drill=True) as running:
                daemon, address = running.daemon, f"{self.listen.rpartition(':')[0]}:{running.port}"
                self.say(f"Dashboard: http://{address}/#token={running.token}")
                self.say(f"To acknowledge: obewatch ack --config {_site_file(folder, address)}")
                _follow(daemon, stage, outcome)
                playing = asyncio.create_task(stage.play())
                try:
                    await self._conduct(daemon, stage, outcome)
                finally:
                    await daemon.pager.finish(PAGES_S)
                    playing.cancel()
                    outcome.missed = _missed(daemon, outcome)
                    outcome.failed = bool(_failures(daemon))
                if self.out:
                    await _until(lambda: not _jobs(daemon), REPORT_S)
                    with suppress(FileNotFoundError):
                        shutil.copytree(folder / EVENTS, self.out, dirs_exist_ok=True)

    async def _conduct(self, daemon: Daemon, stage: Stage, outcome: DrillResult) -> None:
        await stage.over.wait()
        await asyncio.sleep(0.5)  # the last packets are on their way
        await _until(lambda: not daemon.engine.open_events and not daemon.book.waiting)

        def unanswered() -> bool:
            alarms = (alarm for kind in LATCHING for alarm in daemon.alarms.active(kind))
            return any("unacknowledged" in alarm.state for alarm in alarms)

        if unanswered() and self.wait_s:
            self.say(f"Waiting up to {self.wait_s / 60:g} min for an acknowledgement")
            await _until(lambda: not unanswered(), self.wait_s)


def _site_file(folder: Path, address: str) -> Path:
    """Enough of one for the operators' commands to find this instance."""
    path = folder / "drill.toml"
    path.write_text(
        '[site]\nname = "DRILL"\ndata_dir = "."\n[obe]\ndesign_pga_g = 0.1\n'
        f"[http]\nlisten = {json.dumps(address)}\n"
    )
    return path


def _follow(daemon: Daemon, stage: Stage, outcome: DrillResult) -> None:
    def hear(news: object) -> None:
        if isinstance(news, EventDocument):
            for step, moment in (("trigger", news.triggered_at), ("proof", news.exceeded_at)):
                if moment:
                    outcome.note(step, stage.played_at_s(moment.timestamp()))
            if not news.open:
                outcome.events.append(news)
                outcome.note(f"event closed as {news.verdict}")
        elif isinstance(news, Alarm) and news.kind in LATCHING:
            outcome.note("alarm")
            if news.last_action:
                outcome.note(f"acknowledgement by {news.last_action.by}")

    def published(obe: Obe) -> None:
        if obe.state in ("exceeded", "indeterminate"):
            outcome.note("publication")

    def paged(route: str, alarm: Alarm) -> None:
        if alarm.kind in LATCHING:
            outcome.note(f"page by {route}")

    daemon.board.listeners.append(hear)
    daemon.pager.delivered.append(paged)
    if daemon.publisher:
        daemon.publisher.published.append(published)


def _failures(daemon: Daemon) -> list[str]:
    texts = [alarm.text for alarm in daemon.alarms.active("paging_failed")]
    trouble = daemon.publisher.trouble if daemon.publisher else None
    return [*texts, trouble] if trouble else texts


def _missed(daemon: Daemon, outcome: DrillResult) -> list[str]:
    if "trigger" not in outcome.steps:
        return ["The shaking never reached the trigger level"]
    missed = _failures(daemon)
    if "alarm" in outcome.steps:
        for step in ("publication", "page", "acknowledgement"):
            if not any(taken.startswith(step) for taken in outcome.steps):
                missed.append(f"There was no {step}")
    return missed


def _jobs(daemon: Daemon) -> int:
    return sum(daemon.outbox.depths().get(route, 0) for route in ("archive", "report"))


async def _until(condition: Callable[[], bool], limit_s: float | None = None) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(limit_s):
            while not condition():
                await asyncio.sleep(0.05)
