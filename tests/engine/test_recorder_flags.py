"""The recorder's own flags for calibration, saturation and clipping are believed."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pymseed import DataEncoding, MS3Record

from obewatch.engine.analysis import analyze
from obewatch.inputs.inventory import sensor_calibration
from obewatch.inputs.miniseed import decode, encode
from obewatch.rehearsal.replay.repack import repack
from tests.support import quakes
from tests.support.quakes import at, changed, in_order
from tests.support.rig import Rig


def flagged(packets, flag, from_s, to_s, channels="ENZ", version=2):
    """As they come out of real records, after the replay server has cut them anew."""

    def mark(packet):
        inside = packet.channel[-1] in channels and at(from_s) <= packet.start_ns < at(to_s)
        return replace(packet, **{flag: inside})

    return [decode(record) for record in repack(map(mark, in_order(packets)), version=version)]


def as_file(packets):
    by_channel = {}
    for packet in packets:
        by_channel.setdefault(packet.channel, []).append(packet)
    return analyze(by_channel, sensor_calibration(Rig().config.sensors[0])).document


@pytest.mark.parametrize(
    ("byte", "bit", "calibrating", "clipped"),
    [(36, 1, True, False), (38, 1, False, True), (38, 2, False, True), (38, 4, False, False)],
)
def test_the_flags_of_miniseed_2(byte, bit, calibrating, clipped):
    record = bytearray(encode(quakes.quiet(1)[0])[0])
    record[byte] |= bit
    packet = decode(bytes(record))
    assert (packet.calibrating, packet.clipped) == (calibrating, clipped)


@pytest.mark.parametrize(
    ("extra", "clipped"),
    [
        ({"FDSN": {"Flags": {"AmplifierSaturation": True}}}, True),
        ({"FDSN": {"Flags": {"DigitizerClipping": True}}}, True),
        ({"FDSN": {"Flags": {"DigitizerClipping": False, "Spikes": True}}}, False),
        ({"Vendor": {"Flags": {"DigitizerClipping": True}}}, False),
        ({"FDSN": {"Flags": 3}}, False),
    ],
)
def test_the_flags_of_miniseed_3(extra, clipped):
    template = MS3Record(reclen=512, encoding=DataEncoding.INT32)
    template.sourceid, template.samprate = "FDSN:XX_A__H_N_E", 200
    template.formatversion, template.starttime, template.extra = 3, at(0), json.dumps(extra)
    (record,) = template.generate(np.arange(10, dtype=np.int32), "i")
    assert decode(record).clipped == clipped


@pytest.mark.parametrize("seed", range(4))
def test_a_record_flagged_as_clipped_prevents_an_all_clear(seed):
    random = np.random.default_rng(seed)
    second, channel = random.integers(35, 45), random.choice([*"ENZ"])
    packets = flagged(quakes.weak(), "clipped", second, second + 1, channel, 2 + seed % 2)
    rig = Rig().feed(packets, paced=True).wait(3)
    assert rig.seen == {"clipped"}
    for document in (*rig.documents, as_file(packets)):
        assert document.verdict == "indeterminate"
        assert f"HN{channel} is flagged by its recorder" in document.reasons[0]


def test_doubtful_time_in_every_record_does_not_crowd_out_a_clipping_flag():
    packets = in_order(flagged(quakes.weak(), "clipped", 35, 45), 0.02)
    packets = [replace(packet, time_questionable=True) for packet in packets]
    (document,) = Rig().feed(packets).wait(3).documents
    assert "saturated or clipped at 00:00:35" in document.reasons[0]


def test_a_clipping_flag_hides_no_exceedance():
    assert Rig().feed(flagged(quakes.strong(), "clipped", 0, 999)).wait(3).verdicts == ["exceeded"]


@pytest.mark.parametrize("seed", range(4))
def test_a_calibration_opens_no_event_and_blinds_while_it_lasts(seed):
    random = np.random.default_rng(seed)
    size_g, frequency_hz = (0.25, 1) if seed == 0 else random.uniform([0.05, 0.5], [1, 10])

    def signal(t):
        return size_g * np.sin(2 * np.pi * frequency_hz * t) * (t >= 40) * (t < 60)

    packets = flagged(
        changed(quakes.quiet(100), signal), "calibrating", 40, 60, "ENZ", 2 + seed % 2
    )
    rig = Rig().feed((p for p in packets if p.start_ns < at(60)), paced=True)
    (condition,) = rig.conditions()
    assert rig.blind
    assert condition.problems() == ["HNE, HNN, HNZ: the recorder is sending a calibration signal"]
    rig.feed((p for p in packets if p.start_ns >= at(60)), paced=True)
    assert (rig.opened, rig.blind, rig.faults()) == ([], False, set())

    document = as_file(packets)
    assert document.verdict == "indeterminate"
    assert "calibration signal" in document.reasons[0]
