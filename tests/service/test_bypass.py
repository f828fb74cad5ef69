"""Bypasses on the real daemon. The records are of 2025, so a sensor's clock is far from ours."""

import asyncio
import json
import shutil
import sqlite3
import time
from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import pytest

from obewatch.core.clock import now
from obewatch.core.messages import Action
from obewatch.core.units import NS
from obewatch.groundmotion.synthetic import COUNTS_PER_G, SENSOR
from obewatch.monitor import reviser
from obewatch.monitor.alarms import Refused
from tests.support import quakes
from tests.support.needs import PATIENCE_S, ROOT, obewatch, wait_for
from tests.support.quakes import quiet, strong, weak
from tests.support.site import records_of

OTHER = "XX.OTHER..HN"
REASON = "tilt <test> 시험"


def api(site, route):
    return json.loads(site.get(f"/api/v1/{route}")[1])


def active(site):
    return {alarm["id"] for alarm in api(site, "alarms") if alarm["active"]}


def command(site, *arguments):
    return obewatch("bypass", *arguments, "--config", site.file, "--by", "Kim")


def test_a_test_never_latches_and_the_next_earthquake_does(site, heard):
    site.start().wait_for_records(site.feed.send(quiet(40)))
    answer = command(site, SENSOR, "--minutes", "30", "--reason", REASON)
    assert REASON in answer.stdout
    assert f"could not be judged. Bypassed: {SENSOR}" in answer.stdout
    heard.wait("obe", state="blind")
    heard.wait("alarm", kind="sensor_bypassed", active=True)

    spiked = quakes.changed(strong(40), lambda time_s: 0.8 * (abs(time_s - 100) < 0.001))
    site.wait_for_records(120 + site.feed.send(spiked))
    live = api(site, f"live/{SENSOR}")
    assert live["bypassed"]
    assert live["end"] > "2025-01-01T00:02:3"
    (health,) = wait_for(lambda: [s for s in api(site, "health")["sensors"] if s["problems"][1:]])
    assert (health["usable"], health["bypass"]["by"]) == (False, "Kim")
    assert site.metric("sensor_bypassed", sensor=SENSOR) == 1
    assert site.act("reset") == 409
    assert active(site) == {"blind", f"sensor_bypassed:{SENSOR}"}

    site.kill()
    site.start()
    assert active(site) == {"blind", f"sensor_bypassed:{SENSOR}"}
    wait_for(lambda: api(site, f"live/{SENSOR}")["end"] == live["end"], "the replay")
    assert "judged again" in command(site, SENSOR, "--undo").stdout
    site.feed.send(quiet(10, 160))
    wait_for(lambda: api(site, "obe")["state"] == "normal", "the sensor to be back")
    wait_for(lambda: not api(site, f"live/{SENSOR}")["bypassed"], "the stand-in to go")
    assert site.stop() == 0

    (site.data / "obewatch.db").rename(site.data / "lost.db")  # the journal knows of it too
    site.start().feed.send(strong(170))
    event = heard.wait("event", open=False)
    assert (event["verdict"], event["triggered_at"][:16]) == ("exceeded", "2025-01-01T00:03")
    assert {each["event_id"] for each in heard.all("event")} == {event["event_id"]}
    assert "sensor_fault" not in {alarm["kind"] for alarm in heard.all("alarm")}


def test_a_released_folder_takes_a_bypass_and_the_event_folder_keeps_it(new_site, tmp_path):
    site = new_site()
    shutil.copytree(ROOT / "tests/store/released/1", site.data)
    site.settings["sensors"].append({"id": OTHER, "counts_per_g": COUNTS_PER_G})
    site.start().wait_for_records(site.feed.send(quiet(20, 900) + quiet(20, 900, OTHER)))
    command(site, OTHER, "--minutes", "5", "--reason", REASON)
    assert [a["action"] for a in api(site, "actions")] == ["bypass", "ack"]
    with closing(sqlite3.connect(site.data / "obewatch.db")) as ledger:
        assert ledger.execute("SELECT sensor FROM bypasses").fetchall() == [(OTHER,)]

    site.feed.send(weak(920) + strong(920, OTHER))
    (manifest,) = wait_for(lambda: [*site.data.glob("events/*T0015*/manifest.json")], "the folder")
    site.stop()
    folder, report = manifest.parent, tmp_path / "report.html"
    assert (folder / f"{OTHER}E.mseed").exists()
    again = json.loads(obewatch("analyze", folder, "--json", "--report", report).stdout)
    stored = json.loads((folder / "event.json").read_text())
    assert again["verdict"] == stored["verdict"] == "not_exceeded"
    assert (again["reasons"], again["samples"]) == (stored["reasons"], stored["samples"])
    assert f"Bypassed for maintenance:</b> {OTHER}" in report.read_text()
    assert "Bypassed by Kim" in report.read_text()
    assert "tilt &lt;test&gt; 시험" in report.read_text()


