import asyncio
import time
from contextlib import AsyncExitStack

import aiohttp
import pytest

from obewatch.outputs.web.push import MAX_VIEWERS
from obewatch.outputs.web.views import MAX_HEALTH_ROWS
from tests.outputs.web.rig import BASE, FIELD, STRONG, WEAK, plant_in


@pytest.fixture
async def client():
    async with aiohttp.ClientSession() as session:
        yield session


def connect(client, plant, **options):
    return client.ws_connect(f"{plant.url}/ui/push", **options)


async def watch(socket, until, sensor=""):
    feed = {}
    async with asyncio.timeout(60):
        while not (feed and until(feed)):
            await socket.send_str(sensor)
            feed |= await socket.receive_json()
    return feed


async def test_only_what_has_changed_is_sent_again(shaken, client):
    async with connect(client, shaken) as socket:
        feed = await watch(socket, lambda feed: feed["history"])
        assert [event["event_id"] for event in feed["history"]] == [shaken.exceeded, shaken.cleared]
        assert feed["sensor"] == feed["events"]["latest"]["sensor"]["id"] == FIELD
        later = await watch(socket, lambda feed: "sensor" in feed, BASE)
        assert later["sensor"] == later["traces"]["sensor"] == BASE
        assert "site" not in later


async def test_a_browser_that_stops_answering_is_sent_nothing_and_holds_nobody_up(shaken, client):
    async with connect(client, shaken) as slow, connect(client, shaken) as quick:
        await watch(slow, bool)
        began = time.time()
        latest = await watch(quick, lambda feed: feed["now"]["s"] > began + 1.5)
        with pytest.raises(TimeoutError):
            await slow.receive(timeout=0.1)
        assert (await watch(slow, bool))["now"]["s"] > latest["now"]["s"]


async def test_viewers_are_limited_and_a_place_is_freed_by_leaving(shaken, client):
    async with AsyncExitStack() as stack:
        sockets = [
            await stack.enter_async_context(connect(client, shaken)) for _ in range(MAX_VIEWERS)
        ]
        with pytest.raises(aiohttp.WSServerHandshakeError) as refusal:
            await connect(client, shaken)
        assert refusal.value.status == 503
        assert shaken.get("/healthz")[0] == 200
        await sockets[0].close()
        async with connect(client, shaken) as socket:
            assert (await watch(socket, bool))["now"]["alive"]


@pytest.mark.parametrize("origin", ["http://other.example", "http://127.0.0.1", "null"])
async def test_another_sites_page_is_refused(shaken, client, origin):
    with pytest.raises(aiohttp.WSServerHandshakeError) as refusal:
        await connect(client, shaken, origin=origin)
    assert refusal.value.status == 403


async def test_a_page_behind_a_proxy_is_served(shaken, client):
    proxied = {"origin": "https://obe.example", "headers": {"X-Forwarded-Host": "obe.example"}}
    async with connect(client, shaken, **proxied) as socket:
        assert (await watch(socket, bool, "no such sensor"))["sensor"] == FIELD


async def test_an_oversized_message_ends_the_connection(shaken, client):
    async with connect(client, shaken) as socket:
        await socket.send_str("x" * 10_000)
        assert (await socket.receive(timeout=30)).type is not aiohttp.WSMsgType.TEXT


async def test_the_latched_event_stays_at_hand_through_aftershocks_and_a_restart(plant, client):
    main = plant.start().earthquake(STRONG)
    aftershock = plant.earthquake(WEAK)
    async with connect(client, plant) as socket:
        await watch(socket, bool)
        assert plant.stop() == 0  # an open dashboard does not hold up the stop
    async with connect(client, plant.start()) as socket:
        events = (await watch(socket, lambda feed: feed["history"]))["events"]
    assert (events["latest"]["event_id"], events["held"]["event_id"]) == (aftershock, main)


async def test_a_large_site_sends_the_sensors_that_need_attention(tmp_path, client):
    sensors = {f"XX.S{number:03}..HN": "free-field" for number in range(60)}
    dead = {"XX.S000..HN", "XX.S059..HN"}
    with plant_in(tmp_path, sensors) as plant:
        plant.ground.silent = dead
        async with connect(client, plant.start()) as socket:
            feed = await watch(socket, lambda feed: feed["health"]["usable"] == 58)
    assert (feed["health"]["total"], len(feed["health"]["sensors"])) == (60, MAX_HEALTH_ROWS)
    assert {sensor["id"] for sensor in feed["health"]["sensors"][:2]} == dead
    assert feed["sensor"] == "XX.S001..HN"
