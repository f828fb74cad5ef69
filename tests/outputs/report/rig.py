"""Small earthquakes with known answers, as evidence, as files and as the daemon's folders."""

import numpy as np

from obewatch.core.packet import Packet
from obewatch.core.settings.obe import Events, ObeSettings
from obewatch.core.settings.site import Config, SensorSettings, Site
from obewatch.core.units import NS
from obewatch.engine.analysis import ReplayState, analyze
from obewatch.engine.changes import Closed
from obewatch.engine.engine import Engine
from obewatch.engine.event.document import describe
from obewatch.inputs.inventory import sensor_calibration
from obewatch.inputs.miniseed import decode, encode
from obewatch.store.archive import write_archive
from obewatch.store.journal import JournalRecord

SENSOR, RATE_HZ, COUNTS_PER_G, START_NS = "XX.ONE..HN", 100, 2**21, 1_700_000_000 * NS


def shaking(peak_g, sensor=SENSOR, letters="ENZ", start_ns=START_NS):
    """Ten quiet seconds, ten of a 4 Hz sine, and ten more of quiet. Only east has the full peak."""
    time_s = np.arange(30 * RATE_HZ) / RATE_HZ
    size_g = peak_g * (abs(time_s - 15) < 5)
    sine_g, cosine_g = (size_g * wave(2 * np.pi * 4 * time_s) for wave in (np.sin, np.cos))
    noise = np.random.default_rng(0).integers(-9, 10, len(time_s))
    motions_g = {"E": sine_g, "N": 0.7 * cosine_g, "Z": 0.4 * sine_g}
    counts = {c: np.rint(motions_g[c] * COUNTS_PER_G + noise) for c in letters}
    return [Packet(sensor + c, start_ns, RATE_HZ, counts[c].astype(np.int32)) for c in letters]


def with_gap(packets, from_s=13, to_s=15):
    first, *others = packets
    return [first.cut(0, from_s * RATE_HZ), first.cut(to_s * RATE_HZ), *others]


def site(sensors=(SENSOR,), name="plant", **obe):
    return Config(
        site=Site(name=name),
        obe=ObeSettings(**{"design_pga_g": 0.1} | obe),
        events=Events(pre_event_s=8, post_event_s=5),
        sensors=[
            SensorSettings(id=s, counts_per_g=COUNTS_PER_G) if type(s) is str else s
            for s in sensors
        ],
    )


def calibration(config):
    return {name: each for s in config.sensors for name, each in sensor_calibration(s).items()}


def evidence(packets, config=None):
    config, by_channel = config or site(), {}
    for packet in packets:
        by_channel.setdefault(packet.channel, []).append(packet)
    return analyze(by_channel, calibration(config), config)


def archive(folder, packets, config=None, *, drill=False, keep_records=True, self_test=None):
    """Play the packets through the live engine, and keep the event as the daemon does."""
    config = config or site()
    records = sorted(
        ((decode(record), record) for packet in packets for record in encode(packet)),
        key=lambda pair: pair[0].start_ns,
    )
    engine = Engine(config, {s.id: sensor_calibration(s) for s in config.sensors}, 0)
    changes = [change for packet, _ in records for change in engine.feed(packet, 0)]
    snapshot = [c for c in changes + engine.finish(0) if isinstance(c, Closed)][-1].snapshot
    document = describe(snapshot).model_copy(update={"drill": drill, "instance": "a"})
    entries = [JournalRecord(p.start_ns, p.end_ns, record) for p, record in records if keep_records]
    replica = ReplayState.of(snapshot)
    write_archive(folder, document, replica, entries, config, calibration(config), self_test)
    return document
