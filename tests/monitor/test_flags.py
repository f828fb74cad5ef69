"""A recorder's flags hold live, through a restart, and in the values as recorded."""

from dataclasses import replace

import pytest

from obewatch.engine.analysis import analyze
from obewatch.inputs.inventory import sensor_calibration
from obewatch.outputs.report.page import report_html
from obewatch.rehearsal.replay.repack import repack
from tests.monitor.rig import watching
from tests.support import quakes
from tests.support.quakes import at, in_order
from tests.support.rig import settings

EVENTS = {"pre_event_s": 10, "post_event_s": 10}


def flagged(quake, flag, from_s, to_s, channels):
    return [
        replace(p, **{flag: p.channel[-1] in channels and at(from_s) <= p.start_ns < at(to_s)})
        for p in in_order(quake(), 2)
    ]


def analyzed(packets):
    by_channel = {packet.channel: [] for packet in packets}
    for packet in packets:
        by_channel[packet.channel].append(packet)
    return analyze(by_channel, sensor_calibration(settings().sensors[0]))


async def through_a_restart(folder, packets, version):
    for part in (packets[:66], packets[66:]):  # at 44 s, in the event
        async with watching(folder, events=EVENTS) as watch:
            await watch.feed(part, records_of=lambda packet: repack([packet], version=version))
            documents = await (await watch.wait(3)).documents()
    return documents


@pytest.mark.parametrize(
    ("flag", "from_s", "to_s", "channels", "version"),
    [
        ("clipped", 34, 36, "Z", 2),
        ("clipped", 40, 42, "N", 3),
        ("clipped", 0, 120, "ENZ", 3),
        ("calibrating", 34, 36, "ENZ", 3),
        ("calibrating", 40, 42, "E", 2),
        ("calibrating", 0, 120, "Z", 2),
    ],
)
async def test_a_flag_prevents_an_all_clear(tmp_path, flag, from_s, to_s, channels, version):
    packets = flagged(quakes.weak, flag, from_s, to_s, channels)
    clean = analyzed(quakes.weak()).document.sensors[0].components
    (live,) = await through_a_restart(tmp_path, packets, version)
    for document in (live, analyzed(packets).document):
        (sensor,) = document.sensors
        assert document.verdict == "indeterminate"
        assert "".join(c.id[-1] for c in sensor.components if flag in c.faults) == channels
        if flag == "calibrating":
            assert document.verdict_as_recorded == "not_exceeded"
            for ours, whole in zip(sensor.as_recorded.components, clean, strict=True):
                assert ours.pga_g == pytest.approx(whole.pga_g, abs=1e-4)
                assert ours.cav_std_gs == pytest.approx(whole.cav_std_gs, abs=1e-4)


@pytest.mark.parametrize("from_s", [0, 36])
def test_an_earthquake_that_is_flagged_as_a_calibration_shows_as_recorded(from_s):
    evidence = analyzed(flagged(quakes.strong, "calibrating", from_s, 120, "ENZ"))
    document = evidence.document
    assert (document.verdict, document.verdict_as_recorded) == ("indeterminate", "exceeded")
    assert "As recorded, with nothing removed or doubted" in report_html(evidence)


def test_a_true_gap_beside_a_calibration_is_still_lacking_as_recorded():
    packets = flagged(quakes.weak, "calibrating", 40, 42, "E")
    packets = [
        packet for packet in packets if packet.start_ns != at(44) or packet.channel[-1] != "E"
    ]
    assert analyzed(packets).document.verdict_as_recorded == "indeterminate"
