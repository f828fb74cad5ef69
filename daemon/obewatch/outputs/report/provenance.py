"""What a verdict rests on, as rows for the report: the samples, their calibration, the settings."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from obewatch.core.calibration import BEGINNING_NS, FOREVER_NS, Epoch
from obewatch.core.messages import EventDocument, SensorResult
from obewatch.core.settings.obe import SpectrumTable
from obewatch.core.settings.site import Config
from obewatch.core.times import to_datetime, to_ns
from obewatch.core.units import NS
from obewatch.engine.event.reasons import own_checks
from obewatch.engine.evidence import Evidence, Motion

# Named one by one, so that no address, login or path can reach a report.
_SECTIONS = {"obe", "sse", "events", "advisory", "health"}
_SENSOR_KEYS = {
    *("units", "vertical", "sample_rate_hz", "full_scale_g", "design_pga_g", "site_amplification")
}


@dataclass(frozen=True)
class Coverage:
    first: datetime
    last: datetime
    missing_s: float
    samples: int

    @classmethod
    def of(cls, motion: Motion) -> "Coverage":
        last_ns = motion.start_ns + round((len(motion.acceleration_g) - 1) / motion.rate_hz * NS)
        missing = int(np.count_nonzero(np.isnan(motion.acceleration_g)))
        first, last = to_datetime(motion.start_ns), to_datetime(last_ns)
        return cls(first, last, missing / motion.rate_hz, len(motion.acceleration_g) - missing)


def findings(document: EventDocument) -> Iterator[tuple[SensorResult, list[str]]]:
    """The sensors whose data have faults, with their reasons other than the checks' own."""
    for sensor in document.sensors:
        if not sensor.complete or any(component.faults for component in sensor.components):
            checks = set(own_checks(sensor, document.rule))
            yield sensor, [reason for reason in sensor.reasons if reason not in checks]


def calibrations(evidence: Evidence) -> Iterator[tuple[str, Epoch | None, str]]:
    """Each component's epochs during the event, with their dates; None where it had none."""
    document = evidence.document
    start_ns, end_ns = to_ns(document.start), to_ns(document.end)
    for channel in (each.id for sensor in document.sensors for each in sensor.components):
        epochs = evidence.calibration.get(channel, ())
        during = [epoch for epoch in epochs if epoch.start_ns < end_ns and epoch.end_ns > start_ns]
        yield from ((channel, epoch, _dates(epoch)) for epoch in during)
        if not during:
            yield channel, None, ""


def _dates(epoch: Epoch) -> str:
    bounds = {"from": epoch.start_ns, "to": epoch.end_ns}
    known = {word: ns for word, ns in bounds.items() if BEGINNING_NS < ns < FOREVER_NS}
    return " ".join(f"{word} {to_datetime(ns):%Y-%m-%d}" for word, ns in known.items()) or "always"


def settings(config: Config) -> list[tuple[str, str]]:
    """The settings in force, under their keys in the site file."""
    sections = config.model_dump(include=_SECTIONS)
    sections["obe"]["design_spectrum"] = "table" if config.obe.design_spectrum else "RG 1.60"
    if sse := sections.pop("sse"):
        sse["design_spectrum"] = "table" if sse["design_spectrum"] else "RG 1.60"
        sections["sse"] = {key: value for key, value in sse.items() if value}
    return list(_flattened(sections))


def sensor_settings(config: Config) -> list[tuple[str, str]]:
    """What each sensor sets for itself, if anything."""
    dumps = {s.id: s.model_dump(include=_SENSOR_KEYS, exclude_none=True) for s in config.sensors}
    return [
        (sensor, "; ".join(f"{key} = {value}" for key, value in _flattened(dump)))
        for sensor, dump in dumps.items()
        if dump
    ]


def design_tables(config: Config) -> list[tuple[list[str], SpectrumTable]]:
    """Each different table, with the site or the sensors that it is for."""
    owners = {"the site": config.obe, "SSE": config.sse} | {s.id: s for s in config.sensors}
    tables: dict[str, tuple[list[str], SpectrumTable]] = {}
    for name, owner in owners.items():
        if owner and (table := owner.design_spectrum):
            tables.setdefault(table.model_dump_json(), ([], table))[0].append(name)
    return list(tables.values())


def _flattened(section: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in section.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, str(value).lower() if isinstance(value, bool) else str(value)
