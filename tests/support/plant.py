"""A plant's sensors, real earthquakes and false signals, as arrays in g and then as packets."""

from functools import cache

import numpy as np
from scipy import signal

from obewatch.core.packet import Packet
from obewatch.engine.analysis import analyze
from obewatch.engine.changes import Closed
from obewatch.engine.evidence import aligned
from obewatch.inputs.inventory import sensor_calibration
from tests.support import quakes
from tests.support.needs import shared
from tests.support.quakes import COUNTS_PER_G, RATE_HZ
from tests.support.rig import Rig, settings
from verification.signals import shaking_file

FREE, WEST, EAST, ROOF, SECOND = (f"XX.{name}..HN" for name in ("FF", "F1", "F2", "ST", "F0"))
ROLES = {
    FREE: "free-field",
    SECOND: "free-field",
    WEST: "foundation",
    EAST: "foundation",
    ROOF: "structure",
}
GAINS = {FREE: 1, WEST: 0.8, EAST: 0.8, ROOF: 2}
LENGTH_S, PEAK_S = 90, 40
EVENTS = {"pre_event_s": 10, "post_event_s": 10, "max_event_s": 90}
TIME_S = np.arange(LENGTH_S * RATE_HZ) / RATE_HZ


def still():
    return np.zeros((3, len(TIME_S)))


@cache
def _real(name):
    recording = quakes.real(name)
    motions = analyze(recording.packets, recording.calibration).motions
    rows_g, rate_hz = aligned([motions[each] for each in sorted(motions)])
    rows_g = signal.resample_poly(rows_g, RATE_HZ, int(rate_hz), axis=1)
    rows_g = np.pad(rows_g, ((0, 0), (len(TIME_S),) * 2))
    first = np.abs(rows_g).max(axis=0).argmax() - int((PEAK_S + 0.4) * RATE_HZ)
    return rows_g[:, first : first + len(TIME_S)] * np.clip((70 - TIME_S) / 10, 0, 1)


def weak():
    """PGA and the spectrum are over their limits, but CAV is a third of its own."""
    return _real("pleasant-hill-2019-1691").copy()


def strong():
    return _real("ridgecrest-2019-CCC").copy()


@cache
def real_bursts_g():
    """The faulty Anchorage channel's bursts, without the earthquake between them."""
    packets, _ = shaking_file(shared("shaking", "anchorage-2018-8040.mseed"))
    east_g = np.concatenate([p.counts for p in packets["XX.8040.D3.HNE"]]) / COUNTS_PER_G
    east_g -= east_g[:1000].mean()
    return np.trim_zeros(east_g * (np.convolve(np.abs(east_g) > 0.25, np.ones(20), "same") > 0))


def sine(size_g, frequency_hz, seconds):
    return size_g * np.sin(2 * np.pi * frequency_hz * TIME_S[: int(seconds * RATE_HZ)])


def added(rows_g, wave_g, gains, start_s):
    first, rows_g = int(start_s * RATE_HZ), rows_g.copy()
    rows_g[:, first : first + len(wave_g)] += np.reshape(gains, (3, 1)) * wave_g
    return rows_g


def site(ground_g, free_g=None):
    """What each sensor records. The free-field sensor may record something else."""
    return {name: gain * ground_g for name, gain in GAINS.items()} | (
        {} if free_g is None else {FREE: free_g}
    )


def packets_of(motions_g):
    noise = np.random.default_rng(0)
    return [
        Packet(name + letter, quakes.at(0), RATE_HZ, counts)
        for name, rows_g in motions_g.items()
        for letter, row_g, rest_g in zip("ENZ", rows_g, quakes.OFFSETS_G, strict=True)
        for counts in [np.rint(noise.normal(row_g + rest_g, 2e-5) * COUNTS_PER_G).astype("i4")]
    ]


def listed(names):
    return [{"id": name, "role": ROLES[name]} for name in names]


def live(motions_g, packet_s=1.0, lags_s=None, **sections):
    """`lags_s` delays the channels whose ids begin or end with each of its keys."""

    def arrival_ns(packet):
        ends = [
            s
            for key, s in (lags_s or {}).items()
            if key in (packet.channel[:-1], packet.channel[-1])
        ]
        return packet.end_ns + 1e9 * sum(ends)

    rig = Rig(listed(motions_g), **{"events": EVENTS} | sections)
    return rig.feed(sorted(quakes.in_order(packets_of(motions_g), packet_s), key=arrival_ns)).wait(
        3
    )


def analyzed(motions_g, *, site_file=True, **sections):
    config = settings(listed(motions_g), **sections)
    calibration = {k: v for each in config.sensors for k, v in sensor_calibration(each).items()}
    packets = {packet.channel: [packet] for packet in packets_of(motions_g)}
    return analyze(packets, calibration, config if site_file else None)


def suspects(rig):
    """The faults that the cross-checks found, by channel."""
    return {
        channel: suspicion.problem.fault
        for closed in rig.of(Closed)
        for sensor in closed.snapshot.sensors
        for suspicion in sensor.finding.suspicions
        for channel in suspicion.channels
        if suspicion.problem.fault
    }
