"""Decides how much of its past each live buffer keeps, so that a quiet site takes little memory.

A buffer has room for the longest event, but most of the time nothing can use more than the sliding
window. It keeps the seconds that an event has, or that an event could yet come to have:

- those of an open event, and of a closed one for which more data may come;
- those around the time that any channel of the site has yet to send, because it lags or has a gap.
  Its late data may open an event there, in which every other channel must be measured too.
"""

import numpy as np

from obewatch.core.units import NS
from obewatch.engine.channel.buffer import BufferSize, ChannelBuffer
from obewatch.engine.channel.channel import REWIND_ROWS
from obewatch.engine.channel.state import NEVER, QUIET_SHARE, Records
from obewatch.engine.channel.vibration import BLOCKS_S
from obewatch.engine.event.timeline import Timeline
from obewatch.engine.intensity import WINDOW_S

TRIM_EVERY_S = 10  # of a channel's data


class Trimmer:
    def __init__(self, size: BufferSize, timeline: Timeline) -> None:
        self._room_s, self._timeline = size.seconds, timeline
        self._lead_s = max(size.config.events.pre_event_s, WINDOW_S)
        self._expected_channels = 3 * len(size.config.sensors)
        self._numbers: dict[str, int] = {}  # by channel, its place in the two arrays
        self._awaited_s = np.zeros(0, int)  # the first second that each channel may yet send
        self._reached_s = np.zeros(0, int)

    def trim(self, name: str, buffer: ChannelBuffer) -> None:
        """Call this for each channel's first samples, and then every TRIM_EVERY_S."""
        now_s, rows = buffer.summed_ns // NS, buffer.newest_rows(REWIND_ROWS)
        self._note(name, _awaited_s(rows, now_s), now_s)

        earliest_s = now_s - self._room_s  # what is older than this is the journal's to judge
        if len(self._numbers) < self._expected_channels and buffer.began_s > earliest_s:
            return  # A channel that has not been heard yet may lag by any amount.
        from_s = int(self._awaited_s[self._reached_s > earliest_s].min()) - self._lead_s
        for event in self._timeline.overlapping(earliest_s, NEVER):
            if event.open or event.lacks_data:
                from_s = min(from_s, event.start_s)
        tested = _may_vibrate(rows[-max(BLOCKS_S) :], buffer.arrays.settings[0].trigger_g)
        buffer.forget_before(from_s, keep_raw=tested)

    def _note(self, name: str, awaited_s: int, reached_s: int) -> None:
        number = self._numbers.setdefault(name, len(self._numbers))
        if number == len(self._awaited_s):
            self._awaited_s = np.append(self._awaited_s, 0)
            self._reached_s = np.append(self._reached_s, 0)
        self._awaited_s[number], self._reached_s[number] = awaited_s, reached_s


def _awaited_s(rows: Records, now_s: int) -> int:
    """Where the first gap among these rows begins, or else now."""
    gaps = np.flatnonzero(rows["first"][1:] == rows["run_first"][1:])
    return min(int(rows["second"][gaps[0]]), now_s) if len(gaps) else now_s


def _may_vibrate(rows: Records, trigger_g: float) -> bool:
    """Whether the channel is being tested for steady vibration, which reads old raw samples."""
    return bool((rows["high_g"] - rows["low_g"]).max() / 2 > QUIET_SHARE * trigger_g)
