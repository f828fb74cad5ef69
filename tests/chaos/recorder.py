"""A recorder with a clock that can be set, and two servers that hold the same records."""

from dataclasses import replace

from obewatch.core.units import NS
from tests.chaos.earthquakes import LENGTH_S
from tests.chaos.relay import Relay
from tests.support import quakes
from tests.support.needs import wait_for
from tests.support.servers import FilteringServer
from tests.support.site import Feed, records_of

JUMP_S = 1800


class Recorder:
    def __init__(self, stack):
        self._plain, self._filtering = Feed(), Feed(server=FilteringServer(first_sequence=1))
        self.relay = Relay(self._plain.port)
        for part in (self._plain, self._filtering, self.relay):
            stack.callback(part.close)
        self.clock_s = self._earliest_s = self._latest_s = 0

    def send_records(self, records):
        for feed in (self._plain, self._filtering):
            feed.send_records(records)

    def send_a_quiet_second(self):
        self.send_records(records_of(quakes.quiet(1, self.clock_s)))
        self.clock_s += 1

    def use_server(self, *, filtering):
        """Put that server at the daemon's address, and wait until the daemon asks it for data."""
        feed = self._filtering if filtering else self._plain
        if self.relay.server_port != feed.port:
            self.relay.server_port = feed.port
            self.relay.cut()
        if filtering:
            wait_for(lambda: any(each.streaming for each in list(feed.server.connections)))

    def stamp(self, packets, steps_s):
        """One earthquake's packets, with the clock stepping at each second in `steps_s`."""

        def stepped(packet):
            second = (packet.start_ns - quakes.at(self.clock_s)) // NS
            offset_s = sum(step_s for at_s, step_s in steps_s.items() if at_s <= second)
            return replace(packet, start_ns=packet.start_ns + offset_s * NS)

        packets = list(map(stepped, packets))
        self.clock_s += LENGTH_S + sum(steps_s.values())
        return packets

    def jump(self, *, back, earthquakes_left):
        """Set the clock to a time that the run will not use twice."""
        self._latest_s = max(self._latest_s, self.clock_s)
        if back:
            self._earliest_s -= JUMP_S + 2 * LENGTH_S * earthquakes_left
        self.clock_s = self._earliest_s if back else self._latest_s + JUMP_S
