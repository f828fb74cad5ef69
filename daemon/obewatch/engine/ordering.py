"""The order in which stored packets are judged again."""

from bisect import bisect, insort
from collections import defaultdict
from collections.abc import Sequence

from obewatch.core.packet import Packet
from obewatch.core.units import NS
from obewatch.engine.channel.channel import SET_BACK_S


def judging_order(packets: Sequence[Packet]) -> list[int]:
    """The indices of packets that are given in the order of their arrival.

    Sorting by time puts backfill in its place. But a clock that is set back passes over the same
    time twice, and sorting would shuffle the two passes together. So each is sorted on its own.
    """
    passes: defaultdict[str, list[_Pass]] = defaultdict(list)
    numbers = []
    for packet in packets:
        known = passes[packet.channel]
        free = [number for number, each in enumerate(known) if not each.holds(packet)]
        continued = [number for number in free if known[number].is_continued_by(packet)]
        number = continued[-1] if continued else free[0] if free else len(known)
        overlaps = len(free) < len(known)
        if number == len(known):
            known.append(_Pass())
        known[number].add(packet, overlaps=overlaps)
        numbers.append(number)
    # A pass that overlaps by too little for the channel to follow it is sorted with the first.
    keys = [
        (
            number if passes[packet.channel][number].overlap_ns > SET_BACK_S * NS else 0,
            packet.start_ns,
        )
        for number, packet in zip(numbers, packets, strict=True)
    ]
    return sorted(range(len(packets)), key=keys.__getitem__)


class _Pass:
    """One channel's packets that do not overlap, apart from the jitter of their time stamps."""

    def __init__(self) -> None:
        self._spans_ns: list[tuple[int, int]] = []
        self._next_ns = 0
        self.overlap_ns = 0  # with the other passes

    def holds(self, packet: Packet) -> bool:
        middle_ns = (packet.start_ns + packet.end_ns) // 2
        at = bisect(self._spans_ns, (middle_ns, middle_ns))
        return at > 0 and self._spans_ns[at - 1][1] > middle_ns

    def is_continued_by(self, packet: Packet) -> bool:
        return 2 * abs(packet.start_ns - self._next_ns) < packet.end_ns - packet.start_ns

    def add(self, packet: Packet, *, overlaps: bool) -> None:
        self.overlap_ns += overlaps * (packet.end_ns - packet.start_ns)
        insort(self._spans_ns, (packet.start_ns, packet.end_ns))
        self._next_ns = packet.end_ns
