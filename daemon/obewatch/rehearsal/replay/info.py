"""The replay server's replies to INFO: XML in SeedLink 3, and JSON in SeedLink 4."""

import json
from collections.abc import Sequence
from fnmatch import fnmatchcase
from itertools import groupby
from typing import Any
from xml.etree import ElementTree

from pymseed import DataEncoding, MS3Record

from obewatch.core.times import iso, to_datetime
from obewatch.inputs.seedlink.protocol import V3_SEQUENCES, frame_v4
from obewatch.rehearsal.replay.ring import Ring

ORGANISATION = "obewatch replay"

_V3_CAPABILITIES = (
    "dialup",
    "multistation",
    "window-extraction",
    "info:id",
    "info:capabilities",
    "info:stations",
    "info:streams",
)
_FORMATS = {
    "format": {
        "2": {"mimetype": "application/vnd.fdsn.mseed", "subformat": {"D": "data", "L": "log"}},
        "3": {"mimetype": "application/vnd.fdsn.mseed3", "subformat": {"D": "data"}},
    },
    "filter": {"native": "as recorded"},
}


def answer_v4(greeting: str, ring: Ring, arguments: Sequence[str]) -> bytes:
    item, stations, streams, *_ = *(arguments or [""]), "*", "*"
    document: dict[str, Any] = {"software": greeting, "organization": ORGANISATION}
    match item.upper():
        case "ID":
            pass
        case "CAPABILITIES":
            document["capability"] = [*greeting.partition("::")[2].split(), "SEQWILDCARD"]
        case "FORMATS":
            document |= _FORMATS
        case "STATIONS" | "STREAMS" as level:
            listed = _stations_v4(ring, stations, streams, with_streams=level == "STREAMS")
            document |= _FORMATS | {"station": listed}
        case _:
            document["error"] = {"code": "ARGUMENTS", "message": "this item is not offered"}
    return frame_v4(b"JE" if "error" in document else b"JI", 0, "", json.dumps(document).encode())


def _stations_v4(ring: Ring, stations: str, streams: str, with_streams: bool) -> list[Any]:
    streams, _, kinds = streams.partition(".")
    listed = []
    for name, spans in groupby(ring.spans().items(), lambda span: span[0].station_id):
        matching = [
            {
                "id": stream.stream_id,
                "format": stream.kind[0],
                "subformat": stream.kind[1],
                "start_time": iso(start_ns),
                "end_time": iso(end_ns),
            }
            for stream, (start_ns, end_ns) in spans
            if fnmatchcase(stream.stream_id, streams) and fnmatchcase(stream.kind, kinds + "*")
        ]
        if matching and fnmatchcase(name, stations):
            numbers = {"start_seq": ring.first, "end_seq": ring.next_sequence}
            station = {"id": name, "description": name, **numbers}
            listed.append(station | {"stream": matching} if with_streams else station)
    return listed


def answer_v3(greeting: str, ring: Ring, arguments: Sequence[str]) -> bytes:
    item = arguments[0].upper() if arguments else ""
    root = ElementTree.Element("seedlink", software=greeting, organization=ORGANISATION)
    if item == "CAPABILITIES":
        for name in _V3_CAPABILITIES:
            ElementTree.SubElement(root, "capability", name=name)
    elif item in ("STATIONS", "STREAMS"):
        _stations_v3(root, ring, with_streams=item == "STREAMS")
    known = f"info:{item.lower()}" in _V3_CAPABILITIES
    template = MS3Record(reclen=512, encoding=DataEncoding.TEXT)
    template.sourceid = "FDSN:XX_INFO__I_N_F" if known else "FDSN:XX_INFO__E_R_R"
    template.formatversion = 2
    template.starttime = 0
    text = '<?xml version="1.0"?>' + ElementTree.tostring(root).decode()
    *records, last = template.generate(text, "t")
    return b"".join(b"SLINFO *" + record for record in records) + b"SLINFO  " + last


def _stations_v3(root: ElementTree.Element, ring: Ring, with_streams: bool) -> None:
    for (network, name), spans in groupby(ring.spans().items(), lambda span: span[0][:2]):
        station = ElementTree.SubElement(
            root,
            "station",
            name=name,
            network=network,
            description=f"{network}_{name}",
            begin_seq=f"{ring.first % V3_SEQUENCES:06X}",
            end_seq=f"{ring.next_sequence % V3_SEQUENCES:06X}",
        )
        for stream, (start_ns, end_ns) in spans if with_streams else ():
            ElementTree.SubElement(
                station,
                "stream",
                location=stream.location,
                seedname=stream.channel,
                type=stream.kind[1],
                begin_time=f"{to_datetime(start_ns):%Y/%m/%d %H:%M:%S.%f}"[:-2],
                end_time=f"{to_datetime(end_ns):%Y/%m/%d %H:%M:%S.%f}"[:-2],
            )
