"""What the lines above a table state: its unit, its rate, its count of samples and its time zone.

These lines are free text, and mention full scales, peaks and trigger levels too. So a statement
counts only if it can mean nothing else: it starts a field, every word of it is known, and nothing
before it on its line speaks of another quantity.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone
from typing import Generic, TypeVar

from obewatch.core.times import JST
from obewatch.inputs.unit_names import g_per

T = TypeVar("T")
Titles = Mapping[int, str]  # by line

# Words for something of the instrument or of the record that is not the samples themselves.
OTHER_SUBJECT = re.compile(
    r"(?i)full.?scale|range|trigger|threshold|peak|(?<![a-z])(max|pga|rms|fs *[:=] *\d(?!\d))|limit"
    r"|sensitiv|resolution|offset|noise|design|alarm|original|decimat|baud|filter|natural|corner"
    r"|최대|最大|감도|感度"
)
_FIELD_START = re.compile(
    r"(?i)(^|[,;\t|(\[]|  |[:=] *\S+( (hz|sps|s|sec|ms))? |\bsec\.? )[\s#%/*\"'-]*$"
)
_SUBJECT = r"(?:data|values?|samples|amplitudes?|acc|accel|accelerations?|가속도|加速度)"
_QUALIFIER = r"(?:(?:the|all|ground|corrected|uncorrected|recorded) )*"
_SERIES = r"(?:[ _](?:data|values|record|time[ -](?:history|series)))?"
_END = r"(?=\.? *(?:$|[,;\t|]))(?![,;\t| ]*[-+.\d])"  # and no value follows
_UNIT_FIELD = re.compile(
    rf"(?i){_QUALIFIER}(?:{_SUBJECT}[ _]?)?(?:units?|단위|単位)(?: of (?:the )?{_SUBJECT})?"
    r"(?: *[:=,;\t][ \t\"]*| (?:are|is) (?:in )?)([^,;\t|\"]+)"
)
_UNIT_PHRASE = re.compile(
    rf"(?i){_QUALIFIER}{_SUBJECT}{_SERIES}(?: (?:are|is))?"
    rf"(?:(?: given)? in (?:units of )?([^\s,;|]+?)| ?[(\[]([^,;\t|]+)[)\]]){_END}"
)
_VALUE = r" *(?:[(\[](\w+)[)\]])? *[:=,;\t][ \t\"]*(\d*[.,]?\d+(?:e[-+]?\d+)?)(?![\d/.]) *([a-z]*)"
_RATE = re.compile(
    r"(?i)(sampl\w+[ _]?(?:rate|freq\w*?)(?:_hz)?|rate(?:_hz)?|fs|sps|샘플링\w*|サンプリング周波数)"
    + _VALUE
)
_STEP = re.compile(r"(?i)(dt|delta|time[ _]step|sampl\w+[ _]?(?:interval|period)(?:_s)?)" + _VALUE)
_HZ_PER = {"": 1, "hz": 1, "sps": 1, "samples": 1, "khz": 1e3}
_SECONDS_PER = {"": 1, "s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "msec": 1e-3}
_COUNT = re.compile(
    r"(?i)(?:\bnpts|\bndata|(?:number|no\.?) of (?:data )?(?:points|samples|values))[ \t]*[:=,;]?"
    r"[ \t]*(\d{1,9})\b|^\W*(\d{1,9}) (?:points|samples|values)\b"
)
_MULTIPLIER = re.compile(r"(?i)scal(e|ing)[ _]?factor|multipl(y|ied|ier)|divided? by|[x×] ?10\^")


@dataclass(frozen=True)
class Statement(Generic[T]):
    value: T
    line: int


def _fields(pattern: re.Pattern[str], titles: Titles) -> Iterator[tuple[int, re.Match[str]]]:
    for line, title in titles.items():
        for word in re.finditer(r"\w+", title[:1000]):
            match, before = pattern.match(title, word.start()), title[: word.start()]
            if match and _FIELD_START.search(before) and not OTHER_SUBJECT.search(before):
                yield line, match


def units(titles: Titles) -> list[Statement[str]]:
    """`units: gal` or `acceleration in g`. The first form may name any unit, such as counts."""
    found = []
    for line, match in _fields(_UNIT_FIELD, titles):
        unit = re.sub(r"\s+\w+\s*[:=].*", "", match[1]).strip()
        unit = re.sub(r"^[(\[](.*)[)\]]\.?$|^([^(\[]*)[)\]]$", r"\1\2", unit)
        if unit and (g_per(unit) or not re.fullmatch(r"(?i)s|sec\w*|ms|hz|km|deg\w*|si", unit)):
            found.append(Statement(unit, line))
    for line, match in _fields(_UNIT_PHRASE, titles):
        if g_per(unit := match[1] or match[2]):
            found.append(Statement(unit, line))
    return sorted(found, key=lambda statement: statement.line)


def rates_hz(titles: Titles) -> list[Statement[float]]:
    found = []
    for pattern, power, factors in ((_RATE, 1, _HZ_PER), (_STEP, -1, _SECONDS_PER)):
        for line, match in _fields(pattern, titles):
            key, unit = match[1], (match[2] or match[4]).lower()
            value = float(match[3].replace(",", ".")) * factors.get(unit, 0)
            # Without a unit, FS may be a full scale, and delta a distance.
            is_full_scale = key == "FS" or (key.lower() == "fs" and value < 20)
            doubtful = not unit and (is_full_scale or (key.lower() == "delta" and value > 0.05))
            if 1e-6 < value < 1e6 and not doubtful:
                found.append(Statement(float(f"{value**power:.12g}"), line))
    return sorted(found, key=lambda statement: statement.line)


def counts(titles: Titles) -> list[Statement[int]]:
    """`NPTS= 1559` or `1559 points`."""
    matches = ((line, _COUNT.search(title)) for line, title in titles.items())
    return [Statement(int(match[1] or match[2]), line) for line, match in matches if match]


def multiplier_line(titles: Titles) -> int | None:
    return next((line for line, title in titles.items() if _MULTIPLIER.search(title)), None)


def zone_in(text: str) -> timezone | None:
    """The time zone that a heading names: UTC, KST, JST, or an offset such as UTC+9."""
    if match := re.search(r"(?i)(?:UTC|GMT) ?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?(?!\d)", text):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    if re.search(r"(?i)[KJ]ST", text):
        return JST
    return UTC if re.search("(?i)UTC|GMT", text) else None


def zone(titles: Titles) -> timezone | None:
    pattern = re.compile(r"(?i)(?:time[ _]?zone *[:=,;\t]|(?:all )?times (?:are )?in) *([^,;\t]+)")
    return next(filter(None, (zone_in(match[1]) for _, match in _fields(pattern, titles))), None)
