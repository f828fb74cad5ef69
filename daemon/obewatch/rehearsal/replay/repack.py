"""Recordings cut into short records, as a digitiser would have sent them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from obewatch.core.packet import Packet
from obewatch.inputs.miniseed import encode
from obewatch.rehearsal.replay.ring import read_header

_V2_CODE_WIDTHS = (2, 5, 2, 3)


def repack(
    packets: Iterable[Packet],
    packet_s: float = 1.0,
    shift_ns: int = 0,
    *,
    length: int = 512,
    version: int = 2,
) -> list[bytes]:
    """Records of at most `packet_s` seconds, in order of their end times.

    A channel whose codes are too long for miniSEED 2 comes as miniSEED 3. Shift by whole seconds
    to keep standardized CAV, whose windows are UTC seconds, the same.
    """
    records: list[bytes] = []
    for run in _contiguous_runs(packets):
        codes = zip(run.channel.split("."), _V2_CODE_WIDTHS, strict=True)
        fits = all(len(code) <= width for code, width in codes)
        run.start_ns += shift_ns
        for piece in run.split(max(1, round(packet_s * run.rate_hz))):
            records += encode(piece, length=length, version=version if fits else 3)
    return sorted(records, key=lambda record: read_header(record).end_ns)


def _contiguous_runs(packets: Iterable[Packet]) -> Iterator[Packet]:
    """Packets joined wherever that changes no sample's time by more than a microsecond."""
    runs: list[list[Packet]] = []
    samples = 0
    for packet in sorted(packets, key=lambda packet: (packet.channel, packet.start_ns)):
        head = runs[-1][0] if runs else None
        if head and _continues(head, samples, packet):
            runs[-1].append(packet)
            samples += len(packet.counts)
        else:
            runs.append([packet])
            samples = len(packet.counts)
    for run in runs:
        yield replace(run[0], counts=np.concatenate([packet.counts for packet in run]))


def _continues(head: Packet, samples: int, packet: Packet) -> bool:
    """Whether `packet` follows on from the run of `samples` samples that `head` starts."""
    return (
        head.channel == packet.channel
        and head.rate_hz == packet.rate_hz
        and head.counts.dtype == packet.counts.dtype
        and head.time_questionable == packet.time_questionable
        and head.calibrating == packet.calibrating
        and head.clipped == packet.clipped
        and abs(head.time_ns(samples) - packet.start_ns) <= 1000
    )
