"""Earthquake after earthquake through the real daemon, with seeded faults."""

import time
from collections import Counter, defaultdict
from contextlib import ExitStack, suppress

import numpy as np

from obewatch.core.times import to_ns
from obewatch.inputs.miniseed import encode
from tests.chaos.earthquakes import LEAD_S, episode
from tests.chaos.pagers import RECIPIENTS, WORKING, Pagers
from tests.chaos.recorder import Recorder
from tests.chaos.score import LATCHING, Earthquake, score
from tests.support import quakes
from tests.support.broker import Broker, Subscriber
from tests.support.needs import wait_for
from tests.support.rig import Rig
from tests.support.site import Site

FAULTS = (
    "kill",
    "link drop",
    "stall",
    "reordering",
    "corrupt record",
    "duplicates",
    "broker restart",
    "failing pager",
    "slow pager",
    "clock step",
    "clock jump",
    "filtering server",
)
FAULTS_AN_EARTHQUAKE = 7
STALE_AFTER_S = 10.0
LAST_PLACE = 330  # three packets are one second


def _happens(condition, timeout_s=20):
    with suppress(AssertionError):
        return bool(wait_for(condition, timeout_s=timeout_s))
    return False


class Chaos:
    def __init__(self, folder, seed, say=print):
        self.injected, self.outcomes = Counter(), Counter()
        self._folder, self._random, self._say = folder, np.random.default_rng(seed), say

    def run(self, faults):
        kinds = [str(kind) for kind in self._random.permutation(np.resize(FAULTS, faults))]
        each = [kinds[n : n + FAULTS_AN_EARTHQUAKE] for n in range(0, faults, FAULTS_AN_EARTHQUAKE)]
        with ExitStack() as stack:
            self._start(stack)
            played = [self._play(n, kinds, len(each) - n) for n, kinds in enumerate(each)]
            for quake in played[-10:]:  # a route that has been failing may be waiting to try again
                _happens(lambda quake=quake: quake.paged(*RECIPIENTS), 60)
            assert self.site.stop() == 0
            self.outcomes = score(played, self.heard)
        assert "Traceback" not in self.site.log, self.site.log
        return self

    def _start(self, stack):
        self.broker = Broker(self._folder).start()
        stack.callback(self.broker.stop)
        self.heard, self.recorder = Subscriber(self.broker.port), Recorder(stack)
        stack.callback(self.heard.close)
        self.pagers = Pagers(self._folder, stack)
        self.site = Site(self._folder / "site", self.recorder.relay, self.broker)
        self.site.settings["sources"][0] |= {"keepalive_s": 0.2, "timeout_s": 1.0}
        self.site.settings["health"]["stale_after_s"] = STALE_AFTER_S
        self.site.settings["paging"] = self.pagers.settings
        stack.callback(self.site.kill)
        self.site.start()
        # A first connection asks for live data, so what is sent before it is never seen.
        wait_for(lambda: self.site.metric("source_connected"), "the source")

    def _play(self, number, kinds, earthquakes_left):
        random = self._random
        for _ in range(kinds.count("clock jump")):
            self._jump_clock(earthquakes_left)
        name, packets = episode(number, self.recorder.clock_s, random)
        (truth,) = Rig().feed(packets).documents
        seconds = LEAD_S + 1 + random.choice(14, kinds.count("clock step"), replace=False)
        steps_s = {second: int(random.choice([-2, -1, 1, 2])) for second in seconds}
        self.injected["clock step"] += len(steps_s)
        destroyed = self._send(self.recorder.stamp(packets, steps_s), kinds)

        start_ns, end_ns = to_ns(truth.start), to_ns(truth.end)
        damage = "a clock step" if steps_s else None
        if any(start_ns < p.end_ns and p.start_ns < end_ns for p in destroyed):
            damage = damage or "a destroyed record"
        self._settle(quake := Earthquake(truth, damage, self.heard, self.pagers))
        verdicts = f"{truth.verdict:<14}{quake.verdict:<15}"
        self._say(f"{number + 1:>4}  {name:<26}{verdicts}{', '.join(kinds)}")
        return quake

    def _jump_clock(self, earthquakes_left):
        """Back and forward in turn. Quiet data then flow until the daemon has followed."""
        self.injected["clock jump"] += 1
        back = self.injected["clock jump"] % 2 == 1
        self.recorder.jump(back=back, earthquakes_left=earthquakes_left)
        since_s = quakes.START_S + self.recorder.clock_s

        def followed():
            self.recorder.send_a_quiet_second()
            time.sleep(0.5)
            total_age_s = self.site.metric("data_age_seconds") or 0  # of the three channels
            return abs(time.time() - total_age_s / 3 - since_s) < 200

        wait_for(followed, "the daemon to follow the recorder's clock")

    def _place(self):
        """Most faults strike while the ground shakes, and the rest at any time."""
        if self._random.random() < 0.6:
            return int(self._random.integers(3 * LEAD_S, 3 * LEAD_S + 45))
        return int(self._random.integers(LAST_PLACE))

    def _send(self, packets, kinds):
        """Gives the packets that the daemon never gets whole."""
        random, faults, late, destroyed = self._random, defaultdict(list), defaultdict(list), []
        withheld = {}  # for each packet that is backfilled, the packet that it follows
        for kind in kinds:
            if not kind.startswith("clock"):
                faults[place := self._place()].append(kind)
            if kind == "filtering server":  # the backfill is older than the point of resuming
                withheld |= dict.fromkeys(range(max(place - 24, 0), place - 12), place + 6)
        for index, packet in enumerate(packets):
            records = encode(packet)
            for kind in faults[index]:
                self.injected[kind] += 1
                later = late[min(index + int(random.integers(1, 120)), len(packets) - 1)]
                if kind == "reordering":
                    later += records
                    records = []
                elif kind == "duplicates":
                    recent = set(range(max(index - 20, 0), index)) - set(destroyed)
                    later += [record for n in sorted(recent) for record in encode(packets[n])]
                elif kind == "corrupt record":
                    records = [record[:80] + random.bytes(40) + record[120:] for record in records]
                    if random.random() < 0.5:
                        later += encode(packet)
                    else:
                        destroyed.append(index)
                else:
                    self._strike(kind)
            late[withheld.get(index, index)] += records
            self.recorder.send_records(late.pop(index, []))
            time.sleep(0.0005)  # so that faults meet the daemon at work
        return [packets[index] for index in destroyed]

    def _strike(self, kind):
        match kind:
            case "kill":
                time.sleep(self._random.uniform(0, 0.02))
                self.site.kill()
                self.site.start()
            case "broker restart":
                self.broker.stop()
                self.broker.start()
            case "link drop":
                self.recorder.relay.cut()
            case "stall":
                self.recorder.relay.stall()
            case "failing pager":
                self.pagers.fail()
            case "slow pager":
                self.pagers.hang()
            case "filtering server":
                self.recorder.use_server(filtering=True)

    def _settle(self, quake):
        """Wait for the verdict, its latch and its page. Then mend and reset, as operators would."""
        _happens(lambda: quake.settled)
        if (verdict := quake.verdict) in LATCHING:
            quake.latch_lost = not _happens(
                lambda: self.heard.states()[-1] in (verdict, "exceeded")
            )
            quake.page_held_up = not _happens(
                lambda: verdict in quake.alarmed and quake.paged(WORKING)
            )
        self.pagers.mend()
        self.recorder.use_server(filtering=False)

        def reset():
            self.site.act("reset")
            return self.heard.states()[-1] not in LATCHING

        wait_for(reset, "the reset")
