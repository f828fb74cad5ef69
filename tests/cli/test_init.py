import asyncio
import ssl

import numpy as np
import pytest
import trustme

from obewatch.groundmotion.synthetic import station_xml
from obewatch.inputs.inventory import sensor_calibration
from obewatch.inputs.site_file.loader import load_config
from obewatch.rehearsal.replay.repack import repack
from obewatch.rehearsal.replay.server import ReplayServer
from tests.inputs.seedlink.rig import SENSOR, damaged, frames, packets, records, scripted
from tests.support import quakes
from tests.support.needs import free_port, obewatch

OFFERED = records(3, SENSOR, "XX.TWO.10.HN", "XX.ONE..HH")


def inventory(path, sensor=SENSOR, old=b"", new=b""):
    path.write_bytes(station_xml(packets(1, sensor)).replace(old, new))
    return path


@pytest.fixture
def init(tmp_path):
    inventory(tmp_path / "one.xml")

    async def run(port, *arguments):
        options = ["--source", f"127.0.0.1:{port}", "--inventory", "one.xml", *arguments]
        return await asyncio.to_thread(obewatch, "init", *options, cwd=tmp_path)

    return run


@pytest.fixture
async def port():
    async with ReplayServer(OFFERED, speed=0) as server:
        yield server.port


@pytest.mark.parametrize("version", [3, 4])
async def test_the_site_file_can_run(version, init, tmp_path):
    async with ReplayServer(OFFERED, speed=0, protocols=[version]) as server:
        result = await init(server.port)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.splitlines()[1:4] == [
        "  XX.ONE..HN    HNE HNN HNZ  added",
        "  XX.TWO.10.HN  HNE HNN HNZ  left out: not in the inventory",
        "",
    ]
    config = load_config(tmp_path / "site.toml", for_daemon=True)
    assert config.sources[0].address == f"127.0.0.1:{server.port}"
    assert [sensor.id for sensor in config.sensors] == [SENSOR]
    assert len(sensor_calibration(config.sensors[0])) == 3
    assert 'inventory = "one.xml"' in (tmp_path / "site.toml").read_text()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["one.xml", "site.toml"]


async def test_a_file_is_replaced_only_when_told(init, port, tmp_path):
    (site := tmp_path / "site.toml").write_text("mine")
    result = await init(port)
    assert (result.returncode, site.read_text()) == (2, "mine")
    assert "--force" in result.stderr
    assert (await init(port, "--force")).returncode == 0
    assert load_config(site, for_daemon=True).sensors


async def test_odd_paths_survive(init, port, tmp_path):
    second = inventory(tmp_path / '고리 "2" {a}\\.xml', "XX.TWO.10.HN")
    (tmp_path / "etc").mkdir()
    await init(port, "--inventory", second.name, "--out", "etc/plant.toml")
    config = load_config(tmp_path / "etc/plant.toml", for_daemon=True)
    assert [sensor.inventory for sensor in config.sensors] == [tmp_path / "one.xml", second]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [(b"M/S**2", b"VOLTS", "not acceleration"), (b">100.0<", b">20.0<", "20 sps is under")],
)
async def test_an_unusable_sensor_is_commented_out(old, new, words, init, port, tmp_path):
    result = await init(
        port, "--inventory", inventory(tmp_path / "2.xml", "XX.TWO.10.HN", old, new)
    )
    assert words in result.stdout
    assert '# id = "XX.TWO.10.HN"' in (tmp_path / "site.toml").read_text()
    assert len(load_config(tmp_path / "site.toml", for_daemon=True).sensors) == 1


async def test_a_missing_component_is_pointed_out(init):
    async with ReplayServer(records(1)[:2]) as server:
        assert "can never clear an event" in (await init(server.port)).stdout


async def test_a_server_that_lists_nothing_is_listened_to(init, tmp_path):
    async with scripted(3, frames(3, records(1))) as server:
        await init(server.port)
    assert load_config(tmp_path / "site.toml", for_daemon=True).sensors[0].id == SENSOR


async def test_long_records_get_the_settings_that_they_need(init, tmp_path):
    stream = frames(3, records(42, packet_s=42, length=8192))
    async with scripted(3, stream, replies={"INFO ID": None}) as server:
        result = await init(server.port)
    assert "Records are up to 42 s long" in result.stdout
    config = load_config(tmp_path / "site.toml", for_daemon=True)
    assert (config.health.stale_after_s, config.sources[0].timeout_s) == (65, 65)


async def test_a_high_background_is_shown_with_the_trigger_to_use(init, tmp_path):
    hum = quakes.changed(packets(4), lambda t: 0.008 * np.sin(2 * np.pi * 25 * t), "Z")
    async with ReplayServer(repack(hum), speed=0) as server:
        result = await init(server.port)
    assert "HNZ 0.008" in result.stdout
    assert "set trigger_g = 0.017 for this sensor" in result.stdout
    assert "# REVIEW: its background of 0.008" in (tmp_path / "site.toml").read_text()


async def test_refused_records_are_explained(init, tmp_path):
    async with scripted(3, frames(3, map(damaged, records(1)))) as server:
        refused(await init(server.port), "integrity check for Steim2 failed", tmp_path)


async def test_tls(init, tmp_path):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    async with ReplayServer(OFFERED, speed=0, tls=context) as server:
        await init(server.port, "--ca-file", "ca.pem")
    [source] = load_config(tmp_path / "site.toml", for_daemon=True).sources
    assert (source.tls, source.ca_file) == (True, tmp_path / "ca.pem")


def refused(result, words, folder):
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert words in result.stderr
    assert not (folder / "site.toml").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--source", "nowhere"], '--source: "nowhere" is not an address'),
        (["--inventory", "absent.xml"], "absent.xml: no such file"),
        (["--out", "absent/site.toml"], "cannot write absent/site.toml"),
    ],
)
async def test_bad_input_gets_one_message(arguments, words, init, port, tmp_path):
    refused(await init(port, *arguments), words, tmp_path)


async def test_a_server_that_is_down(init, tmp_path):
    refused(await init(free_port()), "Connection refused", tmp_path)


@pytest.mark.parametrize(
    ("sensor", "words"),
    [("XX.TWO..HN", "calibrates none"), ("XX.ONE..HH", "offers no accelerometer")],
)
async def test_nothing_to_use(sensor, words, init, tmp_path):
    async with ReplayServer(records(1, sensor)) as server:
        refused(await init(server.port), words, tmp_path)
