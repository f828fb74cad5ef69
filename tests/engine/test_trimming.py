"""Buffers give back the memory that nothing can need, and no result depends on it."""

import mmap

import numpy as np
import pytest

from obewatch.core.units import NS
from obewatch.engine.changes import Closed, Late
from obewatch.engine.channel import pages
from obewatch.engine.trimming import Trimmer
from tests.support import quakes
from tests.support.quakes import SENSOR, at, in_order
from tests.support.rig import Rig

OTHER = "XX.OTHER..HN"


def buffers(rig):
    return [c.buffer for sensor in rig.engine.sensors.values() for c in sensor.channels.values()]


def held_s(rig):
    return max(buffer.end_ns // NS - buffer.lost_before_s() for buffer in buffers(rig))


def written_mb(rig):
    """Of the fullest buffer. A page that was never written, or was given back, reads as zeros."""

    def written(array):
        data = array.tobytes()
        starts = range(0, len(data), mmap.PAGESIZE)
        return sum(any(data[at : at + mmap.PAGESIZE]) for at in starts) * mmap.PAGESIZE

    return max(sum(map(written, vars(each.arrays).values())) for each in buffers(rig)) / 1e6


def quiet(start_s, stop_s, *sensors):
    return [p for s in sensors or [SENSOR] for p in quakes.quiet(stop_s - start_s, start_s, s)]


def same_as_untrimmed(monkeypatch, packets, sensors=(SENSOR,)):
    """The rig, once its documents are shown to be those of an engine that forgets nothing."""
    rig = Rig(sensors).feed(packets).wait(70)
    with monkeypatch.context() as patch:
        patch.setattr(Trimmer, "trim", lambda *_: None)
        whole = Rig(sensors).feed(packets).wait(70)
    assert rig.documents == whole.documents
    assert rig.of(Late) == whole.of(Late)
    assert rig.seen == whole.seen
    return rig


def test_a_quiet_channel_holds_under_two_minutes_before_and_after_an_earthquake():
    rig = Rig().feed(in_order(quiet(-1000, 0), 5))
    assert 60 < held_s(rig) < 120
    assert written_mb(rig) < 0.35
    assert rig.feed(in_order(quakes.strong() + quiet(120, 200), 5)).verdicts == ["exceeded"]
    assert 60 < held_s(rig) < 120
    assert written_mb(rig) < 0.35


def test_the_longest_event_is_whole(monkeypatch):
    def shaking_g(t, phase):
        return 0.08 * quakes.tremor(t, phase=phase) * np.clip(np.minimum(t - 300, 890 - t), 0, 1)

    packets = in_order(quakes.swaying(quiet(0, 1000), shaking_g), 5)
    rig = same_as_untrimmed(monkeypatch, packets)
    (document,) = rig.documents
    assert document.samples == 3 * 200 * (document.end - document.start).total_seconds()
    assert document.samples > 3 * 200 * 640


@pytest.mark.parametrize("heard_before", [True, False])
def test_an_event_that_a_lagging_sensor_opens_is_measured_at_the_others(monkeypatch, heard_before):
    packets = in_order(quiet(-300, 0, SENSOR, *[OTHER] * heard_before) + quiet(0, 300), 5)
    packets += in_order(quakes.weak(sensor=OTHER) + quiet(120, 300, OTHER), 5)
    rig = same_as_untrimmed(monkeypatch, packets, (SENSOR, OTHER))
    assert [sensor.complete for sensor in rig.documents[0].sensors] == [True, True]
    assert not rig.of(Late)


def test_backfill_of_a_gap_opens_an_event_from_memory(monkeypatch):
    packets = in_order(quiet(-300, 280) + quiet(-300, 0, OTHER) + quiet(120, 280, OTHER), 5)
    packets += in_order(quakes.weak(sensor=OTHER), 5)
    rig = same_as_untrimmed(monkeypatch, packets, (SENSOR, OTHER))
    assert [sensor.complete for sensor in rig.documents[-1].sensors] == [True, True]


def test_an_event_with_a_gap_is_kept_for_its_backfill():
    packets = in_order(quiet(-300, 0) + quakes.weak() + quiet(120, 600), 5)
    lost = [packet for packet in packets if packet.start_ns == at(40)]
    rig = Rig().feed(packet for packet in packets if packet.start_ns < at(40))
    rig.feed([packet for packet in packets if packet.start_ns > at(40)], paced=True)
    assert rig.verdicts[-1] == "indeterminate"
    assert rig.feed(lost).wait(3).verdicts[-1] == "not_exceeded"
    assert not rig.of(Late)


def test_forgotten_records_that_are_sent_again_are_still_duplicates():
    packets = in_order(quiet(-300, 0) + quakes.strong() + quiet(120, 400), 3.3)
    rig = Rig().feed(packets)
    rig.feed(packets)
    assert len(rig.of(Closed)) == 1
    assert not rig.of(Late)
    channels = rig.engine.sensors[SENSOR].channels.values()
    assert sum(channel.counts["duplicates"] for channel in channels) == len(packets)
    assert buffers(rig)[0].known_ns(at(-200.5), at(399)) == round(599.5 * NS)


def test_vibration_that_takes_eight_minutes_to_show_as_steady_is_still_learned(monkeypatch):
    def learned_g():
        rig = Rig().feed(in_order(quakes.changed(quiet(0, 560), swelling_g), 5))
        assert not rig.opened
        return [float(each.arrays.detector[0].vibration_g) for each in buffers(rig)]

    def swelling_g(t):
        """Under the trigger, and too uneven for any but the longest blocks."""
        noise = np.random.default_rng(1).uniform(-1, 1, len(t)) ** np.where(t % 2 < 1, 1, 3)
        return noise * np.where(t % 40 < 20, 0.006, 0.0092) * (t > 5)

    found_g = learned_g()
    assert min(found_g) > 0
    monkeypatch.setattr(Trimmer, "trim", lambda *_: None)
    assert found_g == learned_g()
    monkeypatch.undo()
    monkeypatch.setattr("obewatch.engine.trimming._may_vibrate", lambda *_: False)
    assert max(learned_g()) == 0  # so it was the old samples that showed it


@pytest.mark.parametrize(
    ("first", "stop"), [(0, 5000), (100, 3000), (4000, 6500), (7001, 7002), (4999, 9999)]
)
def test_only_pages_outside_the_kept_part_of_a_ring_are_given_back(first, stop):
    ring = pages.reserve(5000, np.dtype(("f4", 3)))
    ring[:] = 1
    pages.keep_only(ring, first, stop)
    assert ring[np.arange(first, stop) % 5000].all()
    assert np.count_nonzero(ring) * 4 <= (stop - first) * 12 + 3 * mmap.PAGESIZE