class Bench:
    """Hands records straight to a daemon in this process."""

    def __init__(self, monitor):
        self.monitor, self.shift_ns = monitor, 0

    def take(self, packets):
        for record in records_of(
            [replace(p, start_ns=p.start_ns + self.shift_ns) for p in packets]
        ):
            self.monitor.intake.take("main", record)

    def set_clock(self, second):
        """Make this second of the records the present one."""
        self.shift_ns = int(time.time()) * NS - quakes.at(second)

    async def act(self, action, minutes=None, target=SENSOR):
        asked = Action(action=action, target=target, by="Kim", reason=REASON, time=now())
        return await self.monitor.act(asked, minutes)

    async def until(self, condition):
        async with asyncio.timeout(PATIENCE_S):
            while not condition():
                await asyncio.sleep(0.02)

    async def verdicts_from_the_journal(self):
        engine = self.monitor.engine
        entries = await self.monitor.stores.journal.records(0, 2**62)
        calibration = {name: sensor.calibration for name, sensor in engine.sensors.items()}
        found = reviser.judge(engine.config, calibration, entries, engine.bypasses())
        return [snapshot.verdict("rg1.166") for snapshot in found]


@pytest.fixture
async def bench(daemon, start):
    await start()
    return Bench(daemon.monitor)


async def test_a_bypass_runs_out_and_a_backlog_of_its_time_is_not_judged(bench, monkeypatch):
    bench.set_clock(10)
    bench.take(quiet(10))
    await bench.act("bypass", 1)
    await bench.act("bypass", 2)  # a renewal
    later = now() + timedelta(seconds=121)
    monkeypatch.setattr("obewatch.monitor.maintenance.now", lambda: later)
    await bench.until(lambda: not bench.monitor.maintenance.running())
    assert "ran out" in bench.monitor.alarms.get("sensor_bypassed", SENSOR).text
    bench.take(strong(10))
    assert not bench.monitor.engine.open_events
    assert await bench.verdicts_from_the_journal() == []
    bench.take(strong(130))
    assert bench.monitor.obe.state == "exceeded"


async def test_an_earthquake_from_before_the_bypass_is_judged_when_it_arrives_during_it(
    bench, monkeypatch
):
    bench.set_clock(600)
    bench.take(quiet(10))
    now_s = bench.monitor.clock.now_s
    with monkeypatch.context() as patch:  # the link has been down since
        patch.setattr(bench.monitor.clock, "now_s", lambda: now_s() + 590)
        await bench.act("bypass", 30)
    bench.take(strong(10))
    assert bench.monitor.obe.state == "exceeded"


@pytest.mark.parametrize("jump_s", [3600, -130, -20 * 365 * 86400])
async def test_a_clock_that_jumps_during_a_bypass_latches_nothing_and_hides_nothing(bench, jump_s):
    bench.set_clock(10)
    bench.take(quiet(140, -130))
    await bench.act("bypass", 120)
    bench.take(strong(10 + jump_s))
    assert bench.monitor.windows.live(SENSOR, with_spectra=False).bypassed
    await bench.act("unbypass")
    assert await bench.verdicts_from_the_journal() == []
    assert not bench.monitor.alarms.verdicts()
    bench.take(strong(3610))
    assert bench.monitor.obe.state == "exceeded"


async def test_a_sensor_that_is_bypassed_before_its_first_data_is_not_judged(bench):
    await bench.act("bypass", 5)
    bench.take(strong())
    assert not bench.monitor.alarms.verdicts()
    assert await bench.verdicts_from_the_journal() == []


async def test_what_cannot_be_done_is_refused_with_the_remedy(bench):
    for arguments, words in [
        (("bypass", 5, SENSOR + "E"), f"such as {SENSOR}"),
        (("bypass", 0), "more than 0"),
        (("bypass", 10081), "at most 10080"),
        (("unbypass",), "is not bypassed"),
    ]:
        with pytest.raises(Refused, match=words):
            await bench.act(*arguments)
    await bench.act("bypass", 5)
    with pytest.raises(Refused, match="cannot be shelved"):
        await bench.act("shelve", 5, f"sensor_bypassed:{SENSOR}")
    assert len(await bench.monitor.stores.ledger.actions(10)) == 1
