"""Parses a client's handshake commands into what it asks of the replay server, with no sockets."""

import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fnmatch import fnmatchcase

from obewatch.core.times import to_ns
from obewatch.rehearsal.replay.ring import RingStream

MAX_STATIONS = 10_000
MAX_SELECTORS = 1000

_STATION = re.compile(r"[\w*?-]{1,64}")
_SELECTORS = {
    3: re.compile(r"(!?)(?:([\w?-]{2})?([\w?]{3}))?(?:\.?([DECTLO?]))?()"),
    4: re.compile(r"(!?)()([\w*?-]{1,64})(?:\.([\w*?]{1,2}))?(?::(\w+))?"),
}


class CommandRefused(Exception):
    """A command gets an ERROR reply. The message is the reply's code and description."""


@dataclass
class Subscription:
    """One STATION command, and what followed it."""

    stations: str = "*"
    selectors: list[tuple[bool, str, str]] = field(default_factory=list)  # wanted, stream, kind
    sequence: int | None = None
    start_ns: int | None = None
    end_ns: int | None = None

    def selects(self, stream: RingStream) -> bool:
        hits = [
            wanted
            for wanted, streams, kinds in self.selectors
            if fnmatchcase(stream.stream_id, streams) and fnmatchcase(stream.kind, kinds + "*")
        ]
        return all(hits) if hits else not any(wanted for wanted, _, _ in self.selectors)


class ClientRequest:
    def __init__(self) -> None:
        self.version = 3
        self.subscriptions: list[Subscription] = []
        self.dial_up = False
        self.complete = False
        self._current = Subscription()  # until a STATION command, every station is meant

    def apply(self, verb: str, arguments: list[str]) -> None:
        """Apply one command of the handshake. Raises CommandRefused."""
        try:
            match self.version, verb, arguments:
                case _, "END" | "ENDFETCH", []:
                    self.dial_up |= verb == "ENDFETCH"
                    self._finish()
                case (4, "STATION", [pattern]):
                    self._station(pattern)
                case (3, "STATION", [station, *network]) if len(network) < 2:
                    self._station(f"{network[0] if network else '*'}_{station}")
                case (3, "SELECT", []):
                    self._current.selectors.clear()
                case (_, "SELECT", [_, *_]):
                    self._select(arguments)
                case (4, "DATA", _) | (3, "DATA" | "FETCH" | "TIME", _):
                    self._position(verb, arguments)
                case (_, "USERAGENT" | "CAPABILITIES", _):
                    pass
                case (_, "STATION" | "SELECT" | "END" | "ENDFETCH", _):
                    raise ValueError
                case _:
                    raise CommandRefused("UNSUPPORTED this command is not offered")
        except (ValueError, TypeError, OverflowError):
            raise CommandRefused(f"ARGUMENTS cannot read the arguments of {verb}") from None

    def subscription_for(self, stream: RingStream) -> Subscription | None:
        """In version 4, a station belongs to the first STATION command that matches it."""
        for subscription in self.subscriptions:
            if fnmatchcase(stream.station_id, subscription.stations):
                if subscription.selects(stream):
                    return subscription
                if self.version == 4:
                    break
        return None

    def _finish(self) -> None:
        self.subscriptions = self.subscriptions or [self._current]
        self.complete = True

    def _station(self, pattern: str) -> None:
        # Set even for a refused station, so that its SELECT and DATA do not change the one before.
        self._current = Subscription(pattern)
        if not _STATION.fullmatch(pattern):
            raise ValueError
        if len(self.subscriptions) >= MAX_STATIONS:
            raise CommandRefused(f"LIMIT at most {MAX_STATIONS} stations")
        self.subscriptions.append(self._current)

    def _select(self, patterns: list[str]) -> None:
        if len(self._current.selectors) + len(patterns) > MAX_SELECTORS:
            raise CommandRefused(f"LIMIT at most {MAX_SELECTORS} selectors for a station")
        self._current.selectors += [self._selector(pattern) for pattern in patterns]

    def _selector(self, pattern: str) -> tuple[bool, str, str]:
        if not (match := _SELECTORS[self.version].fullmatch(pattern)):
            raise ValueError
        negated, location, streams, kinds, conversion = match.groups("")
        if conversion not in ("", "native"):
            raise CommandRefused("ARGUMENTS the only filter is native")
        if self.version == 3:
            location = "*" if location in ("", "??") else location.strip("-")
            streams, kinds = f"{location}_{'_'.join(streams) or '*'}", f"?{kinds}"
        return not negated, streams, kinds

    def _position(self, verb: str, arguments: list[str]) -> None:
        number, *times = ["ALL", *arguments] if verb == "TIME" else arguments or ["ALL"]
        if len(times) > 2 or (verb == "TIME" and not times):
            raise ValueError
        start_ns, end_ns, *_ = *map(_time_ns, times), None, None
        sequence = None if number.upper() == "ALL" else int(number, 16 if self.version == 3 else 10)
        current = self._current
        current.sequence, current.start_ns, current.end_ns = sequence, start_ns, end_ns
        self.dial_up |= verb == "FETCH"
        if self.version == 3 and not self.subscriptions:
            self._finish()  # "uni-station" mode needs no END


def _time_ns(text: str) -> int:
    if "," in text:
        year, month, day, hour, minute, second = map(int, map(float, text.split(",")[:6]))
        return to_ns(datetime(year, month, day, hour, minute, second, tzinfo=UTC))
    return to_ns(datetime.fromisoformat(text))
