import re
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import contextmanager
from itertools import islice

import numpy as np
import obspy
import pytest
from obspy.clients.seedlink import Client
from seedlink_client import Protocol, SeedLink

from obewatch.core.settings.site import SensorSettings
from obewatch.core.units import GAL_PER_G, NS
from obewatch.inputs.inventory import sensor_calibration
from obewatch.inputs.miniseed import decode, encode
from obewatch.inputs.seedlink.probe import probe
from tests.inputs.seedlink.rig import SENSOR, START_NS, Collector, packets, source, until
from tests.support.needs import obewatch

SECONDS = 20


@contextmanager
def replay(*arguments):
    command = [sys.executable, "-m", "obewatch", "replay", "--listen", "127.0.0.1:0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen([*command, *map(str, arguments)], **pipes) as process:
        try:
            process.banner = ""
            while not (found := re.search(r"Listening on .*:(\d+)", process.banner)):
                line = process.stdout.readline()
                assert line, process.banner
                process.banner += line
            process.port = int(found[1])
            yield process
        finally:
            process.kill()


def save(path, made):
    path.write_bytes(b"".join(record for packet in made for record in encode(packet)))
    return path


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return save(tmp_path_factory.mktemp("replay") / "one.mseed", packets(SECONDS))


@pytest.fixture(scope="module")
def server(file):
    with replay(file, "--speed", 0) as process:
        yield process


def joined(payloads, channel):
    return np.concatenate([p.counts for p in map(decode, payloads) if p.channel == channel])


def test_it_names_its_sensors(server):
    assert f"{SENSOR}: HNE HNN HNZ at 100 sps, in counts" in server.banner


def test_obspy_reads_a_time_window(server):
    start = obspy.UTCDateTime(ns=START_NS)
    client = Client("127.0.0.1", server.port, timeout=30)
    stream = client.get_waveforms("XX", "ONE", "", "HN?", start + 2, start + 12).merge().sort()
    for trace, packet in zip(stream, packets(SECONDS), strict=True):
        assert (trace.id, trace.stats.starttime) == (packet.channel, start + 2)
        np.testing.assert_array_equal(trace.data[:1000], packet.counts[200:1200])


def test_obspy_lists_the_channels(server):
    listed = Client("127.0.0.1", server.port, timeout=30).get_info(level="channel")
    assert listed == [("XX", "ONE", "", f"HN{letter}") for letter in "ENZ"]


@pytest.mark.parametrize("protocol", [Protocol.V3, Protocol.V4])
def test_seedlink_client_reads_every_sample(server, protocol):
    with SeedLink("127.0.0.1", server.port, protocol=protocol, timeout=30) as client:
        client.add_stream("XX_ONE", "HN?")
        payloads = [bytes(p.payload) for p in islice(client.collect(reconnect=False), 3 * SECONDS)]
    for packet in packets(SECONDS):
        np.testing.assert_array_equal(joined(payloads, packet.channel), packet.counts)


async def test_a_real_record_arrives_as_obspy_reads_it(records):
    folder = records / "pleasant-hill-2019-1691"
    traces = obspy.read(folder / "*.mseed").merge()
    with replay(folder, "--speed", 1000, "--packet-seconds", 0.5) as process:
        async with Collector(process.port, ["NP.1691..HN"]) as client:
            await until(lambda: len(client.got) >= sum(-(-len(trace) // 100) for trace in traces))
    for trace in traces:
        np.testing.assert_array_equal(joined(client.got, trace.id), trace.data)


async def test_the_advice_for_physical_units_gives_the_files_own_values(tmp_path):
    gal = np.random.default_rng(2).normal(0, 30, (250, 3)).round(3)
    np.savetxt(file := tmp_path / "경주.csv", gal, "%.3f", ",", header="a,b,c", comments="")
    with replay(file, "--units", "gal", "--rate", 100, "--vertical", "a", "--speed", 0) as process:
        advice = re.search(r"\[\[sensors.*(?=Listening)", process.banner, re.DOTALL)[0]
        sensor = SensorSettings(**tomllib.loads(advice)["sensors"][0])
        async with Collector(process.port, [sensor.id]) as client:
            await until(lambda: sum(len(decode(r).counts) for r in client.got) == gal.size)
    [epoch] = sensor_calibration(sensor)[sensor.id + "Z"]
    assert epoch.vertical
    in_g = joined(client.got, sensor.id + "Z") * epoch.g_per_count
    np.testing.assert_allclose(in_g, gal[:, 0] / GAL_PER_G, rtol=1e-9)


async def test_now_shifts_by_whole_seconds(tmp_path):
    file = save(tmp_path / "odd.mseed", packets(SECONDS, start_ns=START_NS + 123_000_000))
    with replay(file, "--now", "--speed", 0) as process:
        asked_s = time.time()
        found = await probe(source(process.port), [SENSOR])
    reading = found.channels[SENSOR + "Z"]
    assert reading.start_ns % NS == 123_000_000
    assert 0 <= reading.age_s < time.time() - asked_s + 1


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
async def test_it_outlasts_the_records_and_stops_on_a_signal(file, number):
    with replay(file, "--speed", 0) as process:
        for _ in range(2):
            async with Collector(process.port) as client:
                await until(lambda client=client: len(client.got) == 3 * SECONDS)
        async with Collector(process.port) as client:
            await until(lambda: client.connected)
            process.send_signal(number)
            await until(lambda: process.poll() is not None)
        assert process.returncode == 0
        assert process.stdout.read().splitlines() == [
            "Playing.",
            "The records have ended. Still serving them; press Ctrl-C to stop.",
        ]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--speed", "-1"], "--speed: -1"),
        (["--speed", "nan"], "--speed: nan"),
        (["--packet-seconds", "0"], "--packet-seconds"),
        (["--listen", "18000"], '--listen: "18000" is not an address'),
        (["absent.mseed"], "absent.mseed: no such file"),
    ],
)
def test_bad_input_gets_one_message(file, arguments, words):
    result = obewatch("replay", file, "--listen", "127.0.0.1:0", *arguments)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert words in result.stderr


def test_a_port_in_use(file, server):
    result = obewatch("replay", file, "--listen", f"127.0.0.1:{server.port}")
    assert result.returncode == 2
    assert "Address already in use" in result.stderr


def test_now_takes_one_earthquake(file, tmp_path):
    later = save(tmp_path / "later.mseed", packets(2, start_ns=START_NS + 3600 * NS))
    result = obewatch("replay", file, later, "--now", "--listen", "127.0.0.1:0")
    assert result.returncode == 2
    assert "play one earthquake at a time" in result.stderr
