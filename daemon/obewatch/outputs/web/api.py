"""The JSON API: the daemon's present state, and what operators do to it."""

import asyncio

from aiohttp import web
from pydantic import ValidationError

from obewatch.core.clock import now
from obewatch.core.messages import Action
from obewatch.core.text import quoted
from obewatch.monitor.alarms import Refused
from obewatch.outputs.web.access import ACCESS
from obewatch.outputs.web.bodies import ActionRequest
from obewatch.outputs.web.exchange import API, MONITOR, count, found, reply
from obewatch.outputs.web.schemas import MODELS, schema_text

BODY_TIMEOUT_S = 10

routes = web.RouteTableDef()


@routes.get(f"{API}/obe")
async def obe(request: web.Request) -> web.Response:
    return reply(request.app[MONITOR].obe)


@routes.get(f"{API}/health")
async def health(request: web.Request) -> web.Response:
    return reply(request.app[MONITOR].health.report())


@routes.get(f"{API}/self-test")
async def self_test(request: web.Request) -> web.Response:
    if result := request.app[MONITOR].self_tester.result:
        return reply(result)
    raise web.HTTPNotFound(text="the first self-test has not finished")


def _sensor(request: web.Request) -> str:
    name = request.match_info["sensor"]
    return found(request.app[MONITOR].engine.sensors.get(name), "sensor", name).id


@routes.get(f"{API}/live/{{sensor}}")
async def live(request: web.Request) -> web.Response:
    sensor = _sensor(request)
    window = request.app[MONITOR].windows.live(sensor, with_spectra=True)
    return reply(found(window, "data yet from", sensor))


@routes.get(f"{API}/traces/{{sensor}}")
async def traces(request: web.Request) -> web.Response:
    sensor, points = _sensor(request), count(request, "points", 600, 2400)
    window = request.app[MONITOR].windows.traces(sensor, points)
    return reply(found(window, "data yet from", sensor))


@routes.get(f"{API}/schemas")
async def schemas(_request: web.Request) -> web.Response:
    return web.json_response([f"{name}.json" for name in MODELS])


@routes.get(f"{API}/schemas/{{name}}.json")
async def schema(request: web.Request) -> web.Response:
    name = request.match_info["name"]
    found(MODELS.get(name), "schema", name)
    return web.json_response(text=await asyncio.to_thread(schema_text, name))


@routes.get(f"{API}/alarms")
async def alarms(request: web.Request) -> web.Response:
    return reply(request.app[MONITOR].alarms.all())


@routes.get(f"{API}/actions")
async def actions(request: web.Request) -> web.Response:
    limit = count(request, "limit", 100, 10_000)
    return reply(await request.app[MONITOR].stores.ledger.actions(limit))


@routes.post(f"{API}/actions")
async def act(request: web.Request) -> web.Response:
    try:
        async with asyncio.timeout(BODY_TIMEOUT_S):
            asked = ActionRequest.model_validate_json(await request.read())
    except TimeoutError:
        raise web.HTTPRequestTimeout(text="the body did not arrive in time") from None
    except ValidationError as error:
        mistake = error.errors()[0]
        place = quoted(str(mistake["loc"][0])) if mistake["loc"] else "the body"
        advice = mistake["msg"].removeprefix("Value error, ")
        raise web.HTTPBadRequest(text=f"{place}: {advice}") from None
    by, verified = request.app[ACCESS].authorize(request, asked.action, asked.by)
    action = Action(
        **asked.model_dump(exclude={"minutes", "by"}),
        by=by,
        verified=verified,
        address=request.remote,  # the socket's own peer, since a client can write any header
        time=now(),
    )
    try:
        return reply(await request.app[MONITOR].act(action, asked.minutes))
    except Refused as refusal:
        raise web.HTTPConflict(text=str(refusal)) from None
