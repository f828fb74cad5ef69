"""When each voter proved an open event exceeded, and which voters' proofs are still in doubt."""

from collections.abc import Callable, Sequence
from typing import Protocol

from obewatch.core.settings.site import Config
from obewatch.criteria.rules import Criterion
from obewatch.engine.channel.buffer import Progress
from obewatch.engine.channel.channel import Channel
from obewatch.engine.channel.state import NEVER
from obewatch.engine.event.axes import looks_sound
from obewatch.engine.event.cross_check import checked_proof_ns
from obewatch.engine.event.totals import ChannelTotals
from obewatch.engine.event.witnesses import SensorRecord, trigger_of, witnesses_of
from obewatch.engine.sensor import Sensor

MAX_WITNESSES = 8  # bounds the work for each packet at a large site; the closing hears them all


class OpenEvent(Protocol):
    config: Config
    start_s: int
    continues_previous: bool

    @property
    def trigger_s(self) -> int: ...

    def totals(self, channel: Channel) -> ChannelTotals: ...

    def record(self, sensor: Sensor) -> SensorRecord: ...


class Proofs:
    """Of one criterion, by the sensors for which `votes` holds."""

    def __init__(
        self, event: OpenEvent, criterion: Criterion, votes: Callable[[Sensor], bool]
    ) -> None:
        self.in_doubt: dict[str, SensorRecord] = {}  # voters whose proof rests on a suspect signal
        self._event, self._criterion, self._votes = event, criterion, votes
        self._unweighed: dict[Sensor, bool] = {}  # and whether each has failed a test anew
        self._times_ns: dict[str, int] = {}
        self._witnesses: dict[str, SensorRecord] = {}  # those that shook, while any is in doubt
        self._last_loud_s = -NEVER  # of any voter in doubt

    @property
    def begun(self) -> bool:
        """Whether there is any proof, or anything to weigh."""
        return bool(self._times_ns or self._unweighed)

    def note(self, sensor: Sensor, news: Progress | None, *, failed_anew: bool) -> None:
        """Remember that a sensor has new data, if they could matter. This costs next to nothing."""
        if self.in_doubt:
            matters = failed_anew or news is None or self._could_turn_on(news)
        else:
            matters = failed_anew and self._votes(sensor)
        if matters:
            self._unweighed[sensor] = failed_anew or self._unweighed.get(sensor, False)

    def times_ns(self, site: Sequence[Sensor]) -> list[int]:
        """Weigh what has been noted, and give the time of each voter's proof."""
        while self._unweighed:
            sensor, failed_anew = self._unweighed.popitem()
            self._weigh(sensor, site, failed_anew=failed_anew)
        return [*self._times_ns.values()]

    def forget_records(self) -> None:
        self.in_doubt.clear()
        self._unweighed.clear()
        self._witnesses.clear()

    def _could_turn_on(self, news: Progress) -> bool:
        """Quiet samples from after a doubted signal can change nothing."""
        return news.loud_ns != NEVER or news.from_s <= self._last_loud_s

    def _weigh(self, sensor: Sensor, site: Sequence[Sensor], *, failed_anew: bool) -> None:
        """Take in a sensor's new data, both as a voter's and as a witness's."""
        if self._votes(sensor) and (failed_anew or sensor.id in self.in_doubt):
            self._weigh_voter(sensor, site)
        if self.in_doubt.keys() - {sensor.id} and self._hear(sensor):
            for voter in list(self.in_doubt.values()):
                self._check(voter)
        if not self.in_doubt:
            self._witnesses.clear()

    def _weigh_voter(self, sensor: Sensor, site: Sequence[Sensor]) -> None:
        event, channels = self._event, sensor.channels.values()
        totals = [event.totals(channel) for channel in channels]
        if (time_ns := self._criterion.proven_at(t.failed for t in totals)) is None:
            return
        if sensor.id not in self.in_doubt:
            buffered = not any(each.kept for each in totals)
            if buffered and looks_sound(channels, event.start_s, event.trigger_s, time_ns):
                self._times_ns[sensor.id] = time_ns
                return
            for other in site:
                self._hear(other)
        self._check(event.record(sensor))

    def _hear(self, sensor: Sensor) -> bool:
        """Take the sensor's record afresh, if it has shaken and there is room for it."""
        event = self._event
        if len(self._witnesses) >= MAX_WITNESSES and sensor.id not in self._witnesses:
            return False
        peak_g = max((event.totals(each).peak_g for each in sensor.channels.values()), default=0)
        if shaken := peak_g > trigger_of(sensor.settings, event.config):
            self._witnesses[sensor.id] = event.record(sensor)
        return shaken

    def _check(self, voter: SensorRecord) -> None:
        name = voter.settings.id
        witnesses = witnesses_of(voter, self._witnesses.values())
        time_ns = checked_proof_ns(voter, witnesses, self._criterion)
        # Data that begin in mid-signal cannot show how that began, so they need every axis.
        mid_signal = self._event.continues_previous or voter.onset_unseen
        if time_ns is None or (mid_signal and not voter.reaches(time_ns)):
            self.in_doubt[name] = voter
            self._last_loud_s = max([self._last_loud_s, *set().union(*voter.loud_s.values())])
        else:
            self._times_ns[name] = time_ns
            self.in_doubt.pop(name, None)
