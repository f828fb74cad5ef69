"""The agencies' text formats that gmprocess reads: how each is recognised, and cut into pieces.

gmprocess parses them. Its readers expect one layout each, and take any file of it for acceleration,
with a vertical where their own samples had one. So each is given one channel at a time where the
format allows, in the layout that it expects, and what it passes over is read from the header here.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import pairwise

_MIN_BLOCK_LINES = 20
_NOT_ACCELERATION = r"velocity|displacement|spectr"
_US_ZONES_H = {"PST": 8, "PDT": 7, "MST": 7, "MDT": 6, "AKST": 9, "AKDT": 8, "HST": 10}


@dataclass(frozen=True)
class Piece:
    """Lines for one call of a reader, and what is known of the channels that it will return."""

    lines: list[str]
    labels: list[str] = field(default_factory=list)  # any further channels are padding
    number: int | None = None  # the first channel's, if the file does not gather them in sensors
    place: str = ""  # where in a structure it is
    location: str | None = None  # SEED's location code
    kind: str = "HN"  # SEED's band and instrument codes
    unit: str = ""  # of the samples, if the reader passes them on and calls them gal
    stage: int = 1  # the volume: 0 is counts, 1 is uncorrected and 2 corrected
    dated: bool = True
    to_utc: timedelta = timedelta()
    least_s: float = 0  # the duration that the header states, if the reader does not check it
    remark: str = ""


@dataclass(frozen=True)
class AgencyFormat:
    name: str
    module: str  # in gmprocess.io
    signature: str  # a pattern for the start of the file
    pieces: Callable[[list[str]], Iterator[Piece]]
    is_table: bool = False  # the columns reader can read it too, but for its station and time
    table_unit: str = ""  # for the columns reader, if the format has one unit and never states it
    arguments: tuple[str, ...] = ()  # the reader's switches to turn on


def _find(pattern: str, lines: list[str]) -> str:
    match = re.search(pattern, "\n".join(lines[:120]), re.IGNORECASE | re.MULTILINE)
    return match[1].strip() if match else ""


def _blocks(lines: list[str], marker: str, marker_line: int = 0) -> list[list[str]]:
    """Each channel's lines, for a format that repeats its header."""
    starts, pattern = [0], re.compile(marker, re.IGNORECASE)
    for at, line in enumerate(lines):
        if at - marker_line >= starts[-1] + _MIN_BLOCK_LINES and pattern.search(line):
            starts.append(at - marker_line)
    blocks = [lines[start:end] for start, end in pairwise([*starts, len(lines)])]
    return ["\n".join(block).rstrip().split("\n") for block in blocks]


def _station_channel(lines: list[str], otherwise: int) -> int:
    return int(_find(r"^(?:sta +)?chan *(\d+)", lines[:13]) or otherwise)


def _place(lines: list[str]) -> str:
    return " ".join(_find(r"^(?:sta +)?chan.*location: *(.*)", lines[:13]).split())


def _cosmos(lines: list[str]) -> Iterator[Piece]:
    for at, block in enumerate(_blocks(lines, r"\(format v"), 1):
        if not re.search(_NOT_ACCELERATION, block[0], re.IGNORECASE):
            yield Piece(
                block,
                number=_station_channel(block, at),
                place=_place(block),
                kind=_find(r"<SCNL>\w*\.(\w\w)\w\.", block) or "HN",
                stage=["raw", "unc", "cor"].index(
                    _find("(raw|unc|cor)", block[:1]).lower() or "unc"
                ),
            )


def _csmip(lines: list[str]) -> Iterator[Piece]:
    corrected = "uncorrected" not in lines[0].lower()
    marker = r"(?<!un)corrected accelerogram" if corrected else "uncorrected accelerogram data"
    for at, block in enumerate(_blocks(lines, rf"^\W*{marker}"), 1):
        # gmprocess looks for the zone on the fourth line, though in V2 the time is on the fifth.
        zone = _find(rf"\b({'|'.join(_US_ZONES_H)})\b", block[3 + corrected : 4 + corrected])
        yield Piece(
            [*block[:3], *(re.sub("P[SD]T", "   ", line) for line in block[3:4]), *block[4:]],
            number=_station_channel(block, at),
            place=_place(block),
            stage=1 + corrected,
            to_utc=timedelta(hours=_US_ZONES_H.get(zone.upper(), 0)),
        )


def _usc(lines: list[str]) -> Iterator[Piece]:
    yield Piece(lines, number=1)


