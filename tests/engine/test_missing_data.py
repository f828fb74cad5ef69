"""Gaps, late data and bad time stamps."""

from dataclasses import replace

import numpy as np
import pytest

from obewatch.core.calibration import Epoch
from obewatch.core.units import NS
from obewatch.engine.analysis import analyze
from obewatch.engine.changes import Exceeded, Late, Merged
from obewatch.engine.event.event import Event
from obewatch.errors import InputError
from obewatch.inputs.inventory import sensor_calibration
from tests.support import quakes
from tests.support.quakes import COUNTS_PER_G, SENSOR, START_S, at, in_order
from tests.support.rig import Rig

OTHER = "XX.TWO..HN"


def split(packets, from_s, to_s, channels="ENZ"):
    """The packets without that time, and those of it."""
    kept, lost = [], []
    for packet in in_order(packets):
        inside = packet.channel[-1] in channels and at(from_s) <= packet.start_ns < at(to_s)
        (lost if inside else kept).append(packet)
    return kept, lost


def as_file(packets):
    by_channel = {}
    for packet in packets:
        by_channel.setdefault(packet.channel, []).append(packet)
    return analyze(by_channel, sensor_calibration(Rig().config.sensors[0])).document


LOSSES = {
    "a gap in the shaking": (36, 37, "N", "has a gap of 1 s at 00:00:36"),
    "a gap before it": (20, 25, "ENZ", "has a gap of 5 s"),
    "a gap after it": (50, 51, "Z", "has a gap of 1 s"),
    "a missing component": (0, 999, "Z", "only 2 of 3 components"),
    "a component that dies": (37, 999, "E", "HNE stops at 00:00:37"),
    "a start in mid-shaking": (0, 36, "ENZ", "too late to show the onset"),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_a_loss_prevents_an_all_clear(loss):
    *span, reason = LOSSES[loss]
    kept, _ = split(quakes.weak(), *span)
    (live,) = Rig().feed(kept, paced=True).wait(15).documents
    for document in (live, as_file(kept)):
        assert document.verdict == "indeterminate"
        assert document.sensors[0].cav_check == "unknown"
        assert reason in document.reasons[0]


@pytest.mark.parametrize("loss", LOSSES)
def test_a_loss_hides_no_exceedance(loss):
    kept, _ = split(quakes.strong(), *LOSSES[loss][:3])
    assert Rig().feed(kept, paced=True).wait(15).verdicts == ["exceeded"]
    assert as_file(kept).verdict == "exceeded"


@pytest.mark.parametrize("stop_s", [37, 60])
def test_a_feed_that_stops_in_mid_event_is_indeterminate_and_blind(stop_s):
    rig = Rig().feed(split(quakes.weak(), stop_s, 999)[0], paced=True).wait(9)
    assert (rig.verdicts, rig.blind) == ([], False)
    assert (rig.wait(2).verdicts, rig.blind) == (["indeterminate"], True)


@pytest.mark.parametrize("after_s", [0.1, 0.2, 0.3])
def test_data_that_stop_in_the_first_swings_are_indeterminate(after_s):
    recording = quakes.real("pleasant-hill-2019-1847")
    trigger = analyze(recording.packets, recording.calibration).document.triggered_at
    whole, kept, rest = quakes.joined(recording), [], []
    for packet in whole:
        count = round((trigger.timestamp() + after_s - packet.start_ns / NS) * packet.rate_hz)
        kept.append(packet.cut(0, count))
        rest.append(packet.cut(count))
    document = analyze({p.channel: [p] for p in kept}, recording.calibration).document
    assert document.verdict == "indeterminate"

    rig = Rig.for_record(recording).feed(in_order(kept)).wait(15)
    assert rig.verdicts == ["indeterminate"]
    last = rig.feed(in_order(rest)).wait(15).documents[-1]
    (unbroken,) = Rig.for_record(recording).feed(in_order(whole)).wait(15).documents
    assert (last.event_id, last.exceeded_at) == (unbroken.event_id, unbroken.exceeded_at)


def test_the_spectrum_after_a_gap_stays_a_lower_bound():
    (whole,) = Rig().feed(in_order(quakes.strong())).documents
    random = np.random.default_rng(0)
    for _ in range(10):
        packets = [packet for packet in in_order(quakes.strong(), 0.37) if random.random() > 0.2]
        (gappy,) = Rig().feed(packets).wait(15).documents
        for ours, true in zip(
            gappy.sensors[0].components, whole.sensors[0].components, strict=True
        ):
            assert ours.spectrum_ratio <= true.spectrum_ratio * 1.001
            assert ours.cav_std_gs <= true.cav_std_gs * 1.001


def test_a_gap_before_the_event_takes_nothing_off_its_spectrum():
    def spectrum(packets):
        (document,) = Rig(events={"pre_event_s": 3}).feed(packets).documents
        assert document.verdict == "not_exceeded"
        return document.sensors[0].components[0].spectrum.psa_g

    with_gap, _ = split(quakes.weak(), 30, 32)
    assert spectrum(with_gap) == pytest.approx(spectrum(in_order(quakes.weak())), rel=0.002)


@pytest.mark.parametrize(
    ("quake", "lost_s", "verdict"),
    [("weak", (36, 55), "not_exceeded"), ("strong", (41, 60), "exceeded")],
)
def test_backfill_settles_a_closed_event_as_if_nothing_had_been_lost(quake, lost_s, verdict):
    packets = getattr(quakes, quake)()
    kept, lost = split(packets, *lost_s)
    rig = Rig().feed(kept, paced=True).wait(60)
    assert set(rig.verdicts) == {"indeterminate"}
    rig.feed(lost[::-1]).wait(3)
    assert rig.verdicts[-1] == verdict
    assert rig.documents[-1] == Rig().feed(in_order(packets)).documents[0]
    assert len(rig.opened) == 1


def test_a_feed_that_comes_back_proves_the_exceedance_at_once():
    kept, rest = split(quakes.strong(), 41, 999)
    rig = Rig().feed(kept, paced=True).wait(40).feed(rest)
    assert rig.proving.start_ns <= rig.of(Exceeded)[0].event.exceeded_ns < rig.proving.end_ns
    assert rig.verdicts == ["indeterminate", "exceeded"]


def test_backfill_that_joins_two_events_merges_them():
    def shaking(t):
        return 0.024 * quakes.tremor(t) * (abs(t - 70) < 40)

    kept, lost = split(quakes.changed(quakes.quiet(160), shaking), 40, 95)
    rig = Rig().feed(kept, paced=True).feed(lost).wait(3)
    (merged,) = rig.of(Merged)
    assert [merged.into.id, merged.event.id] == rig.opened
    assert rig.verdicts == ["indeterminate", "indeterminate", "not_exceeded"]


def test_a_merged_event_keeps_the_need_for_the_journal_of_its_parts():
    rig = Rig().feed(in_order(quakes.weak())[: 3 * 40])
    (event,) = rig.engine.open_events
    part = Event(rig.config, at(60), START_S + 91)
    part.step("refer_to_journal")
    event.absorb(part)
    assert event.state == "open_needs_journal"


def test_a_reopened_event_whose_start_moves_is_judged_again_at_once():
    """East fails the spectrum check. The vertical's backfill begins earlier, and fails on CAV."""
    packets = quakes.swaying(
        quakes.quiet(90), lambda t, p: 0.06 * np.sin(10 * np.pi * t + p) * (abs(t - 45.5) < 0.5)
    )
    packets = quakes.swaying(
        packets, lambda t, p: 0.07 * quakes.tremor(t, 13, p) * (abs(t - 39) < 4), "Z"
    )
    kept, lost = split(packets, 34, 44, "Z")
    rig = Rig().feed(kept).wait(3)
    assert rig.verdicts == ["indeterminate"]
    assert rig.feed(lost).proving


def test_backfill_older_than_the_rings_goes_to_the_journal():
    kept, lost = split(quakes.weak() + quakes.quiet(200, 120), 36, 37, "N")
    rig = Rig(events={"max_event_s": 30}).feed(kept, paced=True).feed(lost).wait(3)
    assert rig.of(Late) == [Late(at(36), at(37))]
    assert rig.verdicts == ["indeterminate"]


def test_duplicates_count_once():
    packets = in_order(quakes.weak())
    twice = sorted(packets + in_order(quakes.weak(), 0.7), key=lambda packet: packet.end_ns)
    rig = Rig().feed(twice + packets).wait(3)
    assert rig.documents == Rig().feed(packets).documents
    assert not rig.seen


@pytest.mark.parametrize("back_s", [1, 2])  # a leap second, and a GPS relock
@pytest.mark.parametrize(("quake", "verdict"), [("weak", "indeterminate"), ("strong", "exceeded")])
def test_a_clock_that_steps_back_is_an_overlap(back_s, quake, verdict):
    before, rest = split(getattr(quakes, quake)(), 38, 999)
    rest = [replace(packet, start_ns=packet.start_ns - back_s * NS) for packet in rest]
    rig = Rig().feed(before + rest).wait(3)
    assert rig.verdicts == [verdict]
    assert "overlap" in rig.seen


@pytest.mark.parametrize("back_s", [100, 7 * 86400 * 1024])
def test_after_a_clock_is_set_far_back_earthquakes_are_still_seen(back_s):
    rig = Rig().feed(in_order(quakes.quiet(900, -900), 5), paced=True)
    for packet in in_order(quakes.strong(-back_s)):
        rig.feed([packet]).wait(1 / 3)
    assert "bad_time" in rig.seen
    assert rig.verdicts == ["exceeded"]


def test_what_came_while_a_clock_set_back_was_in_doubt_is_judged():
    rig = Rig().feed(in_order(quakes.quiet(60)), paced=True)
    for packet in in_order([packet.cut(36 * 200) for packet in quakes.strong()]):
        rig.feed([packet]).wait(1 / 3)
    (clean,) = Rig().feed(in_order(quakes.strong())).documents
    assert rig.documents[0].exceeded_at == clean.exceeded_at


def test_one_packet_from_the_future_is_set_aside():
    packets = in_order(quakes.weak())
    strays = [replace(packet, start_ns=at(10**8)) for packet in packets[108:111]]
    rig = Rig().feed(packets[:111] + strays + packets[111:]).wait(1)
    assert rig.verdicts == ["not_exceeded"]
    assert "bad_time" in rig.seen


def test_data_after_a_long_outage_are_taken():
    rig = Rig().feed(in_order(quakes.quiet(20) + quakes.weak(5000)))
    assert rig.verdicts == ["not_exceeded"]
    assert rig.engine.sensors[SENSOR].channels[SENSOR + "E"].counts == {"gaps": 1}


@pytest.mark.parametrize(
    ("ahead_s", "faults"), [(0, set()), (-60, {"late"}), (60, {"future_time"})]
)
def test_time_stamps_far_from_our_clock_are_flagged_but_do_not_blind(ahead_s, faults):
    rig = Rig().feed(in_order(quakes.quiet(20)))
    rig.wall_ns = at(20 - ahead_s)
    assert (rig.faults(), rig.blind) == (faults, False)


def test_doubtful_timing_is_told():
    packets = [replace(packet, time_questionable=True) for packet in quakes.weak()]
    rig = Rig().feed(in_order(packets), paced=True)
    assert "doubtful timing" in rig.documents[0].reasons[-1]
    assert rig.seen == {"bad_time"}


def test_jitter_and_a_wobbling_rate_are_no_fault():
    random = np.random.default_rng(0)
    packets = [
        replace(
            p, start_ns=p.start_ns + int(random.normal(0, 2e5)), rate_hz=random.normal(200, 2e-3)
        )
        for p in in_order(quakes.weak())
    ]
    rig = Rig().feed(packets, paced=True)
    assert (rig.verdicts, rig.seen) == (["not_exceeded"], set())


def test_cav_adds_up_across_a_change_of_rate():
    def shaken(rate_hz, start_s):
        def sine(t, phase):
            return 0.06 * np.sin(8 * np.pi * t + phase) * (abs(t + start_s - 50) < 3)

        return quakes.swaying(quakes.quiet(50, start_s, rate_hz=rate_hz), sine)

    rig = Rig().feed(in_order(shaken(200, 0) + shaken(100, 50)), paced=True)
    (document,) = rig.documents
    assert document.verdict == "exceeded"
    assert document.sensors[0].components[0].cav_std_gs == pytest.approx(0.72 / np.pi, rel=0.01)
    assert "wrong_rate" in rig.seen


@pytest.mark.parametrize(
    ("rate_hz", "fault", "blind"), [(50, "low_rate", False), (20, "wrong_rate", True)]
)
def test_a_low_rate_is_a_warning_and_a_very_low_one_is_refused(rate_hz, fault, blind):
    rig = Rig().feed(in_order(quakes.quiet(20, rate_hz=rate_hz)), paced=True)
    assert (rig.faults(), rig.blind) == ({fault}, blind)


def test_a_file_at_a_very_low_rate_is_refused():
    with pytest.raises(InputError, match="20 samples a second"):
        as_file(quakes.quiet(20, rate_hz=20))


def epochs(*spans):
    return {
        SENSOR + c: [Epoch(gain / COUNTS_PER_G, c == "Z", **more) for gain, more in spans]
        for c in "ENZ"
    }


def test_a_rate_other_than_the_inventory_says_is_flagged():
    rig = Rig(calibration=epochs((1, {"rate_hz": 100}))).feed(in_order(quakes.quiet(5)))
    assert rig.faults() == {"wrong_rate"}


def test_each_sample_takes_the_calibration_of_its_epoch():
    packets = quakes.weak()
    for packet in packets:
        packet.counts = np.where(np.arange(24000) < 7250, 2 * packet.counts, packet.counts)
    calibration = epochs((0.5, {"end_ns": at(36.25)}), (1, {"start_ns": at(36.25)}))
    ours = Rig(calibration=calibration).feed(in_order(packets))
    assert ours.documents == Rig().feed(in_order(quakes.weak())).documents


def test_an_expired_calibration_blinds():
    rig = Rig(calibration=epochs((1, {"end_ns": at(5)})))
    rig.feed(in_order(quakes.quiet(20)), paced=True)
    assert (rig.faults(), rig.blind) == ({"uncalibrated"}, True)


@pytest.mark.parametrize("junk", [np.nan, np.inf, 1e38])
def test_samples_that_are_not_numbers_are_a_gap(junk):
    packets = [replace(packet, counts=packet.counts.astype(np.float32)) for packet in quakes.weak()]
    packets[1].counts[7300:7303] = junk
    (document,) = Rig().feed(in_order(packets)).wait(3).documents
    assert "HNN has a gap of 0.015 s" in document.reasons[0]


def test_without_a_known_vertical_nothing_is_cleared():
    packets = [replace(p, channel=SENSOR + c) for p, c in zip(quakes.weak(), "123", strict=True)]
    rig = Rig().feed(in_order(packets), paced=True)
    assert (rig.verdicts, rig.blind) == (["indeterminate"], True)
    rig = Rig([{"id": SENSOR, "vertical": "3"}]).feed(in_order(packets), paced=True)
    assert (rig.verdicts, rig.blind) == (["not_exceeded"], False)


def test_a_late_sensor_holds_no_other_up_and_is_counted_when_it_comes():
    rig = Rig([SENSOR, OTHER])
    lagging = in_order(quakes.quiet(90, -90, OTHER) + quakes.strong(sensor=OTHER))
    prompt = in_order(quakes.weak() + quakes.quiet(90, 120))
    for second in range(210):
        rig.feed(prompt[3 * second : 3 * second + 3] + lagging[3 * second : 3 * second + 3]).wait(1)
        if second == 85:
            assert rig.verdicts == ["not_exceeded"]
    assert rig.verdicts == ["not_exceeded", "exceeded"]
    assert rig.documents[1].sensors_disagree
    assert len(rig.opened) == 1
