"""Small record files of every format, all made from one known motion."""

import io

import numpy as np

from obewatch.core.packet import Packet
from obewatch.core.units import GAL_PER_G, NS
from obewatch.groundmotion.synthetic import station_xml
from obewatch.inputs.miniseed import encode

START_NS = 1_473_679_974 * NS  # 2016-09-12T11:32:54Z
COUNTS_PER_G = 2_097_152
GAL = np.round(np.random.default_rng(1).normal(0, 30, (3, 300)), 3)  # north, east, up


def write(path, content, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return path


def in_g(recording, channel):
    (epoch,) = recording.calibration[channel]
    return np.concatenate([p.counts for p in recording.packets[channel]]) * epoch.g_per_count


def verticals(recording):
    return [channel for channel, epochs in recording.calibration.items() if epochs[0].vertical]


def assert_motion(recording, sensor, letters="NEZ", rate_hz=100, tolerance_g=1e-9):
    assert {c for c in recording.packets if c[:-1] == sensor} == {sensor + c for c in letters}
    for letter, gal in zip(letters, GAL, strict=False):
        channel = sensor + letter
        np.testing.assert_allclose(in_g(recording, channel), gal / GAL_PER_G, atol=tolerance_g)
        assert {(p.channel, p.rate_hz) for p in recording.packets[channel]} == {(channel, rate_hz)}
        assert recording.calibration[channel][0].vertical == (letter == "Z")


def table(heading="time (s),NS (gal),EW (gal),UD (gal)", time="{:.2f}".format, between=","):
    times = [[time(row / 100)] if time else [] for row in range(GAL.shape[1])]
    rows = [
        between.join(at + [f"{v:.3f}" for v in row]) for at, row in zip(times, GAL.T, strict=True)
    ]
    return "\n".join([heading, *rows] if heading else rows) + "\n"


def jma(site="5A3米子市博労町,35.278,133.345,11.26,7.3", time="2016 09 12 20 32 54"):
    header = (
        f"SITE CODE= {site}\n LAT.=   35.4333\n LON.=  133.3333\n SAMPLING RATE= 100Hz\n"
        f" UNIT  = gal(cm/s/s)\nINITIAL TIME = {time}\n NS,EW,UD"
    )
    return table(header, time=None).replace("\n", "\r\n")


def knet(gal, direction, station="AOM001", minute=33, origin="20:32:00"):
    counts = np.rint(gal * 6182761 / 3920).astype(int) + 8000
    peak_gal = np.abs(counts - counts.mean()).max() * 3920 / 6182761
    header = {
        "Origin Time": f"2016/09/12 {origin}",
        "Lat.": "35.760",
        "Long.": "129.190",
        "Depth. (km)": "15",
        "Mag.": "5.8",
        "Station Code": station,
        "Station Lat.": "34.2000",
        "Station Long.": "129.2900",
        "Station Height(m)": "20",
        "Record Time": f"2016/09/12 20:{minute}:09",
        "Sampling Freq(Hz)": "100Hz",
        "Duration Time(s)": len(gal) // 100,
        "Dir.": direction,
        "Scale Factor": "3920(gal)/6182761",
        "Max. Acc. (gal)": f"{peak_gal:.3f}",
        "Last Correction": "2016/09/12 20:32:54",
        "Memo.": "",
    }
    rows = ["".join(f"{v:8} " for v in counts[at : at + 8]) for at in range(0, len(counts), 8)]
    return "\n".join([f"{key:18}{value}" for key, value in header.items()] + rows) + "\n"


def knet_station(folder, station="AOM001", minute=33, origin="20:32:00"):
    for gal, direction in zip(GAL, ("N-S", "E-W", "U-D"), strict=True):
        name = f"{station}{minute}.{direction.replace('-', '')}"
        write(folder / name, knet(gal, direction, station, minute, origin))


def at2(gal, description, size="NPTS=    300, DT=   .0100 SEC,", quantity=None, form="{:15.7E}"):
    rows = ["".join(map(form.format, row)) for row in (gal / GAL_PER_G).reshape(-1, 5)]
    quantity = quantity or "ACCELERATION TIME SERIES IN UNITS OF G"
    return "\n".join(["PEER NGA STRONG MOTION DATABASE RECORD", description, quantity, size, *rows])


def packets(sensor="KS.GYJ..HN", start_ns=START_NS, gain=1):
    counts = np.rint(GAL / GAL_PER_G * COUNTS_PER_G * gain).astype(np.int32)
    return [Packet(sensor + c, start_ns, 100.0, row) for c, row in zip("NEZ", counts, strict=True)]


def mseed(record, version=2):
    pieces = [piece for packet in record for piece in packet.split(100)]
    return b"".join(raw for piece in pieces for raw in encode(piece, version=version))


def inventory(record=None, change=lambda channel: None):
    """An ObsPy Inventory for the packets, with `change` applied to each channel."""
    import obspy

    found = obspy.read_inventory(io.BytesIO(station_xml(record or packets(), COUNTS_PER_G)))
    for channel in found[0][0]:
        change(channel)
    return found


def xml(found):
    written = io.BytesIO()
    found.write(written, format="STATIONXML")
    return written.getvalue()


def station(folder, record=None, change=lambda channel: None):
    record = record or packets()
    name = f"{record[0].channel[:-1]}.{record[0].start_ns // NS}"
    write(folder / f"{name}.xml", xml(inventory(record, change)))
    return write(folder / f"{name}.mseed", mseed(record))


def per(unit, factor=1.0):
    """A change of the sensitivity's unit."""

    def change(channel):
        channel.response.instrument_sensitivity.input_units = unit
        channel.response.instrument_sensitivity.value *= factor
        channel.response.response_stages[0].input_units = unit
        channel.response.response_stages[0].stage_gain *= factor

    return change


def overall(factor):
    """A change of the overall sensitivity that leaves the stages as they were."""

    def change(channel):
        channel.response.instrument_sensitivity.value *= factor

    return change
