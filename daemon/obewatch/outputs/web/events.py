"""The JSON API: past events, and their downloads."""

import asyncio
import io
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

from aiohttp import hdrs, web

from obewatch.core.messages import EventDocument
from obewatch.outputs.event_csv import measures_csv, spectra_csv
from obewatch.outputs.web.bodies import ListedEvent
from obewatch.outputs.web.exchange import API, MONITOR, abort, count, found, reply

EVENT = API + "/events/{event_id:[^/]+}"
STALLED_S = 60
PIECE_BYTES = 256 * 1024

# A report may style itself and hold pictures, but it cannot run, or reach the dashboard's token.
_REPORT_POLICY = (
    "sandbox allow-downloads allow-modals; default-src 'none'; style-src 'unsafe-inline'; "
    "img-src data:; font-src data:; frame-ancestors 'none'"
)
_TYPES = {".json": "application/json", ".mseed": "application/vnd.fdsn.mseed"}

routes = web.RouteTableDef()


async def _event(request: web.Request, event_id: str | None = None) -> EventDocument:
    event_id = event_id or request.match_info["event_id"]
    return found(await request.app[MONITOR].documents.newest(event_id), "event", event_id)


def _download(name: str, content_type: str) -> dict[str, str]:
    return {
        hdrs.CONTENT_TYPE: content_type,
        hdrs.CONTENT_DISPOSITION: f"attachment; filename*=UTF-8''{quote(name, safe='')}",
    }


@routes.get(f"{API}/events")
async def events(request: web.Request) -> web.Response:
    monitor, limit = request.app[MONITOR], count(request, "limit", 20, 100)
    if before := request.query.get("before") or None:
        await _event(request, before)
    documents = await monitor.documents.listed(limit, before)
    return reply(ListedEvent.of(d, [*monitor.archivist.files(d.event_id)]) for d in documents)


@routes.get(EVENT)
async def event(request: web.Request) -> web.Response:
    return reply(await _event(request))


@routes.get(f"{EVENT}/revisions")
async def revisions(request: web.Request) -> web.Response:
    event_id = request.match_info["event_id"]
    documents = await request.app[MONITOR].stores.ledger.revisions(event_id)
    return reply(found(documents or None, "event", event_id))


@routes.get(EVENT + "/{table:measures|spectra}.csv")
async def table(request: web.Request) -> web.Response:
    document, name = await _event(request), request.match_info["table"]
    if name == "measures":
        text = await asyncio.to_thread(measures_csv, [document])
    else:
        text = await asyncio.to_thread(spectra_csv, document)
    headers = _download(f"{document.event_id}-{name}.csv", "text/csv; charset=utf-8")
    return web.Response(body=text.encode(), headers=headers)


@routes.get(EVENT + "/files/{name}")
async def file(request: web.Request) -> web.FileResponse:
    event_id, name = (await _event(request)).event_id, request.match_info["name"]
    path = found(request.app[MONITOR].archivist.files(event_id).get(name), "file", name)
    if path.suffix == ".html":
        headers = {
            "Content-Type": "text/html; charset=utf-8",
            "Content-Security-Policy": _REPORT_POLICY,
        }
    else:
        headers = _download(name, _TYPES.get(path.suffix, "application/octet-stream"))
    return web.FileResponse(path, headers=headers)


@routes.get(f"{EVENT}/files.zip", allow_head=False)
async def archive(request: web.Request) -> web.StreamResponse:
    event_id = (await _event(request)).event_id
    files = found(request.app[MONITOR].archivist.files(event_id) or None, "file yet for", event_id)
    response = web.StreamResponse(headers=_download(f"{event_id}.zip", "application/zip"))
    await response.prepare(request)
    pieces = _zipped(event_id, files)
    try:
        while piece := await asyncio.to_thread(next, pieces, b""):
            async with asyncio.timeout(STALLED_S):
                await response.write(piece)
    except OSError:  # the disk or the client: either way it must not look like a whole download
        abort(request)
    return response


class _Pipe(io.RawIOBase):
    def __init__(self) -> None:
        self._held = bytearray()

    def write(self, data: Any) -> int:
        self._held += data
        return len(data)

    def drain(self) -> bytes:
        held, self._held = bytes(self._held), bytearray()
        return held


def _zipped(folder: str, files: Mapping[str, Path]) -> Iterator[bytes]:
    """A zip file made piece by piece, so that it needs neither memory nor room on the disk.

    No piece is empty. Nothing is compressed: miniSEED already is.
    """
    pipe = _Pipe()
    with zipfile.ZipFile(pipe, "w") as archive:
        for name, path in files.items():
            entry = zipfile.ZipInfo.from_file(path, f"{folder}/{name}", strict_timestamps=False)
            with path.open("rb") as source, archive.open(entry, "w") as target:
                while piece := source.read(PIECE_BYTES):
                    target.write(piece)
                    yield pipe.drain()
    yield pipe.drain()