def _smc(lines: list[str]) -> Iterator[Piece]:
    up = _find(r"component *= *(up|down|dwn|v|ver\w*)\b", lines[:11]).upper()
    flagged = len(lines) > 13 and lines[13][10:20].strip() == "1"
    yield Piece(
        [" ".join(lines[0].split()[:3]).upper(), *lines[1:]],
        labels=[up] if up else [],
        stage=int(lines[0].split()[0]),
        remark="its header flags a problem, which its comments describe" * flagged,
    )


def _thrice(block: list[str], at: int, line: str) -> list[str]:
    """A block as a whole file of three channels, with a plain component's name on line `at`."""
    return [*block[:at], line, *block[at + 1 :]] * 3


def _geonet(lines: list[str]) -> Iterator[Piece]:
    for at, block in enumerate(_blocks(lines, "GNS Science"), 1):
        label = _find(r"^component +(\S+)", block)
        yield Piece(
            _thrice(block, 12, "Component N00E"),
            ["UP" if _find(r"^component.*(vertical)", block) else label.upper()],
            number=at,
            location=_find(r"_[A-Z0-9]+_(\w\w)\b", block[:1]),
            stage=1 + ("uncorrected" not in block[0].lower()),
        )


def _bhrc(lines: list[str]) -> Iterator[Piece]:
    for at, block in enumerate(_blocks(lines, r"^\* VOL"), 1):
        yield Piece(block * 3, [_find(r"^COMP +(\w+)", block)], number=at, dated=False)


def _renadic(lines: list[str]) -> Iterator[Piece]:
    for at, block in enumerate(_blocks(lines, "UNIVERSIDAD DE CHILE - RENADIC", 7), 1):
        line = block[6]
        label = line[9:11].strip().replace("NZ", "NS")
        yield Piece(_thrice(block, 6, f"{line[:9]}L {line[11:]}"), [label], number=at)


def _nsmn(lines: list[str]) -> Iterator[Piece]:
    headings = lines[17].split() if len(lines) > 17 else []
    yield Piece(lines, headings if len(headings) == 3 else ["N-S", "E-W", "U-D"])


def _unam(lines: list[str]) -> Iterator[Piece]:
    """gmprocess takes three channels from line 110 on, but a file may have 1 to 12, anywhere."""
    fields = {key.strip(): value for key, _, value in (x.partition(":") for x in lines[:120])}

    def per_channel(key: str) -> list[str]:
        start = key.partition("C1-C6")[0]
        parts = (
            value
            for name, value in fields.items()
            if re.match(rf"{re.escape(start)} ?C[17]-", name)
        )
        return [cell.strip() for part in parts for cell in part.strip().split("/")[1:]]

    labels = list(filter(None, per_channel("ORIENTACION C1-C6")))
    first_row = max(at for at, line in enumerate(lines[:400]) if line.startswith("-----")) + 1
    rows = [re.sub(r"(?<=\d)-", " -", line).split() for line in lines[first_row:] if line.strip()]
    for first in range(0, len(labels), 3):
        picks = [min(at, len(labels) - 1) for at in range(first, first + 3)]
        header = []
        for line in lines[: min(first_row, 109)]:
            key = line.partition(":")[0]
            if "C1-C6" in key:
                cells = [*per_channel(key.strip()), *[""] * len(labels)]
                cells = ["V", "N00E", "N90E"] if "ORIENT" in key else [cells[at] for at in picks]
                line = f"{key}: /{'/'.join(cells)}"
            header.append(line)
        yield Piece(
            header + [""] * (109 - len(header)) + [" ".join(r[at] for at in picks) for r in rows],
            labels[first : first + 3],
            number=first + 1,
            unit=fields.get("UNIDADES DE LOS DATOS", "").strip(),
        )


def _cwa(lines: list[str]) -> Iterator[Piece]:
    """gmprocess takes 22 lines of header, and columns 10 wide, in the order U, N, E."""
    header = [line for line in lines if line.startswith("#")]
    rows = [re.sub(r"(?<=\d)-", " -", line).split() for line in lines if line[:1] not in "#"]
    if any(len(row) != 4 or max(map(len, row)) > 10 for row in rows if row):
        raise ValueError("a row does not hold a time and three values")
    needed = [x for x in header if re.match("#(Station[CNL]|StartTime|SampleRate|Instr)", x)]
    header = ["#Earthquake Information", *needed, "#Data"]
    order = re.findall(r"\b[UNE]\b", _find(r"^#DataSequence:(.*)", lines))
    yield Piece(
        header + [""] * (22 - len(header)) + ["".join(c.rjust(10) for c in r) for r in rows if r],
        order if len(order) == 3 else ["U", "N", "E"],
        unit=_find(r"^#AmplitudeUnit: *([^\s.]+)", lines),
        to_utc=timedelta(hours=8 - int(_find(r"^#StartTime\(GMT([-+]\d+)", lines) or 8)),
        least_s=float(_find(r"^#RecordLength.*: *([\d.]+)", lines) or 0),
    )


