"""ASDF, which gmprocess keeps its workspaces in: raw counts, with each station's StationXML."""

import tempfile
from pathlib import Path

from obewatch.core.text import reporting_damage
from obewatch.errors import InputError
from obewatch.inputs.files.component import ReadOptions, RecordedComponent
from obewatch.inputs.files.formats import agency_reader
from obewatch.inputs.files.formats.traces import component_of
from obewatch.inputs.metadata import by_channel, entries_of

_RAW_TAGS = ("raw_recording", "unprocessed")


def recognise(head: bytes) -> bool:
    return head.startswith(b"\x89HDF\r\n\x1a\n") and b"ASDF" in head


def read(data: bytes, path: Path, _options: ReadOptions) -> list[RecordedComponent]:
    if not agency_reader.has_extra():
        raise agency_reader.needs_extra(path, "ASDF")
    import pyasdf

    components = []
    with (
        reporting_damage(path, "this ASDF file", "copy it again"),
        tempfile.TemporaryDirectory(prefix="obewatch-") as folder,
    ):
        (copy := Path(folder, "record.h5")).write_bytes(data)
        with pyasdf.ASDFDataSet(str(copy), mode="r", mpi=False) as dataset:
            for station in dataset.waveforms:
                inventory = station.StationXML if "StationXML" in station.list() else ()
                channels = by_channel(entries_of(inventory, path.name))
                for tag in filter(lambda t: t.endswith(_RAW_TAGS), station.get_waveform_tags()):
                    for trace in station[tag]:
                        component = component_of(trace, path)
                        component.own_inventory = channels.get(component.seed_id, [])
                        components.append(component)
    if not components:
        raise InputError(f"{path}: no waveform in it is tagged as raw; export it as miniSEED")
    return components
