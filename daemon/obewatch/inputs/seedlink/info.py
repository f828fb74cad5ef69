"""Reads a server's reply to INFO STREAMS: XML in SeedLink 3, and JSON in SeedLink 4."""

import json
from xml.etree import ElementTree

from obewatch.inputs.seedlink.protocol import LinkError, printable


def read_channels(document: bytes, version: int) -> list[str]:
    """The channels (`NET.STA.LOC.CHA`) that a reply to INFO STREAMS lists."""
    try:
        codes = _codes_v4(document) if version == 4 else _codes_v3(document)
        return sorted({printable(".".join(channel).encode()) for channel in codes})
    except (ValueError, LookupError, TypeError, AttributeError, ElementTree.ParseError):
        raise LinkError("the server's list of streams cannot be read") from None


def _codes_v4(document: bytes) -> list[list[str]]:
    content = json.loads(document.decode(errors="replace"))
    if "error" in content:
        reason = printable(content["error"]["message"].encode())
        raise LinkError(f"the server does not list its streams: {reason[:120]}")
    return [
        [*station["id"].split("_"), location, codes.replace("_", "")]
        for station in content.get("station", [])
        for stream in station.get("stream", [])
        for location, _, codes in [stream["id"].partition("_")]
    ]


def _codes_v3(document: bytes) -> list[list[str]]:
    root = ElementTree.fromstring(document.rstrip(b"\0").decode(errors="replace"))
    return [
        [
            station.attrib["network"],
            station.attrib["name"],
            stream.get("location", "").strip(" -"),
            stream.attrib["seedname"],
        ]
        for station in root.iter("station")
        for stream in station.iter("stream")
    ]
