"""`obewatch replay`: a SeedLink server for record files."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from obewatch.cli._options import Rate, Units, Vertical, address_of
from obewatch.cli._printing import warn
from obewatch.cli._until_stopped import run_until_stopped
from obewatch.errors import InputError

if TYPE_CHECKING:
    from obewatch.rehearsal.replay.playlist import Served
    from obewatch.rehearsal.replay.server import ReplayServer


def command(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH", help="Record files, or folders of them.")
    ],
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to listen. Port 0 picks a free port.")
    ] = "127.0.0.1:18000",
    speed: Annotated[
        float, typer.Option(metavar="N", help="N times real speed; 0 sends everything at once.")
    ] = 1.0,
    now: Annotated[
        bool, typer.Option("--now", help="Shift the records, by whole seconds, to the present.")
    ] = False,
    packet_seconds: Annotated[
        float, typer.Option(metavar="S", help="The longest time that one packet may span.")
    ] = 1.0,
    units: Units = None,
    rate: Rate = None,
    vertical: Vertical = None,
) -> None:
    """Serve records over SeedLink 3 and 4, as a digitiser would have sent them.

    Playing starts when the first client asks for data. The server stays up until it is stopped.
    """
    if not (speed == 0 or 0.001 <= speed < math.inf):
        raise InputError(f"--speed: {speed:g} cannot be played; use 0, or 0.001 and more")
    if not 0 < packet_seconds <= 3600:
        raise InputError(f"--packet-seconds: use more than 0, up to 3600, not {packet_seconds:g}")

    from obewatch.inputs.files.reading import read_recording
    from obewatch.rehearsal.replay.playlist import playlist, shift_to_present_ns, unbroken_span_ns
    from obewatch.rehearsal.replay.repack import repack
    from obewatch.rehearsal.replay.server import ReplayServer

    host, port = address_of("--listen", listen)
    recording = read_recording(paths, units=units, rate_hz=rate, vertical=vertical, calibrate=False)
    sensors = playlist(recording.packets, recording.calibration)
    packets = [packet for sensor in sensors for packet in sensor.packets]
    span_ns = unbroken_span_ns(packets) if now else (0, 0)

    def at_present() -> list[bytes]:
        return repack(packets, packet_seconds, shift_to_present_ns(*span_ns, speed))

    records = at_present() if now else repack(packets, packet_seconds)
    server = ReplayServer(records, host, port, speed=speed, at_start=at_present if now else None)
    warn(recording.notes, "note")
    run_until_stopped(_serve(server, [_describe(sensor) for sensor in sensors]))


def _describe(sensor: "Served") -> str:
    codes = " ".join(sorted({packet.channel[-3:] for packet in sensor.packets}))
    rates = ", ".join(sorted({f"{packet.rate_hz:.4g}" for packet in sensor.packets}))
    heading = f"{sensor.id}: {codes} at {rates} sps"
    if sensor.counts_per_g is None:
        if sensor.packets[0].counts.dtype.kind == "f":
            return f"{heading}, in a unit that the file does not name; --units gives it"
        return f"{heading}, in counts"
    lines = ["[[sensors]]", f'id = "{sensor.id}"', f"counts_per_g = {sensor.counts_per_g:.12g}"]
    if sensor.vertical not in (None, "Z"):
        lines.append(f'vertical = "{sensor.vertical}"')
    return "\n    ".join([f"{heading}. For the site file:", *lines])


async def _serve(server: "ReplayServer", descriptions: list[str]) -> None:
    import asyncio

    async with server:
        host = f"[{server.host}]" if ":" in server.host else server.host
        typer.echo("\n".join(descriptions))
        typer.echo(f"Listening on {host}:{server.port}. Playing starts with the first client.")
        await server.started.wait()
        typer.echo("Playing.")
        await server.finished.wait()
        typer.echo("The records have ended. Still serving them; press Ctrl-C to stop.")
        await asyncio.Future()  # until a signal cancels this task
