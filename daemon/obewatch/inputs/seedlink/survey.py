"""Which of a server's accelerometers a new site can use."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from obewatch.core.calibration import Calibration
from obewatch.core.packet import code_of, sensor_of
from obewatch.core.settings.connections import Source
from obewatch.core.settings.site import MAX_SENSORS, SensorSettings
from obewatch.core.times import iso
from obewatch.errors import InputError
from obewatch.inputs.inventory import accelerometer_ids, named_as_accelerometer, sensor_calibration
from obewatch.inputs.seedlink.probe import LONG_RECORD_WAIT_S, Probe, offered_channels, probe
from obewatch.inputs.seedlink.protocol import LinkError

_LISTEN_S = 3.0
_MIN_RATE_HZ = 40
_SLOW_BANDS = "MLVURPTQ"  # SEED's band letters for under 10 samples a second


@dataclass(frozen=True)
class Offer:
    """An accelerometer that the server offers."""

    id: str
    codes: list[str]
    inventory: Path | None = None  # the first inventory that lists the sensor
    obstacle: str | None = None  # why the sensor cannot be used
    remark: str | None = None  # a warning about a sensor that can be used
    calibration: Calibration | None = None  # of a sensor that can be used

    def with_remark(self, remark: str | None) -> "Offer":
        return replace(self, remark="; ".join(filter(None, [self.remark, remark])) or None)


async def survey(source: Source, inventories: Sequence[Path]) -> tuple[list[Offer], Probe]:
    """The server's accelerometers, those in an inventory first, and what the usable ones send.

    Raises LinkError or InputError.
    """
    listed = {name: path for path in reversed(inventories) for name in accelerometer_ids(path)}
    found = Probe()
    listen = partial(probe, source, wait_s=_LISTEN_S, longest_wait_s=LONG_RECORD_WAIT_S)
    if channels := await offered_channels(source):
        offers = _offers(channels, listed)
        usable = [offer.id for offer in offers if not offer.obstacle]
        if 0 < len(usable) <= MAX_SENSORS:
            found = await listen(usable, channels=channels)
    else:  # ask for the inventory's sensors, and see which of them flow
        if listed:
            found = await listen(sorted(listed))
        if not found.channels and (why := found.error or next(iter(found.reasons.values()), None)):
            raise LinkError(why)
        offers = _offers(list(found.channels), listed)
    return [_with_findings(offer, found) for offer in offers], found


def _with_findings(offer: Offer, found: Probe) -> Offer:
    finding = found.reasons.get(offer.id)
    if offer.id in found.silent:
        finding = finding or f"it sent no data in {found.listened_s:.0f} s"
    return offer.with_remark(finding)


def _offers(channels: Sequence[str], listed: dict[str, Path]) -> list[Offer]:
    codes: dict[str, list[str]] = {}
    for channel in channels:
        code = code_of(channel)
        fast = len(code) == 3 and code[0] not in _SLOW_BANDS
        if fast and (sensor_of(channel) in listed or named_as_accelerometer(channel)):
            codes.setdefault(sensor_of(channel), []).append(code)
    offers = [_assess(name, its_codes, listed.get(name)) for name, its_codes in codes.items()]
    return sorted(offers, key=lambda offer: (offer.inventory is None, offer.id))


def _assess(name: str, codes: list[str], inventory: Path | None) -> Offer:
    if inventory is None:
        return Offer(name, codes, obstacle="not in the inventory")
    try:
        calibration = sensor_calibration(SensorSettings(id=name, inventory=inventory))
    except InputError as error:
        return Offer(name, codes, inventory, str(error).removeprefix(f"sensor {name}: "))
    except ValueError:
        return Offer(name, codes, inventory, "its codes are not capitals and digits")
    latest = [epochs[-1] for epochs in calibration.values()]
    if (rate_hz := min(epoch.rate_hz or _MIN_RATE_HZ for epoch in latest)) < _MIN_RATE_HZ:
        return Offer(name, codes, inventory, f"{rate_hz:g} sps is under the {_MIN_RATE_HZ} needed")
    remarks = []
    if len(codes) < 3:
        remarks.append("with under three components it can never clear an event")
    if (end_ns := max(epoch.end_ns for epoch in latest)) < time.time_ns():
        remarks.append(f"its calibration ended on {iso(end_ns)[:10]}")
    return Offer(name, codes, inventory, remark="; ".join(remarks) or None, calibration=calibration)
