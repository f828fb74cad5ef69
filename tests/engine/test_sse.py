"""The Safe Shutdown Earthquake: its bands, its verdicts, and that it leaves the OBE alone."""

import numpy as np
import pytest

from obewatch.core.times import to_ns
from obewatch.criteria.design import DesignSpectrum
from obewatch.criteria.limits import limits_for
from obewatch.engine.changes import Closed, SseExceeded
from obewatch.engine.event.document import describe
from tests.support import quakes
from tests.support.buildings import (
    AUXILIARY,
    FALLBACK,
    FIELD,
    FOUNDATIONS,
    REACTOR,
    shaken,
    tone,
)
from tests.support.korean import untranslated
from tests.support.quakes import at, changed, in_order, strong, weak
from tests.support.rig import Rig, settings

SSE = {"design_pga_g": 0.2}


def judged(packets, sensors=(FIELD,), sse=SSE, **sections):
    rig = Rig(sensors, sse=sse, **sections).feed(in_order(packets), paced=True).wait(15)
    document = rig.documents[-1]
    assert not sse or untranslated(document.sse.reasons) == []
    return document


@pytest.mark.parametrize(
    ("frequency_hz", "band"),
    [(0.5, "below 2 Hz"), (1.5, "below 2 Hz"), (5, "2 to 10 Hz"), (20, "above 10 Hz")],
)
def test_it_names_the_band(frequency_hz, band):
    limit_g = DesignSpectrum.rg160(0.2, vertical=False).at(frequency_hz)
    over = judged(tone(FIELD, frequency_hz, 0.125 * limit_g)).sse
    under = judged(tone(FIELD, frequency_hz, 0.085 * limit_g)).sse
    assert (over.verdict, over.bands) == ("exceeded", [band])
    assert (under.verdict, under.bands, under.exceeded_at) == ("not_exceeded", [], None)


def test_it_is_pending_and_then_announced_within_a_tick():
    rig, packets = Rig([FIELD], sse=SSE), iter(in_order(shaken(strong, FIELD, gain=2), 0.25))
    seen = set()
    while not rig.of(SseExceeded):
        rig.feed([packet := next(packets)], paced=True)
        if not seen and rig.engine.open_events:
            seen.add(describe(rig.engine.snapshot(rig.engine.open_events[0])).sse.verdict)
    assert seen == {"pending"}
    assert not rig.of(Closed)
    rig.feed(packets, paced=True)
    assert 0 < packet.end_ns - to_ns(rig.documents[-1].sse.exceeded_at) <= 0.8e9
    assert len(rig.of(SseExceeded)) == 1


@pytest.mark.parametrize(("gain", "verdict"), [(0.3, "indeterminate"), (2, "exceeded")])
def test_data_with_a_gap_can_prove_it_but_not_clear_it(gain, verdict):
    packets = [p for p in in_order(shaken(strong, FIELD, gain=gain)) if p.start_ns != at(36)]
    sse = judged(packets).sse
    assert sse.verdict == verdict
    assert ("gap" in sse.reasons[0]) == (verdict == "indeterminate")


def test_a_slow_sensor_cannot_clear_the_top_band():
    def wave_g(time_s, phase):
        return 0.02 * np.sin(2 * np.pi * 3 * time_s + phase) * np.exp(-((time_s - 40) ** 2))

    document = judged(quakes.swaying(quakes.quiet(90, sensor=FIELD, rate_hz=50), wave_g))
    assert (document.verdict, document.sse.verdict) == ("not_exceeded", "indeterminate")
    assert "50 samples a second are too few" in document.sse.reasons[0]


def test_a_table_is_not_extrapolated():
    table = {"frequency_hz": [1, 10], "horizontal_g": [0.6, 0.6], "vertical_g": [0.6, 0.6]}
    document = judged(tone(FIELD, 25, 0.1), sse={"design_spectrum": table})
    assert document.sse.verdict == "not_exceeded"
    assert [each.test for each in document.sensors[0].sse.comparisons] == ["sse_low", "sse_middle"]


def test_a_machine_above_the_sse_spectrum_does_not_exceed_it():
    packets = shaken(weak, FIELD, gain=0.3)
    for phase, axis in enumerate("ENZ"):
        packets = changed(packets, lambda t, p=phase: 0.04 * np.sin(2 * np.pi * 30 * t + p), axis)
    document = judged(packets)
    assert (document.verdict, document.sse.verdict) == ("not_exceeded", "indeterminate")
    assert "steady vibration" in document.sse.reasons[-1]


@pytest.mark.parametrize(("obe", "verdict"), [({}, "indeterminate"), (FALLBACK, "exceeded")])
def test_foundations_decide_it_only_under_the_fallback(obe, verdict):
    packets = [p for p in in_order(shaken(strong, FIELD, gain=0.5)) if p.start_ns != at(36)]
    packets += shaken(strong, REACTOR, AUXILIARY, gain=2)
    document = judged(packets, [FIELD, *FOUNDATIONS], obe=obe, sse={"design_pga_g": 0.5})
    assert (document.verdict, document.decided_by) == ("exceeded", "free-field")
    assert document.sse.verdict == verdict


@pytest.mark.parametrize(
    "packets", [shaken(weak, FIELD), shaken(strong, FIELD), tone(FIELD, 20, 0.06)]
)
def test_it_changes_nothing_about_the_obe(packets):
    left_out = {"sse": True, "sensors": {0: {"sse": True, "components": {"__all__": {"spectrum"}}}}}
    alone, beside = (judged(packets, sse=sse) for sse in (None, {"design_pga_g": 0.05}))
    assert (alone.sse, beside.sse.verdict) == (None, "exceeded")
    assert alone.model_dump(exclude=left_out) == beside.model_dump(exclude=left_out)


def test_only_a_deciding_sensor_of_a_site_with_an_sse_has_more_oscillators():
    config = settings([FIELD, *FOUNDATIONS], sse=SSE)
    field, foundation = config.sensors[:2]
    for sensor, sse, span_hz in [
        (field, None, (1, 10)),
        (foundation, config.sse, (1, 10)),
        (field, config.sse, (0.25, 33)),
    ]:
        grid_hz = limits_for(config.obe, sensor, sse, vertical=False).frequency_hz
        assert (grid_hz.min(), grid_hz.max()) == span_hz
        assert len(grid_hz) <= 128