def _esm(lines: list[str]) -> Iterator[Piece]:
    """gmprocess refuses a channel that is not coded HN, and fields that ESM often leaves empty."""
    pairs = (line.partition(":") for line in lines[:100] if re.match(r"[A-Z][\w/^]*:", line))
    fields = {key: value.strip() for key, _, value in pairs}
    rows, code = lines[len(fields) :], fields.get("STREAM", "")
    start = "DATE_TIME_FIRST_SAMPLE_YYYYMMDD_HHMMSS"
    dated = bool(re.match(r"\d", fields.get(start, "")))
    location, unit = fields.get("LOCATION", ""), fields.get("UNITS", "")
    corrected = bool(fields.get("LOW_CUT_FREQUENCY_HZ"))
    fields |= {"STREAM": "HNZ", "INSTRUMENT": "sensor = unknown"}
    fields |= {f"STATION_{k}": "0" for k in ("LATITUDE_DEGREE", "LONGITUDE_DEGREE", "ELEVATION_M")}
    fields |= {"INSTRUMENTAL_FREQUENCY_HZ": "", "INSTRUMENTAL_DAMPING": ""}
    fields |= {} if dated else {start: "19700101_000000"}
    header = [f"{key}: {value}" for key, value in fields.items()]
    yield Piece(
        (header + [":"] * 64)[:64] + rows,
        [code],
        location=location,
        kind=code[:2] if len(code) == 3 else "HN",
        unit=unit,
        stage=1 + corrected,
        dated=dated,
    )


# The first signature that fits decides. If two files hold one channel, the earlier format is read.
FORMATS = (
    AgencyFormat("COSMOS", "cosmos", r".*\(format v\d", _cosmos),
    AgencyFormat("GeoNet", "geonet", r".*GNS Science", _geonet),
    AgencyFormat("RENADIC", "renadic", r"(.*\n){7}.*UNIVERSIDAD DE CHILE - RENADIC", _renadic),
    AgencyFormat("USC", "usc", r".*OF UNCORRECTED ACCELEROGRAM DATA OF", _usc),
    AgencyFormat(
        "USGS SMC",
        "smc",
        r" *[1-6] +(\w+ ACCELEROGRAM|VELOCITY|DISPLACEMENT|\w.*SPECTR).*\n(.*\n){10}[- \d]{70}",
        _smc,
        arguments=("any_structure", "accept_flagged"),
    ),
    AgencyFormat(
        "CSMIP",
        "dmg",
        r"(.*\n){0,2}\W*uncorrected accelerogram data.*\n(.*\n){4,6}chan",
        _csmip,
    ),
    AgencyFormat("UNAM", "unam", r"(.*\n){6}.*ARCHIVO ESTANDAR DE ACELERACION", _unam),
    AgencyFormat("BHRC", "bhrc", r"\* VOL.*\n(.*\n){5}COMP", _bhrc),
    AgencyFormat("CWA", "cwb", r"#Earthquake Information", _cwa, is_table=True),
    AgencyFormat("ESM", "esm", r"EVENT_NAME:.*\nEVENT_ID:", _esm, is_table=True),
    AgencyFormat("AFAD", "nsmn", r".*STRONG GROUND MOTION RECORDS OF TURKIYE", _nsmn, True, "gal"),
)


def recognise(text: str) -> AgencyFormat | None:
    head = text[:4000].lstrip("\n")
    return next((each for each in FORMATS if re.match(each.signature, head, re.IGNORECASE)), None)


def companion(text: str) -> str | None:
    """What an agency's file holds, if that is not acceleration."""
    if (found := recognise(text)) is None:
        return None
    lines = text[:8000].lstrip("\n").split("\n")
    stated = _find(r"^DATA_TYPE:(.*)", lines) if found.module == "esm" else lines[0]
    if other := _find(f"({_NOT_ACCELERATION})", [stated]).lower():
        return "a spectrum" if "spectr" in stated.lower() else other
    return None
