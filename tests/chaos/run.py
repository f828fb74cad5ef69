"""Earthquake after earthquake through the real daemon, with seeded faults, and the score."""

import time
from collections import Counter
from contextlib import ExitStack, suppress
from datetime import datetime

import numpy as np

from obewatch.core.times import to_ns
from obewatch.inputs.miniseed import encode
from tests.chaos.earthquakes import LEAD_S, episode
from tests.chaos.relay import Relay
from tests.support.broker import Broker, Subscriber
from tests.support.needs import wait_for
from tests.support.rig import Rig
from tests.support.site import Feed, Site

FAULTS = (
    "kill",
    "link drop",
    "stall",
    "reordering",
    "corrupt record",
    "duplicates",
    "broker restart",
)
FAULTS_AN_EARTHQUAKE = 7
WRONG = ("false exceeded", "false not_exceeded", "lost verdict")


class Chaos:
    def __init__(self, folder, seed, say=print):
        self.injected, self.outcomes = Counter(), Counter(dict.fromkeys(WRONG, 0))
        self._folder, self._random, self._say = folder, np.random.default_rng(seed), say
        self._truths = []  # each clean document, and whether data were destroyed

    def run(self, faults):
        kinds = list(self._random.permutation(np.resize(FAULTS, faults)))
        with ExitStack() as stack:
            self._start(stack)
            for number, first in enumerate(range(0, faults, FAULTS_AN_EARTHQUAKE)):
                self._play(number, kinds[first : first + FAULTS_AN_EARTHQUAKE])
            assert self.site.stop() == 0
            self._score()
        return self

    def _start(self, stack):
        self.broker = Broker(self._folder).start()
        stack.callback(self.broker.stop)
        stack.callback((heard := Subscriber(self.broker.port)).close)
        stack.callback((feed := Feed()).close)
        stack.callback((relay := Relay(feed.port)).close)
        self.heard, self.relay, self.site = (
            heard,
            relay,
            Site(self._folder / "site", feed, self.broker),
        )
        link = {"address": f"127.0.0.1:{relay.port}", "keepalive_s": 0.2, "timeout_s": 1.0}
        self.site.settings["sources"][0] |= link
        self.site.settings["health"]["stale_after_s"] = 10.0
        stack.callback(self.site.kill)
        self.site.start()

    def _play(self, number, kinds):
        random, (name, packets) = self._random, episode(number, self._random)
        (truth,) = Rig().feed(packets).documents
        # Most faults strike while the ground shakes, and the rest at any time.
        places = [
            int(
                random.integers(3 * LEAD_S, 3 * LEAD_S + 45)
                if random.random() < 0.6
                else random.integers(330)
            )
            for _ in kinds
        ]
        held, destroyed = {}, []
        for index, packet in enumerate(packets):
            records = encode(packet)
            for kind in [kind for kind, place in zip(kinds, places, strict=True) if place == index]:
                self.injected[kind] += 1
                later = held.setdefault(
                    min(index + int(random.integers(1, 120)), len(packets) - 1), []
                )
                if kind == "reordering":
                    later += records
                    records = []
                elif kind == "duplicates":
                    later += [
                        r
                        for p in packets[max(index - 20, 0) : index]
                        for r in encode(p)
                        if id(p) not in map(id, destroyed)
                    ]
                elif kind == "corrupt record":
                    records = [record[:80] + random.bytes(40) + record[120:] for record in records]
                    if random.random() < 0.5:
                        later += encode(packet)
                    else:
                        destroyed.append(packet)
                else:
                    self._strike(kind)
            self.site.feed.send_records(records + held.pop(index, []))
            time.sleep(0.0005)  # so that faults meet the daemon at work

        start_ns, end_ns = to_ns(truth.start), to_ns(truth.end)
        spoiled = any(start_ns < p.end_ns and p.start_ns < end_ns for p in destroyed)
        self._truths.append((truth, spoiled))
        verdict = self._settle(truth, spoiled)
        self._say(f"{number + 1:>4}  {name:<26}{truth.verdict:<14}{verdict:<15}{', '.join(kinds)}")

    def _strike(self, kind):
        if kind == "kill":
            time.sleep(self._random.uniform(0, 0.02))
            self.site.kill()
            self.site.start()
        elif kind == "broker restart":
            self.broker.stop()
            self.broker.start()
        else:
            (self.relay.stall if kind == "stall" else self.relay.cut)()

    def _documents(self, truth):
        def overlaps(document):
            start, end = (datetime.fromisoformat(document[key]) for key in ("start", "end"))
            return start < truth.end and truth.start < end

        return list(filter(overlaps, self.heard.all("event")))

    def _last_word(self, truth):
        documents = [document for document in self._documents(truth) if not document["merged_into"]]
        last = max(documents, key=lambda document: document["revision"], default={"open": True})
        return "nothing" if last["open"] else last["verdict"]

    def _settle(self, truth, spoiled):
        """Wait for the verdict and its latch, and then reset it as an operator would."""
        allowed = {truth.verdict, "indeterminate"} if spoiled else {truth.verdict}
        with suppress(AssertionError):
            wait_for(lambda: self._last_word(truth) in allowed, timeout_s=20)
        if (verdict := self._last_word(truth)) in ("exceeded", "indeterminate"):
            try:
                wait_for(lambda: self.heard.states()[-1] in (verdict, "exceeded"), timeout_s=20)
            except AssertionError:
                self.outcomes["lost verdict"] += 1

        def reset():
            self.site.act("reset")
            return self.heard.states()[-1] not in ("exceeded", "indeterminate")

        wait_for(reset, "the reset")
        return verdict

    def _score(self):
        alarms, proven = self.heard.all("alarm"), set()
        for truth, spoiled in self._truths:
            documents, verdict = self._documents(truth), self._last_word(truth)
            said, ids = {d["verdict"] for d in documents}, {d["event_id"] for d in documents}
            if truth.verdict == "exceeded":
                proven |= ids
            cleared_blindly = "not_exceeded" in said and (spoiled or truth.verdict == "exceeded")
            alarmed = any(a["kind"] == f"obe_{verdict}" and a["event_id"] in ids for a in alarms)
            self.outcomes["false not_exceeded"] += cleared_blindly
            self.outcomes["lost verdict"] += verdict != "not_exceeded" and not alarmed
            self.outcomes["earthquakes"] += 1
            if verdict == "indeterminate":
                verdict += " after a destroyed record" if spoiled else " with every record sent"
            self.outcomes[verdict] += 1
        claims = self.heard.all("event", verdict="exceeded") + self.heard.all(
            "obe", state="exceeded"
        )
        self.outcomes["false exceeded"] = len({claim["event_id"] for claim in claims} - proven)
        assert "Traceback" not in self.site.log, self.site.log
