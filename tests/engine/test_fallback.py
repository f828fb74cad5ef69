"""The foundation fallback: when it speaks, and what it takes to clear."""

from datetime import timedelta

import numpy as np
import pytest

from obewatch.core.messages import Bypass
from obewatch.core.times import to_datetime, to_ns
from obewatch.core.units import NS
from obewatch.engine import health
from obewatch.engine.analysis import analyze
from obewatch.engine.changes import Closed, Exceeded
from obewatch.inputs.inventory import sensor_calibration
from tests.support.buildings import (
    AUXILIARY,
    FALLBACK,
    FIELD,
    FOUNDATIONS,
    REACTOR,
    clipped,
    shaken,
)
from tests.support.korean import untranslated
from tests.support.quakes import at, changed, in_order, quiet, strong, weak
from tests.support.rig import Rig

BOTH = REACTOR, AUXILIARY


def site(*free_field, **sections):
    return Rig([*free_field, *FOUNDATIONS], obe=FALLBACK, **sections)


def play(rig, packets):
    return rig.feed(in_order(packets), paced=True).wait(15)


def last(rig):
    document = rig.documents[-1]
    assert untranslated(document.reasons) == []
    return document


def analyzed(rig, packets):
    calibration = {k: v for s in rig.config.sensors for k, v in sensor_calibration(s).items()}
    return analyze({p.channel: [p] for p in packets}, calibration, rig.config).document


def bypass(rig, sensor):
    since = to_datetime(at(0))
    times = {"since": since, "data_from": since, "until": since + timedelta(hours=1)}
    rig.engine.sensors[sensor].bypasses.set(Bypass(sensor=sensor, by="Kim", reason="test", **times))


@pytest.mark.parametrize("free_field", [(), (FIELD,)], ids=["none", "silent"])
def test_with_no_free_field_data_one_foundation_exceeds_at_once_and_without_cav(free_field):
    packets = shaken(weak, *BOTH)
    rig = play(site(*free_field), packets)
    document = last(rig)
    assert (document.verdict, document.decided_by) == ("exceeded", "foundation")
    assert 0 <= rig.proving.end_ns - to_ns(document.exceeded_at) <= 1.1 * NS
    reactor, auxiliary = document.sensors[-2:]
    assert (reactor.verdict, reactor.cav_check) == ("exceeded", "not_exceeded")
    assert auxiliary.verdict == "not_exceeded"  # by its own, higher spectrum
    from_files = analyzed(rig, packets)
    assert (from_files.decided_by, from_files.exceeded_at) == ("foundation", document.exceeded_at)


@pytest.mark.parametrize(("margin", "verdict"), [(1.02, "exceeded"), (0.98, "not_exceeded")])
def test_the_limit_is_the_design_spectrum_with_no_floor(margin, verdict):
    def rig():
        return Rig([FOUNDATIONS[0] | {"design_pga_g": 0.02}], obe=FALLBACK)

    (whole,) = analyzed(rig(), shaken(weak, REACTOR)).sensors[0].fallback.comparisons
    document = last(play(rig(), shaken(weak, REACTOR, gain=margin * whole.limit / whole.value)))
    assert document.verdict == verdict
    assert document.sensors[0].fallback.comparisons[0].value < 0.1


def test_it_never_speaks_against_a_sound_free_field_sensor():
    rig = play(site(FIELD), shaken(weak, FIELD, *BOTH))
    document = last(rig)
    assert (document.verdict, document.decided_by) == ("not_exceeded", "free-field")
    assert document.sensors[1].verdict == "exceeded"
    assert not rig.of(Exceeded)


def test_nor_against_one_that_is_late():
    def arrival_ns(packet):
        return packet.end_ns + 40 * NS * packet.channel.startswith(FIELD)

    rig = site(FIELD)
    early = quiet(40, -40, FIELD) + [p for name in BOTH for p in quiet(40, 120, name)]
    packets = sorted(in_order(early + shaken(weak, FIELD, *BOTH)), key=arrival_ns)
    assert rig.feed(packets, paced=True).wait(15).verdicts == ["not_exceeded"]


def test_nor_against_one_whose_backlog_comes_second_after_an_outage():
    rig = site(FIELD)
    play(rig, [p for name in (FIELD, *BOTH) for p in quiet(20, -20, name)]).wait(120)
    rig.feed(in_order(shaken(weak, *BOTH))).wait(5)
    assert rig.feed(in_order(shaken(weak, FIELD))).wait(5).verdicts == ["not_exceeded"]


