"""Why a sensor yields no samples, when it is not for want of data: one side refused them."""

import math
import time
from collections.abc import Iterable, Mapping

from obewatch.core.packet import sensor_of
from obewatch.core.text import one_line

_MOST_CHANNELS = 10_000  # damaged headers can name any number of channels
_ANY = ""  # stands for the channel of a record that belongs to no sensor of ours


class Refusals:
    """The server's refusals of sensors, and our own of records. Good data cancel each."""

    def __init__(self, sensor_ids: Iterable[str], keep_s: float = math.inf) -> None:
        self.by_server: dict[str, str] = {}  # its reply, by sensor
        self.login_error: str | None = None  # a server may then withhold stations in silence
        self._sensor_ids, self._keep_s = frozenset(sensor_ids), keep_s
        self._records: dict[str, tuple[str, float]] = {}  # the reason and its time, by channel

    def note_end_refused(self, reply: str) -> None:
        """The server refused to start sending, whatever it had accepted before."""
        self.by_server |= dict.fromkeys(self._sensor_ids - self.by_server.keys(), reply[:80])

    def note_record(self, channel: str | None, reason: str) -> None:
        """A record was skipped. `reason` completes the words "its records are skipped:"."""
        if channel is None or sensor_of(channel) not in self._sensor_ids:
            channel = _ANY
        if len(self._records) < _MOST_CHANNELS or channel in self._records:
            self._records[channel] = reason, time.monotonic()

    def note_empty_record(self, channel: str | None) -> None:
        """A record held no samples. That is routine, except on a sensor's own channel."""
        if channel and sensor_of(channel) in self._sensor_ids:
            self.note_record(channel, f"{channel} holds no samples")

    def note_used(self, channel: str) -> None:
        if self._records:
            self._records.pop(channel, None)
            self._records.pop(_ANY, None)
        if self.by_server:
            self.by_server.pop(sensor_of(channel), None)

    def by_sensor(self) -> Mapping[str, str]:
        """A sentence for the operator, for each sensor that has a refusal."""
        since_s = time.monotonic() - self._keep_s
        recent = {name: why for name, (why, at_s) in self._records.items() if at_s >= since_s}
        reasons = {s: f"the server refused it ({reply})" for s, reply in self.by_server.items()}
        if self.login_error:
            reasons = dict.fromkeys(self._sensor_ids, self.login_error) | reasons
        if why := recent.pop(_ANY, None):
            reasons = dict.fromkeys(self._sensor_ids, _skipped("the server's", why)) | reasons
        return reasons | {sensor_of(name): _skipped("its", why) for name, why in recent.items()}


def _skipped(whose: str, why: str) -> str:
    return f"{whose} records are skipped: {one_line(why)[:200]}"
