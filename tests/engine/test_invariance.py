"""Results depend on sample times alone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obewatch.engine.analysis import analyze
from obewatch.engine.changes import Exceeded
from tests.support import quakes
from tests.support.rig import Rig

OTHER = "XX.TWO..HN"
SENSORS = (quakes.SENSOR, OTHER)


def scene():
    """An aftershock, a second sensor, and a step that the glitch detector must repair."""
    first = quakes.strong() + quakes.weak(120)
    second = quakes.weak(sensor=OTHER, seed=2) + quakes.quiet(120, 120, OTHER)
    second[3:] = quakes.changed(second[3:], lambda t: 0.2 * (t > 100), "N")
    return first + second


def outcome(packets):
    rig = Rig(SENSORS).feed(packets).wait(3)
    # The last closing of each event, in order of time.
    documents = sorted({d.event_id: d for d in rig.documents}.values(), key=lambda d: d.start)
    return [document.model_dump(exclude={"event_id"}) for document in documents]


def cut_at_random(random, longest):
    channels = {}
    for packet in scene():
        edges = np.cumsum(random.integers(1, longest + 1, len(packet.counts)))
        edges = [0, *edges[edges < len(packet.counts)], len(packet.counts)]
        pieces = map(packet.cut, map(int, edges[:-1]), map(int, edges[1:]))
        channels.setdefault(packet.channel, []).extend(pieces)
    return list(channels.values())


@pytest.fixture(scope="module")
def expected():
    documents = outcome(quakes.in_order(scene()))
    assert [document["verdict"] for document in documents] == ["exceeded", "not_exceeded"]
    return documents


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from([12, 100, 700, 6000, 30_000]), st.booleans())
def test_packet_size_and_interleaving_change_nothing(expected, seed, longest, one_by_one):
    random = np.random.default_rng(seed)
    channels = cut_at_random(random, longest)
    random.shuffle(channels)
    turns = [n for n, packets in enumerate(channels) for _ in packets]
    if not one_by_one:
        random.shuffle(turns)
    queues = [iter(packets) for packets in channels]
    assert outcome(next(queues[turn]) for turn in turns) == expected


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from([3, 15]))
def test_reordering_and_duplicates_change_nothing(expected, seed, delay_s):
    random = np.random.default_rng(seed)
    packets = [packet for channel in cut_at_random(random, 400) for packet in channel]
    packets += [packets[n] for n in random.integers(len(packets), size=50)]
    late = random.random(len(packets)) < 0.1
    arrivals = [p.end_ns for p in packets] + late * random.uniform(0, delay_s * 1e9, len(packets))
    assert outcome(packets[n] for n in np.argsort(arrivals)) == expected


@pytest.mark.parametrize("seconds", [0.05, 1, 7.3, 500])
def test_the_id_does_not_depend_on_packet_size(seconds):
    rig = Rig().feed(quakes.in_order(quakes.weak(), seconds)).wait(3)
    (document,) = rig.documents
    assert document.event_id == f"plant-{document.triggered_at:%Y%m%dT%H%M%SZ}"


def test_a_shift_by_whole_seconds_changes_no_measure():
    early, late = (Rig().feed(quakes.in_order(quakes.strong(s))).documents[0] for s in (0, 10**8))
    assert early.sensors[0].components == late.sensors[0].components


REAL = [
    "anchorage-2018-8040",
    "pleasant-hill-2019-1691",
    "pleasant-hill-2019-1847",
    "pleasant-hill-2019-58360",
    "ridgecrest-2019-CCC",
    "ridgecrest-2019-MPM",
    "ridgecrest-2019-SLA",
    "ridgecrest-2019-WNM",
    "zagreb-2020-KOGS",
]


@pytest.mark.parametrize("name", REAL)
def test_live_agrees_with_analysis_and_sees_no_fault(name):
    recording = quakes.real(name)
    whole = analyze(recording.packets, recording.calibration).document
    rig = Rig.for_record(recording).feed(quakes.in_order(quakes.joined(recording)), paced=True)
    assert rig.seen <= {"stale"} if name.endswith("MPM") else not rig.seen
    live = rig.wait(15).documents[0]

    assert live.rules == whole.rules
    if whole.exceeded_at:
        assert abs((live.exceeded_at - whole.exceeded_at).total_seconds()) <= 0.02
    for ours, theirs in zip(live.sensors, whole.sensors, strict=True):
        assert ours.jma.a0_gal == pytest.approx(theirs.jma.a0_gal, rel=0.01)
        for one, other in zip(ours.components, theirs.components, strict=True):
            assert one.pga_g == pytest.approx(other.pga_g, rel=0.01)
            assert one.spectrum_ratio == pytest.approx(other.spectrum_ratio, rel=0.01)


@pytest.mark.parametrize("rule", ["rg1.166", "epri", "pga-or-spectrum"])
@pytest.mark.parametrize("name", REAL)
def test_the_guard_delays_no_real_record(name, rule):
    recording = quakes.real(name)
    whole = analyze(recording.packets, recording.calibration).document
    rig = Rig.for_record(recording, obe={"rule": rule})
    packets = quakes.joined(recording)
    proofs = [s.rules[rule].exceeded_at for s in whole.sensors if s.rules[rule].exceeded_at]
    if proofs:  # one sample at a time around the proof
        near_ns = round(min(proofs).timestamp() - 1) * 10**9
        cuts = [(p, round((near_ns - p.start_ns) * p.rate_hz / 1e9)) for p in packets]
        rig.feed(quakes.in_order([p.cut(0, n) for p, n in cuts]))
        rig.feed(quakes.in_order([p.cut(n, n + 600) for p, n in cuts], 0))
        assert rig.of(Exceeded)[0].event.exceeded_ns == rig.proving.start_ns
    else:
        assert not rig.feed(quakes.in_order(packets)).of(Exceeded)