def test_nor_against_a_gap_that_is_soon_filled():
    def lost(packet):
        return packet.channel.startswith(FIELD) and at(36) <= packet.start_ns < at(39)

    packets = in_order(shaken(weak, FIELD, *BOTH))
    packets.sort(key=lambda packet: packet.end_ns + 6 * NS * lost(packet))
    assert site(FIELD).feed(packets, paced=True).wait(15).verdicts == ["not_exceeded"]


def test_a_clipped_free_field_sensor_is_not_waited_for_until_the_close():
    rig = site(FIELD)
    packets = in_order(clipped(shaken(strong, FIELD), 0.02) + shaken(strong, *BOTH))
    rig.feed([packet for packet in packets if packet.end_ns <= at(62)], paced=True)
    assert rig.of(Exceeded)
    assert not rig.of(Closed)
    rig.feed([packet for packet in packets if packet.end_ns > at(62)], paced=True).wait(15)
    assert last(rig).decided_by == "foundation"


def test_an_exceedance_stands_when_the_free_field_data_come_after_all():
    rig = play(site(FIELD), shaken(weak, *BOTH))
    document = last(rig.feed(in_order(shaken(weak, FIELD))).wait(15))
    assert (document.verdict, document.sensors[0].verdict) == ("exceeded", "not_exceeded")
    assert "never withdrawn" in document.reasons[0]


@pytest.mark.parametrize(
    ("heard", "verdict"), [(BOTH, "not_exceeded"), (BOTH[:1], "indeterminate")]
)
def test_it_takes_them_all_to_clear_and_not_to_be_blind(heard, verdict):
    rig, packets = site(FIELD), shaken(weak, *heard, gain=0.3)
    rig.feed(in_order(packets), paced=True).conditions()
    usable = health.fallback_is_usable(rig.engine.sensors.values(), rig.config, rig.now_s)
    assert usable == (verdict == "not_exceeded")
    assert last(rig.wait(15)).verdict == analyzed(rig, packets).verdict == verdict


@pytest.mark.parametrize(
    ("bypassed", "verdict"), [([FIELD], "exceeded"), ([FIELD, REACTOR], "indeterminate")]
)
def test_a_bypassed_sensor_has_no_say(bypassed, verdict):
    rig = site(FIELD)
    for name in bypassed:
        bypass(rig, name)
    assert last(play(rig, shaken(weak, FIELD, *BOTH))).verdict == verdict


@pytest.mark.parametrize(
    ("others", "verdict"), [([AUXILIARY], "not_exceeded"), ([], "indeterminate")]
)
def test_a_failed_amplifier_on_a_foundation_proves_nothing(others, verdict):
    def oscillation_g(time_s):
        return 0.3 * np.sin(2 * np.pi * 4 * time_s) * ((time_s > 40) & (time_s < 46))

    packets = changed(quiet(100, sensor=REACTOR), oscillation_g, "E")
    packets += [packet for name in others for packet in quiet(100, sensor=name, seed=1)]
    rig = play(
        Rig(FOUNDATIONS[: 1 + len(others)], obe=FALLBACK, sse={"design_pga_g": 0.2}), packets
    )
    document = last(rig)
    assert (document.verdict, document.sse.verdict, document.sse.bands) == (verdict, verdict, [])
    assert document.sensors[0].suspicions
    assert document.verdict_as_recorded == "exceeded"


@pytest.mark.parametrize(("gain", "verdict"), [(0.3, "indeterminate"), (1.0, "exceeded")])
def test_a_machine_whose_own_spectrum_passes_design_proves_nothing(gain, verdict):
    quake = strong if verdict == "exceeded" else weak
    packets = shaken(quake, REACTOR, gain=gain)
    for phase, axis in enumerate("ENZ"):
        packets = changed(packets, lambda t, p=phase: 0.032 * np.sin(2 * np.pi * 8 * t + p), axis)
    document = last(play(Rig(FOUNDATIONS[:1], obe=FALLBACK), packets))
    (comparison,) = document.sensors[0].fallback.comparisons
    assert comparison.value > comparison.limit
    assert document.verdict == verdict
