"""One earthquake: a run of loud seconds, with the quiet before and after it."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from obewatch.core.settings.site import Config
from obewatch.core.times import to_datetime
from obewatch.core.units import NS
from obewatch.criteria.rules import proven_at
from obewatch.engine.channel.channel import Channel
from obewatch.engine.channel.ring import ALLOWANCE_NS
from obewatch.engine.channel.state import NEVER
from obewatch.engine.event.completeness import Window
from obewatch.engine.event.snapshot import SensorSnapshot, Snapshot, kth_earliest
from obewatch.engine.event.totals import ChannelTotals, ComponentResult
from obewatch.engine.sensor import Sensor


def event_id(site: str, trigger_s: int) -> str:
    """Safe as a file name, in a URL and in a spreadsheet, whatever the site is called."""
    slug = "-".join(re.findall("[A-Za-z0-9]+", site))[:40] or "site"
    return f"{slug}-{to_datetime(trigger_s * NS):%Y%m%dT%H%M%SZ}"


class Event:
    def __init__(self, config: Config, trigger_ns: int, stop_s: int, now_s: float = 0) -> None:
        self.config = config
        self.id = ""  # until it is announced
        self.trigger_ns, self.stop_s = trigger_ns, stop_s
        self.start_s = self.trigger_s - config.events.pre_event_s
        self.exceeded_ns: int | None = None
        self.a0_gal: dict[str, float] = {}
        self.tallies: dict[str, ChannelTotals] = {}
        self._proofs_ns: dict[str, int] = {}  # by free-field sensor

        self.open = True
        self.unjudged = False  # its window has changed under every channel
        self.revising = False  # it was closed, and late data have opened it again
        self.sealed = False  # it is closed, and the rings no longer hold all of it
        self.needs_journal = False  # some of its data never reached its tallies
        self.cut_short = self.continues = False  # shaking ran on past its end, or into its start

        # By the engine's clock.
        self.noticed_s = self.touched_s = now_s
        self.looked_s: float | None = None
        self.first_done_s: float | None = None
        self.laggard = 0

    @property
    def trigger_s(self) -> int:
        return (self.trigger_ns + ALLOWANCE_NS) // NS

    def begin_at(self, start_s: int) -> None:
        if start_s != self.start_s:
            self.start_s, self.unjudged = start_s, bool(self.tallies)
            for tally in self.tallies.values():
                tally.forget_times()

    def reopen(self) -> None:
        self.revising = self.unjudged = True
        self.looked_s = self.first_done_s = None

    def tally(self, channel: Channel) -> ChannelTotals:
        if (tally := self.tallies.get(channel.id)) is None:
            tally = self.tallies[channel.id] = ChannelTotals(channel)
        return tally

    def judge(self, sensor: Sensor, channel: Channel) -> bool:
        """Take in the channel's news. True if with that the OBE is exceeded."""
        if not self.tally(channel).update(self.start_s, self.stop_s) or not sensor.votes:
            return False
        failed = (self.tally(each).failed for each in sensor.channels.values())
        if (time_ns := proven_at(self.config.obe.rule, failed)) is None:
            return False
        self._proofs_ns[sensor.id] = time_ns
        if self.exceeded_ns is not None:
            return False
        self.exceeded_ns = kth_earliest([*self._proofs_ns.values()], self.config.obe.votes_needed)
        return self.exceeded_ns is not None

    def snapshot(
        self, sensors: Iterable[Sensor], *, closing: bool, whole_input: bool = False
    ) -> Snapshot:
        parts = {sensor: self._parts(sensor, with_motion=closing) for sensor in sensors}
        all_rows = [part.rows for each in parts.values() for part in each if part.rows is not None]
        loud_s = [rows["second"][rows["loud_ns"] != NEVER] for rows in all_rows]
        trigger_ns = min((int(rows["loud_ns"].min()) for rows in all_rows), default=NEVER)
        trigger_ns = min(trigger_ns, self.trigger_ns)
        # Also where the samples that showed it are gone, as after a restart.
        known_s = [] if whole_input else [self.trigger_s]
        window = Window(
            self.start_s,
            self.stop_s,
            np.unique(np.concatenate([np.array(known_s, int), *loud_s])),
            self.config.events.trigger_g,
            open=not closing,
            whole_input=whole_input,
        )
        return Snapshot(
            self.config,
            self.id,
            window,
            [SensorSnapshot(s.settings, parts[s], window, self.a0_gal.get(s.id)) for s in parts],
            None if trigger_ns == NEVER else trigger_ns,
            self.cut_short or self.continues,
            self.exceeded_ns,
        )

    def _parts(self, sensor: Sensor, *, with_motion: bool) -> Sequence[ComponentResult]:
        parts = [
            self.tally(channel).part(self.start_s, self.stop_s, with_motion=with_motion)
            for channel in sensor.channels.values()
        ]
        if len(with_data := [part for part in parts if part.samples]) >= 3:
            return with_data  # the others are codes that the sensor once had
        missing = sensor.missing(self.start_s * NS)
        parts += [ComponentResult(name, vertical) for name, vertical in missing.items()]
        return sorted(parts, key=lambda part: part.id)
