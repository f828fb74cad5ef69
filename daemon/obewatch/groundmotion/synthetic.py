"""A simulated earthquake as a digitiser would have recorded it."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from obewatch.core.packet import Packet
from obewatch.core.units import MS2_PER_G
from obewatch.errors import InputError, writing
from obewatch.groundmotion.attenuation import Floats
from obewatch.groundmotion.parameters import KOREA, Parameters
from obewatch.groundmotion.simulation import RATE_HZ, simulate
from obewatch.inputs.miniseed import encode

SENSOR = "XX.SIM..HN"
COUNTS_PER_G = 2_097_152
NOISE_G = 2e-5

# Azimuth and dip, in the order that `simulate` gives the components.
_ORIENTATIONS = {"E": (90, 0), "N": (0, 0), "Z": (0, -90)}
_LARGEST_OFFSET_G = 0.02


def synthetic_record(
    magnitude: float,
    distance_km: float,
    *,
    seed: int,
    start_ns: int,
    sensor: str = SENSOR,
    rate_hz: float = RATE_HZ,
    lead_s: float = 35,
    tail_s: float = 40,
    counts_per_g: float = COUNTS_PER_G,
    offsets_g: Sequence[float] | None = None,
    parameters: Parameters = KOREA,
) -> list[Packet]:
    """The E, N and Z channels in int32 counts: quiet, the earthquake, and quiet again.

    Each channel rests at its own level, drawn from the seed unless `offsets_g` gives the three.
    To join two records, give both the same offsets and start one at the other's `end_ns`.
    """
    motion_g = simulate(magnitude, distance_km, seed=seed, rate_hz=rate_hz, parameters=parameters)
    quiet = round(lead_s * rate_hz), round(tail_s * rate_hz)
    record_g = np.pad(motion_g, ((0, 0), quiet))
    # A separate random stream keeps the offsets and noise independent of the shaking.
    instrument = np.random.default_rng(seed).spawn(1)[0]
    drawn_g = instrument.uniform(-_LARGEST_OFFSET_G, _LARGEST_OFFSET_G, 3)
    record_g += np.reshape(drawn_g if offsets_g is None else offsets_g, (3, 1))
    record_g += instrument.normal(0, NOISE_G, record_g.shape)
    counts = np.rint(record_g * counts_per_g)
    if np.abs(counts).max() > np.iinfo(np.int32).max:
        raise InputError(
            f"the simulated peak of {np.abs(record_g).max():.3g} g does not fit 32 bits at "
            f"{counts_per_g:g} counts per g; choose a smaller or more distant earthquake"
        )
    return [
        Packet(sensor + letter, start_ns, float(rate_hz), samples)
        for letter, samples in zip(_ORIENTATIONS, counts.astype(np.int32), strict=True)
    ]


def recorded_g(record: Sequence[Packet]) -> dict[str, Floats]:
    """Each channel in g, less the level at which it rests in its first second."""
    return {
        packet.channel: (packet.counts - packet.counts[: round(packet.rate_hz)].mean())
        / COUNTS_PER_G
        for packet in record
    }


def station_xml(record: Sequence[Packet], counts_per_g: float = COUNTS_PER_G) -> bytes:
    """StationXML for a synthetic record. It never expires, so the record may be moved in time."""
    from obspy import UTCDateTime
    from obspy.core.inventory import Channel, Inventory, Network, Response, Site, Station

    network, station, location, _ = record[0].channel.split(".")
    since = UTCDateTime(0)
    response = Response.from_paz(
        [], [], counts_per_g / MS2_PER_G, input_units="M/S**2", output_units="COUNTS"
    )
    channels = []
    for packet in record:
        code = packet.channel.rpartition(".")[2]
        azimuth, dip = _ORIENTATIONS[code[-1]]
        channels.append(
            Channel(
                code,
                location,
                latitude=0,
                longitude=0,
                elevation=0,
                depth=0,
                azimuth=azimuth,
                dip=dip,
                sample_rate=packet.rate_hz,
                start_date=since,
                response=response,
            )
        )
    place = Station(station, 0, 0, 0, channels, site=Site("Simulated"), start_date=since)
    inventory = Inventory([Network(network, [place], start_date=since)], source="obewatch")
    written = io.BytesIO()
    inventory.write(written, format="STATIONXML")
    return written.getvalue()


def write_record(record: Sequence[Packet], folder: Path) -> list[Path]:
    """Save a miniSEED file for each channel, then the StationXML, and return their paths."""
    contents = {f"{packet.channel}.mseed": b"".join(encode(packet)) for packet in record}
    station = ".".join(record[0].channel.split(".")[:2])
    contents[f"{station}.xml"] = station_xml(record)
    with writing(folder, "folder"):
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            (folder / name).write_bytes(content)
    return [folder / name for name in contents]
