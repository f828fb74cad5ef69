"""The words and figures that the report and the terminal share."""

from collections.abc import Mapping
from datetime import UTC, datetime

from obewatch.core.messages import Comparison, EventDocument, FourierIntensity, Verdict

ABSENT = "–"

HEADLINES: Mapping[Verdict, str] = {
    "exceeded": "OBE EXCEEDED",
    "not_exceeded": "OBE NOT EXCEEDED",
    "indeterminate": "OBE INDETERMINATE",
    "pending": "OBE VERDICT PENDING",
}
SSE_HEADLINES: Mapping[Verdict, str] = {
    "exceeded": "SSE EXCEEDED",
    "not_exceeded": "SSE NOT EXCEEDED",
    "indeterminate": "SSE INDETERMINATE",
    "pending": "SSE VERDICT PENDING",
}
MEANINGS: Mapping[Verdict, str] = {
    "exceeded": "The recorded motion exceeded the Operating Basis Earthquake.",
    "not_exceeded": "The recorded motion did not exceed the Operating Basis Earthquake.",
    "indeterminate": (
        "The data prove neither that the Operating Basis Earthquake was exceeded nor that it "
        "was not. This is not an all-clear."
    ),
    "pending": "The event is still open, and nothing is proven yet.",
}


def words(name: str) -> str:
    return name.replace("_", " ")


def printable(text: str) -> str:
    """Without control codes, or the stray bytes of a file name in another code page."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def number(value: float | None) -> str:
    """Three significant digits, with an exponent only for what is tiny."""
    if value is None:
        return ABSENT
    if value == 0 or abs(value) >= 99.95:
        return f"{value:.0f}"
    return f"{value:#.3g}" if abs(value) >= 1e-4 else f"{value:.1e}"


def tenths(value: float | None) -> str:
    return ABSENT if value is None else f"{value:.1f}"


def time_of_day(moment: datetime | None) -> str:
    return ABSENT if moment is None else f"{moment.astimezone(UTC):%H:%M:%S.%f}"[:-4]


def date_and_time(moment: datetime | None) -> str:
    if moment is None:
        return ABSENT
    return f"{moment.astimezone(UTC):%Y-%m-%d} {time_of_day(moment)} UTC"


def ratio(comparison: Comparison) -> float | None:
    if comparison.value is None or not comparison.limit:
        return None
    return comparison.value / comparison.limit


def margin(comparison: Comparison) -> str:
    """How far over or under its limit, never rounded to nothing."""
    if (found := ratio(comparison)) is None:
        return ABSENT
    percent = abs(found - 1) * 100
    return f"{percent:{'.0f' if percent >= 9.95 else '.2g'}} % {'over' if found > 1 else 'under'}"


def fourier_intensity(intensity: FourierIntensity | None) -> str:
    if intensity is None:
        return ABSENT
    return intensity.label + ("" if intensity.mmi is None else f" ({intensity.mmi:.1f})")


def prediction_warnings(document: EventDocument) -> list[str]:
    warnings = []
    for each in document.predictions:
        warnings += [f"{each.model}: {warning}" for warning in each.warnings]
        if each.from_kim_pga is not None:
            value = f"{number(each.from_kim_pga)} {each.unit}"
            warnings.append(f"{each.model}: the paper's Table 3, applied to kim-pga, gives {value}")
    return warnings
