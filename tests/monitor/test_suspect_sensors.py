"""What operators and engineers are told about a sensor that the cross-checks doubt."""

import json

import numpy as np
import pytest

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.monitor.alarms import Alarms
from obewatch.monitor.clock import Clock
from obewatch.monitor.event_log import EventLog
from obewatch.outputs.report.page import report_html
from obewatch.store.archive import MANIFEST, analyze_archive
from tests.outputs.report.rig import archive
from tests.support import plant
from tests.support.plant import FREE, WEST, still
from tests.support.rig import settings


def noisy_axis():
    return plant.added(still(), np.random.default_rng(0).normal(0, 0.3, 2000), (1, 0, 0), 30)


def announced(rig, present_fault=None):
    alarms = Alarms({"site": "plant", "instance": "a", "drill": False}, lambda _: None)
    alarms.set(AlarmKind.SENSOR_FAULT, FREE, present_fault)
    EventLog(rig.engine, alarms, Clock(), lambda: None).apply(rig.changes)
    return alarms


def test_a_fault_at_a_still_site_raises_a_sensor_fault_and_no_verdict():
    (alarm,) = announced(plant.live({FREE: noisy_axis(), WEST: still()})).all()
    assert (alarm.id, alarm.state) == (f"sensor_fault:{FREE}", "returned")
    assert "HNE moved alone" in alarm.text
    assert f"still at {WEST}" in alarm.text


def test_an_unplugged_voter_is_named_in_both_alarms_and_a_present_fault_stays():
    rig = plant.live({FREE: still(), WEST: plant.strong()})
    undecided, fault = announced(rig, f"{FREE}: HNZ: the resting level drifts").all()
    assert f"{FREE}: It stayed far quieter" in undecided.text
    assert fault.active
    assert "drifts. In event plant-" in fault.text
    assert "far quieter" in fault.text


@pytest.fixture
def folder(tmp_path):
    motions_g = {FREE: noisy_axis(), WEST: still()}
    archive(tmp_path, plant.packets_of(motions_g), settings(plant.listed(motions_g)))
    return tmp_path


def test_the_folder_agrees_with_the_daemon_and_its_report_shows_what_was_recorded(folder):
    evidence, stored = analyze_archive(folder), json.loads((folder / "event.json").read_text())
    assert (evidence.document.verdict, evidence.document.reasons) == (
        "not_exceeded",
        stored["reasons"],
    )
    page = report_html(evidence)
    assert f"<b>Suspect:</b> {FREE}" in page
    assert "the verdict would be exceeded" in page
    assert f"<b>{evidence.document.sensors[0].as_recorded.components[0].pga_g:#.3g}</b>" in page


def test_a_folder_from_before_the_cross_checks_is_judged_without_them(folder):
    manifest = json.loads((folder / MANIFEST).read_text())
    del manifest["replica"]["cross_checked"]
    (folder / MANIFEST).write_text(json.dumps(manifest))
    assert analyze_archive(folder).document.verdict == "exceeded"
    assert (
        analyze_archive(folder, settings(plant.listed([FREE, WEST]))).document.verdict
        == "not_exceeded"
    )
