"""The model of the whole site file."""

import re
from collections import Counter
from pathlib import Path
from typing import Annotated, Literal, Self, cast

from pydantic import AfterValidator, Field, model_validator

from obewatch.core.language import Language
from obewatch.core.settings.connections import Modbus, Mqtt, Source
from obewatch.core.settings.fields import Location, Name, Positive, Section, WebAddress
from obewatch.core.settings.http import Http
from obewatch.core.settings.obe import Advisory, Events, ObeSettings, SpectrumTable, SseSettings
from obewatch.core.settings.paging import Paging

MAX_SENSORS = 2000

Role = Literal["free-field", "foundation", "structure"]


def _sensor_id(text: str) -> str:
    if not re.fullmatch(r"[A-Z0-9]{1,8}\.[A-Z0-9-]{1,8}\.[A-Z0-9]{0,8}\.[A-Z0-9]{2}", text):
        raise ValueError(
            f'"{text}" is not a sensor id; write NET.STA.LOC and the first two letters of the '
            'channel, in capitals, as in "CI.CCC..HN"'
        )
    return text


class Site(Section):
    name: Name
    instance: Name = "a"
    data_dir: Location = Field(default=cast(Path, "data"), validate_default=True)
    language: Language = "en"
    procedure_url: WebAddress | None = None


class Amplification(Section):
    """How much the soil under a sensor amplifies the Fourier spectrum."""

    frequency_hz: Annotated[list[Positive], Field(min_length=1, max_length=500)]
    factor: list[Positive]

    @model_validator(mode="after")
    def _check_table(self) -> Self:
        if len(self.frequency_hz) != len(self.factor):
            raise ValueError("frequency_hz and factor must be equally long")
        if self.frequency_hz != sorted(set(self.frequency_hz)):
            raise ValueError("list each frequency once, from low to high")
        return self


class SensorSettings(Section):
    id: Annotated[str, AfterValidator(_sensor_id)]
    role: Role = "free-field"
    source: str | None = None
    inventory: Location | None = None
    units: str | None = None  # overrides the unit that the inventory states
    counts_per_g: float | None = None
    vertical: Annotated[str, Field(pattern=r"^[A-Z0-9]([A-Z0-9]{2})?$")] | None = None
    sample_rate_hz: Annotated[float, Field(ge=40, le=5000)] | None = None
    full_scale_g: Positive | None = None
    trigger_g: Annotated[float, Field(ge=0.0001, le=1)] | None = None
    design_pga_g: Annotated[float, Field(gt=0, le=10)] | None = None
    design_spectrum: SpectrumTable | None = None
    site_amplification: Amplification | None = None

    @model_validator(mode="after")
    def _check_calibration(self) -> Self:
        if (self.inventory is None) == (self.counts_per_g is None):
            raise ValueError("give either inventory (a StationXML file) or counts_per_g")
        if self.counts_per_g == 0:
            raise ValueError("counts_per_g cannot be 0; take it from the calibration sheet")
        if self.units and not self.inventory:
            raise ValueError("units applies only to an inventory, not to counts_per_g; remove it")
        return self


class HealthSettings(Section):
    stale_after_s: Annotated[float, Field(ge=0.2, le=3600)] = 10.0
    late_after_s: Positive = 30.0
    future_after_s: Positive = 5.0
    drift_g: Positive = 0.005


class Storage(Section):
    journal_hours: Annotated[float, Field(ge=0.5)] = 6.0
    journal_max_mb: Annotated[int, Field(ge=16)] = 2048
    keep_cleared_days: Positive = 365.0
    min_free_mb: Annotated[int, Field(ge=0)] = 200


class Log(Section):
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["text", "json"] = "text"


class Config(Section):
    site: Site
    obe: ObeSettings
    sse: SseSettings | None = None
    events: Events = Events()
    advisory: Advisory = Advisory()
    health: HealthSettings = HealthSettings()
    storage: Storage = Storage()
    sources: list[Source] = Field(default_factory=list)
    sensors: list[SensorSettings] = Field(default_factory=list, max_length=MAX_SENSORS)
    mqtt: Mqtt | None = None
    http: Http = Http()
    modbus: Modbus | None = None
    paging: Paging = Paging()
    log: Log = Log()

    @model_validator(mode="after")
    def _check_across_sections(self) -> Self:
        names = [source.name for source in self.sources]
        for key, values in (("sources", names), ("sensors", [s.id for s in self.sensors])):
            for value, count in Counter(values).items():
                if count > 1:
                    raise ValueError(f'{key}: "{value}" is listed {count} times; list it once')
        for number, sensor in enumerate(self.sensors, 1):
            if sensor.source not in names if sensor.source else len(names) > 1:
                choices = ", ".join(f'"{name}"' for name in names) or "none is listed"
                raise ValueError(f"sensors[{number}].source: name one of the sources ({choices})")
        voters = sum(sensor.role == "free-field" for sensor in self.sensors)
        fallback = self.obe.foundation_fallback
        if self.sensors and voters < self.obe.votes_needed and (voters or not fallback):
            raise ValueError(
                f"obe.votes_needed: {self.obe.votes_needed} needed, but {voters} free-field "
                "sensors can vote; lower it or add free-field sensors"
                + ("" if voters else ", or set foundation_fallback = true")
            )
        if self.modbus and self.modbus.listen == self.http.listen and self.http.listen[-2:] != ":0":
            raise ValueError("modbus.listen: http.listen has this address; choose another port")
        ceiling = self.obe.highest_trigger_g
        triggers_g = {"events": self.events.trigger_g} | {
            f"sensors[{number}]": sensor.trigger_g
            for number, sensor in enumerate(self.sensors, 1)
            if sensor.trigger_g and self.may_decide(sensor)
        }
        for section, trigger_g in triggers_g.items():
            if trigger_g > ceiling:
                raise ValueError(
                    f"{section}.trigger_g: significant shaking could open no event; set it to "
                    f"{ceiling:g} or less (the CAV gate, and a quarter of the design PGA)"
                )
        return self

    @model_validator(mode="after")
    def _check_fallback(self) -> Self:
        if not (self.obe.foundation_fallback and self.sensors):
            return self
        if not any(sensor.role == "foundation" for sensor in self.sensors):
            raise ValueError(
                'obe.foundation_fallback: no sensor has role = "foundation"; give one that role, '
                "or remove this key"
            )
        for number, sensor in enumerate(self.sensors, 1):
            if sensor.role == "foundation" and not (sensor.design_pga_g or sensor.design_spectrum):
                raise ValueError(
                    f"sensors[{number}].design_pga_g: missing; with obe.foundation_fallback, give "
                    f"{sensor.id} its own design_pga_g or design_spectrum"
                )
        return self

    def falls_back_on(self, sensor: SensorSettings) -> bool:
        """Whether the sensor decides when the free-field sensors cannot."""
        return self.obe.foundation_fallback and sensor.role == "foundation"

    def may_decide(self, sensor: SensorSettings) -> bool:
        return sensor.role == "free-field" or self.falls_back_on(sensor)

    def sensors_on(self, source: Source) -> list[SensorSettings]:
        return [sensor for sensor in self.sensors if sensor.source in (None, source.name)]
