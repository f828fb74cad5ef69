"""Event documents as CSV. The daemon imports this, so it must stay free of matplotlib."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime

from obewatch.core.messages import Component, EventDocument, SensorResult
from obewatch.core.times import iso, to_ns

Cell = str | float | bool | datetime | None
Row = Mapping[str, Cell]

_EVENT = ("event_id", "revision", "site", "drill", "rule", "verdict", "triggered_at", "exceeded_at")
_SENSOR = (
    *("sensor", "role", "sensor_verdict", "spectrum_check", "cav_check", "borderline"),
    *("jma_a0_gal", "jma_intensity", "jma_class", "mmi_from_a0", "fourier_intensity"),
)
_MEASURES = (
    *("vertical", "pga_g", "cav_std_gs", "sa_avg_g", "spectrum_ratio", "arias_ms", "pgv_cms"),
    *("cav_gs", "duration_s", "rms_g", "spectrum_intensity_cms", "rate_hz", "baseline_g"),
    "complete",
)
_COMPONENT = ("component", *_MEASURES, "cav_least_gs", "cav_greatest_gs", "faults")
_SPECTRA = ("event_id", "component", "frequency_hz", "period_s", "psa_g", "fourier_cms", "drill")


def measures_csv(documents: Iterable[EventDocument]) -> str:
    """A row for each component. A sensor without data, or an event without sensors, has one too."""
    rows = (
        {key: getattr(document, key) for key in _EVENT} | row
        for document in documents
        for row in [row for sensor in document.sensors for row in _sensor_rows(sensor)] or [{}]
    )
    return to_csv((*_EVENT, *_SENSOR, *_COMPONENT, "bypassed"), rows)


def spectra_csv(document: EventDocument) -> str:
    """A row for each component and frequency, since components need not share frequencies."""
    event: dict[str, Cell] = {"event_id": document.event_id, "drill": document.drill}
    rows = (
        event | row
        for sensor in document.sensors
        for component in sensor.components
        for row in _spectrum_rows(component)
    )
    return to_csv(_SPECTRA, rows)


def to_csv(columns: Sequence[str], rows: Iterable[Row]) -> str:
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(columns)
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    text = out.getvalue()
    # Without a byte-order mark, Excel reads Korean names in the local code page.
    return text if text.isascii() else "\ufeff" + text


def _cell(value: Cell) -> str:
    match value:
        case None:
            return ""
        case bool():
            return str(value).lower()
        case datetime():
            return iso(to_ns(value))
        case str():
            # A spreadsheet would run these as formulas.
            return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + value
    return f"{value:.6g}"


def _sensor_rows(sensor: SensorResult) -> list[dict[str, Cell]]:
    jma, fourier = sensor.jma, sensor.fourier_intensity
    values = (
        *(sensor.id, sensor.role, sensor.verdict, sensor.spectrum_check, sensor.cav_check),
        *(sensor.borderline, jma.a0_gal, jma.intensity, jma.intensity_class, jma.mmi),
        fourier.label if fourier else None,
    )
    row: dict[str, Cell] = dict(zip(_SENSOR, values, strict=True))
    row["bypassed"] = bool(sensor.bypasses)
    return [row | _component_row(component) for component in sensor.components] or [row]


def _component_row(component: Component) -> dict[str, Cell]:
    values = (
        component.id,
        *(getattr(component, key) for key in _MEASURES),
        *(component.cav_range_gs or (None, None)),
        " ".join(component.faults),
    )
    return dict(zip(_COMPONENT, values, strict=True))


def _spectrum_rows(component: Component) -> Iterator[dict[str, Cell]]:
    response, fourier = component.spectrum, component.fourier
    psa_g = dict(zip(response.frequency_hz, response.psa_g, strict=True)) if response else {}
    fas_cms = dict(zip(fourier.frequency_hz, fourier.amplitude_cms, strict=True)) if fourier else {}
    for frequency_hz in sorted({*psa_g, *fas_cms}):
        yield {
            "component": component.id,
            "frequency_hz": frequency_hz,
            "period_s": 1 / frequency_hz,
            "psa_g": psa_g.get(frequency_hz),
            "fourier_cms": fas_cms.get(frequency_hz),
        }
