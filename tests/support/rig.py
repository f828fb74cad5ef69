"""The engine alone, driven by a test."""

from obewatch.core.settings.site import Config
from obewatch.engine import health
from obewatch.engine.changes import Closed, Exceeded, Opened
from obewatch.engine.engine import Engine
from obewatch.engine.event.document import describe
from obewatch.groundmotion.synthetic import COUNTS_PER_G, SENSOR
from obewatch.inputs.inventory import sensor_calibration


def settings(sensors=(SENSOR,), **sections):
    listed = [s if isinstance(s, dict) else {"id": s} for s in sensors]
    return Config.model_validate(
        {
            "site": {"name": "plant"},
            "sensors": [{"counts_per_g": COUNTS_PER_G} | sensor for sensor in listed],
            **sections,
            "obe": {"design_pga_g": 0.1} | sections.get("obe", {}),
        }
    )


class Rig:
    """Its clock moves only by `wait`, or with the samples if `paced`."""

    def __init__(self, sensors=(SENSOR,), calibration=None, **sections):
        self.config = settings(sensors, **sections)
        self.engine = Engine(
            self.config,
            {s.id: calibration or sensor_calibration(s) for s in self.config.sensors},
            0,
        )
        self.now_s, self.changes, self.seen, self.proving = 0.0, [], set(), None
        self.wall_ns = 0

    @classmethod
    def for_record(cls, recording, **sections):
        sensors = sorted({channel[:-1] for channel in recording.packets})
        return cls(sensors, recording.calibration, **sections)

    def feed(self, packets, paced=False):
        for packet in packets:
            if paced and self.wall_ns and packet.end_ns > self.wall_ns:
                self.wait((packet.end_ns - self.wall_ns) / 1e9)
            self.wall_ns = max(self.wall_ns, packet.end_ns)
            changes = self.engine.feed(packet, self.now_s)
            if not self.proving and any(isinstance(change, Exceeded) for change in changes):
                self.proving = packet
            self.changes += changes
        return self

    def wait(self, seconds):
        for _ in range(steps := max(1, round(4 * seconds))):
            self.seen |= self.faults()
            self.now_s += seconds / steps
            self.wall_ns += round(seconds / steps * 1e9)
            self.changes += self.engine.tick(self.now_s)
        return self

    def conditions(self):
        sensors = self.engine.sensors.values()
        return [health.examine(sensor, self.config, self.now_s, self.wall_ns) for sensor in sensors]

    def faults(self):
        return {fault for c in self.conditions() for each in c.faults.values() for fault in each}

    @property
    def blind(self):
        self.conditions()
        usable = health.usable_voters(self.engine.sensors.values(), self.config, self.now_s)
        return usable < self.config.obe.votes_needed

    def of(self, kind):
        return [change for change in self.changes if isinstance(change, kind)]

    @property
    def opened(self):
        return [change.event.id for change in self.of(Opened)]

    @property
    def documents(self):
        """Each closing, in order."""
        return [describe(change.snapshot) for change in self.of(Closed)]

    @property
    def verdicts(self):
        return [change.snapshot.verdict(self.config.obe.rule) for change in self.of(Closed)]
