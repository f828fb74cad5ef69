"""A known signal through a real engine, from miniSEED to the document, against closed forms."""

import asyncio
import math
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.calibration import Epoch
from obewatch.core.clock import now
from obewatch.core.messages import EventDocument, SelfTest, SelfTestCheck
from obewatch.core.packet import Packet
from obewatch.core.settings.obe import Events, ObeSettings
from obewatch.core.settings.site import Config, SensorSettings, Site
from obewatch.core.units import GAL_PER_G, MS2_PER_G, NS
from obewatch.engine import health
from obewatch.engine.changes import Closed
from obewatch.engine.engine import Engine
from obewatch.engine.event.document import describe
from obewatch.engine.rare_kernels import load_rare_kernels
from obewatch.inputs.miniseed import decode, encode
from obewatch.monitor.alarms import Alarms
from obewatch.monitor.dispatcher import Dispatcher

EVERY_S = 24 * 3600
SENSOR, RATE_HZ, COUNTS_PER_G, START_S = "XX.TEST..HN", 200, 2**21, 1_000_000_000
AMPLITUDE_G, FREQUENCY_HZ, DURATION_S = 0.1, 2.0, 10
_JMA_GAIN = 0.69736  # at 2 Hz
_WEAK = 0.2  # of the amplitude: above the trigger, under the CAV gate
_ACROSS = 0.2, 0.1  # of the amplitude, on north and on the vertical
_STEP_S, _WEAK_S, _STRONG_S, _END_S = 6, 18, 34, 50


class SelfTester:
    """Runs the self-test at start, daily and after each event, and alarms if it fails."""

    def __init__(self, alarms: Alarms, dispatcher: Dispatcher) -> None:
        self.result: SelfTest | None = None
        self._alarms, self._dispatcher = alarms, dispatcher

    async def test(self) -> SelfTest:
        self.result = result = await asyncio.to_thread(self_test)
        failed = result.error or "; ".join(c.name for c in result.checks if not c.passed)
        text = f"The self-test failed, so no result can be trusted: {failed}"
        self._alarms.set(AlarmKind.SELF_TEST, None, None if result.passed else text)
        self._dispatcher.send(result)
        return result

    async def run(self) -> NoReturn:
        while True:
            await asyncio.sleep(EVERY_S)
            await self.test()


def self_test() -> SelfTest:
    """Its first run also compiles everything that a packet can reach."""
    try:
        load_rare_kernels()
        checks = list(_checks(_documents()))
    except Exception as error:
        return SelfTest(time=now(), passed=False, checks=[], error=repr(error))
    return SelfTest(time=now(), passed=all(check.passed for check in checks), checks=checks)


def _packets() -> list[Packet]:
    """A step on the vertical, then a weak sine and a strong one mainly on the east component."""
    time_s = np.arange(_END_S * RATE_HZ) / RATE_HZ
    sine_g = AMPLITUDE_G * np.sin(2 * np.pi * FREQUENCY_HZ * time_s)
    size = _WEAK * (abs(time_s - _WEAK_S - 2) < 2) + (
        abs(time_s - _STRONG_S - DURATION_S / 2) < DURATION_S / 2
    )
    # The ground never moves along one line, so the path is an ellipse. Its long axis sets a0.
    north_g, up_g = (
        share * AMPLITUDE_G * size * np.cos(2 * np.pi * FREQUENCY_HZ * time_s) for share in _ACROSS
    )
    motions_g = size * sine_g, 0.05 + north_g, 1 + 0.3 * (time_s >= _STEP_S) + up_g
    noise = np.random.default_rng(0).integers(-3, 4, len(time_s))
    packets: list[Packet] = []
    for letter, samples_g in zip("ENZ", motions_g, strict=True):
        counts = (np.rint(samples_g * COUNTS_PER_G) + noise).astype(np.int32)
        whole = Packet(SENSOR + letter, START_S * NS, RATE_HZ, counts)
        packets += map(decode, encode(whole))
    packets.sort(key=lambda packet: packet.start_ns)
    packets.insert(20, packets.pop(10))  # one comes late
    return packets


def _documents() -> list[EventDocument]:
    config = Config(
        site=Site(name="self-test"),
        obe=ObeSettings(design_pga_g=0.1),
        events=Events(pre_event_s=5, post_event_s=5, max_event_s=30),
        sensors=[SensorSettings(id=SENSOR, counts_per_g=COUNTS_PER_G)],
    )
    calibration = {SENSOR + c: [Epoch(1 / COUNTS_PER_G, vertical=c == "Z")] for c in "ENZ"}
    engine = Engine(config, {SENSOR: calibration}, 0)
    changes = [change for packet in _packets() for change in engine.feed(packet, 0)]
    engine.refresh(sensor := engine.sensors[SENSOR])
    health.describe_health(sensor, health.examine(sensor, config, 0, 0), 0)  # to compile it too
    return [describe(change.snapshot) for change in changes if isinstance(change, Closed)]


def _checks(documents: list[EventDocument]) -> Iterator[SelfTestCheck]:
    def check(name: str, expected: float, measured: float | None, by: float) -> SelfTestCheck:
        passed = measured is not None and abs(measured - expected) <= by
        return SelfTestCheck(
            name=name, expected=expected, measured=measured, tolerance=by, passed=passed
        )

    yield check("Events from a step and two sines", 2, len(documents), 0)
    weak, strong = documents[0], documents[-1]
    yield check("The weak sine is cleared", 1, weak.verdict == "not_exceeded", 0)
    yield check("The strong sine exceeds", 1, strong.verdict == "exceeded", 0)

    sensor = strong.sensors[0]
    east, omega = sensor.components[0], 2 * math.pi * FREQUENCY_HZ
    # Each half cycle adds 2A/ω to CAV.
    halves, rest = divmod(0.16 * omega / (2 * AMPLITUDE_G), 1)
    proof_s = (halves * math.pi + math.acos(1 - 2 * rest)) / omega
    measured_s = (
        strong.exceeded_at.timestamp() - START_S - _STRONG_S if strong.exceeded_at else None
    )
    yield check("Time to the proof, s", proof_s, measured_s, 2 / RATE_HZ)

    spectrum = east.spectrum
    psa_g = spectrum.psa_g[spectrum.frequency_hz.index(FREQUENCY_HZ)] if spectrum else None
    resonance_g = 10 * AMPLITUDE_G * -math.expm1(-0.05 * omega * DURATION_S)
    limit_g = 0.1 * 3.13 * (2 / 2.5) ** math.log10(3.13 / 0.4716)
    held_for_03_s = math.cos(math.pi / 2 * 0.3 / DURATION_S)
    a0_gal = AMPLITUDE_G * GAL_PER_G * _JMA_GAIN * held_for_03_s
    arias_ms = math.pi / 2 * MS2_PER_G * AMPLITUDE_G**2 / 2 * DURATION_S
    for name, expected, measured, share in [
        ("PGA, g", AMPLITUDE_G, east.pga_g, 0.001),
        ("Standardized CAV, g·s", 2 / math.pi * AMPLITUDE_G * DURATION_S, east.cav_std_gs, 0.001),
        ("PSA at resonance, g", resonance_g, psa_g, 0.005),
        ("Ratio to the spectrum limit", resonance_g / limit_g, east.spectrum_ratio, 0.005),
        ("Arias intensity, m/s", arias_ms, east.arias_ms, 0.001),
        ("JMA a0, gal", a0_gal, sensor.jma.a0_gal, 0.01),
    ]:
        yield check(name, expected, measured, share * expected)
