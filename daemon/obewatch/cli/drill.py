"""`obewatch drill`: rehearse an earthquake with the site's own broker and pagers."""

import json
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from obewatch.cli._options import Inventories, Rate, SiteFile, Speed, Units, Vertical, address_of
from obewatch.cli._site import load_site
from obewatch.cli._until_stopped import run_until_stopped
from obewatch.errors import InputError, located, writing

if TYPE_CHECKING:
    from obewatch.rehearsal.drill import DrillResult


def command(
    config: SiteFile,
    paths: Annotated[
        list[Path] | None, typer.Argument(metavar="[PATH]...", help="A record to play.")
    ] = None,
    magnitude: Annotated[float | None, typer.Option(help="The magnitude to simulate.")] = None,
    distance_km: Annotated[float | None, typer.Option(help="The hypocentral distance.")] = None,
    hazard: Annotated[
        Path | None, typer.Option(metavar="ZONES", help="Simulate the scenario of these zones.")
    ] = None,
    probability: Annotated[float, typer.Option(help="The scenario's yearly chance.")] = 1e-3,
    seed: Annotated[int, typer.Option(min=0, help="The simulation's random seed.")] = 0,
    inventories: Inventories = None,
    units: Units = None,
    rate: Rate = None,
    vertical: Vertical = None,
    speed: Speed = 1,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="The address of the drill's dashboard.")
    ] = "127.0.0.1:0",
    modbus: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", help="Serve the drill's own Modbus map, on a spare port."
        ),
    ] = None,
    wait_minutes: Annotated[
        float, typer.Option(min=0, max=1440, help="How long to wait for an acknowledgement.")
    ] = 10,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the drill's event and report here.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the timeline as JSON.")] = False,
) -> None:
    """Rehearse an earthquake in a separate instance. The real daemon is not affected.

    Exits 1 if the broker or a pager could not be reached.
    """
    simulating = magnitude is not None or distance_km is not None
    if bool(paths) + simulating + (hazard is not None) != 1:
        raise InputError("give one of these: a record, --magnitude with --distance-km, or --hazard")
    address_of("--listen", listen)
    site, calibration = load_site(config)
    if modbus:
        port = address_of("--modbus", modbus)[1]
        if port and site.modbus and port == address_of("modbus.listen", site.modbus.listen)[1]:
            raise InputError(
                f"--modbus: {port} is the real daemon's port, and a control system would take "
                "the drill for an earthquake; choose another"
            )
    if out:
        if out.resolve().is_relative_to(site.site.data_dir.resolve()):
            raise InputError(f"--out: {out} is in the real data folder; choose another")
        with located("--out"), writing(out, "folder"):
            out.mkdir(parents=True, exist_ok=True)

    from obewatch.rehearsal import drill_inputs
    from obewatch.rehearsal.drill import Drill, DrillResult

    def say(line: str) -> None:
        print(f"DRILL: {line}", file=sys.stderr if as_json else sys.stdout, flush=True)

    if paths:
        from obewatch.engine.analysis import analyze
        from obewatch.inputs.files.reading import read_recording

        known = {name: epochs for each in calibration.values() for name, epochs in each.items()}
        record = read_recording(
            paths, inventories or (), rate_hz=rate, known=known, units=units, vertical=vertical
        )
        motions = drill_inputs.recorded(site, analyze(record.packets, record.calibration))
    else:
        if hazard:
            from obewatch.groundmotion.hazard import scenario_earthquake

            scenario = scenario_earthquake(hazard, probability)
            magnitude, distance_km = scenario.magnitude, scenario.hypocentral_km
        if magnitude is None or distance_km is None:
            raise InputError("give both --magnitude and --distance-km")
        motions = drill_inputs.simulated(site, magnitude, distance_km, seed)
        say(f"Simulating M {magnitude:.1f} at {distance_km:.0f} km")

    outcome = DrillResult()
    drill = Drill(site, motions, speed, listen, wait_minutes * 60, out, say, modbus)
    run_until_stopped(drill.run(outcome))
    _print_timeline(outcome, as_json)
    raise typer.Exit(1 if outcome.failed else 0)


def _print_timeline(outcome: "DrillResult", as_json: bool) -> None:
    steps = sorted(outcome.steps.items(), key=lambda step: step[1])
    rows = [(step, datetime.fromtimestamp(at_s, UTC), at_s - steps[0][1]) for step, at_s in steps]
    if as_json:
        timeline = [
            {"step": s, "time": f"{t:%FT%T.%fZ}", "after_s": round(d, 3)} for s, t, d in rows
        ]
        events = [event.model_dump(mode="json") for event in outcome.events]
        fields = {"timeline": timeline, "missed": outcome.missed, "events": events}
        print(json.dumps({"schema": 1, "drill": True, **fields}))
        return
    print("\nDRILL timeline")
    for step, moment, after_s in rows:
        print(f"  {moment:%H:%M:%S} UTC {after_s:>+9.2f} s  {step}")
    for line in [reason for event in outcome.events for reason in event.reasons] + outcome.missed:
        print(f"DRILL: {line}")
