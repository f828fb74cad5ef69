"""One accelerometer: its channels, and its sliding window."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from obewatch.core.calibration import Calibration, epoch_at
from obewatch.core.settings.site import SensorSettings
from obewatch.core.units import NS
from obewatch.criteria.limits import limits_for
from obewatch.criteria.voting import votes
from obewatch.engine.bypass import SensorBypasses
from obewatch.engine.channel.buffer import BufferSize
from obewatch.engine.channel.channel import Channel
from obewatch.engine.channel.filter_state import FilterState
from obewatch.engine.intensity import WINDOW_S, Intensity


class Sensor:
    """A channel exists from its first packet on, since an inventory may list unused ones."""

    def __init__(
        self,
        settings: SensorSettings,
        calibration: Calibration,
        size: BufferSize,
        now_s: float,
        filter_states: Mapping[str, FilterState] | None = None,
    ) -> None:
        self.id, self.settings, self.calibration = settings.id, settings, calibration
        self.votes = votes(settings.role)
        self.falls_back = size.config.falls_back_on(settings)
        self.awaited_s = -math.inf  # Its silence before this time was that of the whole site.
        self.bypasses = SensorBypasses()
        self.stands_in = False  # It only shows the samples of a bypassed sensor.
        self.channels: dict[str, Channel] = {}
        self.waiting_since_s = now_s  # since when it has waited for its other channels
        self.usable_at_s = now_s  # when data last came while it was usable
        self.intensity = Intensity()
        self._size = replace(size, sensor=settings)
        self._filter_states = filter_states or {}

    def add_channel(self, name: str, now_s: float) -> Channel:
        config = self._size.config
        limits = partial(limits_for, config.obe, self.settings, config.sse)
        saved = self._filter_states.get(name)
        channel = Channel(name, self.calibration[name], self._size, limits, saved)
        self.channels = dict(sorted({**self.channels, name: channel}.items()))
        self.waiting_since_s = now_s
        return channel

    def missing(self, time_ns: int) -> dict[str, bool]:
        """Whether each channel that has sent nothing is vertical. Empty if over three could be."""
        epochs = {name: epoch_at(listed, time_ns) for name, listed in self.calibration.items()}
        valid = {name: epoch.vertical for name, epoch in epochs.items() if epoch}
        named = len(valid.keys() | self.channels.keys()) <= 3
        return {name: valid[name] for name in valid if named and name not in self.channels}

    def common_second(self) -> int | None:
        """The end of the newest whole second that every channel not far behind has reached."""
        reached_s = [channel.summed_ns // NS for channel in self.channels.values()]
        newest_s = max(reached_s, default=-math.inf)
        flowing = [second for second in reached_s if second > newest_s - WINDOW_S / 2]
        return min(flowing) if newest_s > 0 else None

    def update_intensity(self) -> None:
        if (end_s := self.common_second()) is None:
            return
        buffers = (channel.buffer for channel in self.channels.values() if channel.buffer)
        flowing = [each for each in buffers if each.summed_ns > (end_s - WINDOW_S) * NS]
        self.intensity.update(flowing, end_s)
