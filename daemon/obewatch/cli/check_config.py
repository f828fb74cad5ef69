"""`obewatch check-config`: validate a site file, and optionally test its connections."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from obewatch.cli._printing import warn
from obewatch.cli._site import load_site
from obewatch.errors import InputError


def command(
    path: Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file.")],
    probe: Annotated[
        bool, typer.Option("--probe", help="Also connect to each source and the broker.")
    ] = False,
    modbus_map: Annotated[
        bool, typer.Option("--modbus-map", help="Print only the Modbus register map, as CSV.")
    ] = False,
) -> None:
    """Check a site file as `run` would. With --probe, exits 1 if something does not answer."""
    from obewatch.core.calibration import calibration_warnings, epoch_at
    from obewatch.criteria.design import DesignSpectrum
    from obewatch.criteria.voting import votes

    if probe and modbus_map:
        raise InputError("give --probe or --modbus-map, not both")
    config, calibration = load_site(path)
    if modbus_map:
        from obewatch.outputs.modbus.layout import map_csv

        sys.stdout.buffer.write(map_csv(config).encode())  # UTF-8, whatever the locale
        if not config.modbus:
            warn([f"the daemon will not serve this map until {path} has a [modbus] section"])
        return
    warnings = calibration_warnings(
        (channel, epoch_at(epochs, time.time_ns()) or epochs[-1])
        for each in calibration.values()
        for channel, epochs in each.items()
    )
    if (
        config.sse
        and not config.sse.design_spectrum
        and (config.sse.design_pga_g or 0) <= config.obe.design_pga_g
    ):
        warnings.append(
            "sse.design_pga_g is not above obe.design_pga_g; check that neither is mistyped"
        )
    obe, voters = config.obe, sum(votes(sensor.role) for sensor in config.sensors)
    shape = "the site's own spectrum" if obe.design_spectrum else "RG 1.60"
    print(f"{path} is {'usable, but see the warning below' if warnings else 'sound'}")
    print(f"  rule     {obe.rule}, against {shape}, with a design PGA of {obe.design_pga_g:g} g")
    deciders = [f"{obe.votes_needed} of {voters} free-field"] * bool(voters)
    if foundations := sum(map(config.falls_back_on, config.sensors)):
        deciders.append(f"{foundations} foundation")
    print(f"  sensors  {len(config.sensors)}; {', or else '.join(deciders)} decide")
    if sse := config.sse:
        low_hz, high_hz = DesignSpectrum.of_sse(sse, vertical=False).sse_span_hz
        shape = (
            "the site's own spectrum"
            if sse.design_spectrum
            else f"RG 1.60 at {sse.design_pga_g:g} g"
        )
        print(f"  sse      against {shape}, from {low_hz:g} to {high_hz:g} Hz")
    print(f"  sources  {', '.join(source.address for source in config.sources)}")
    print(f"  broker   {f'{config.mqtt.host}:{config.mqtt.port}' if config.mqtt else 'none'}")
    http = config.http
    locked = ", with a token for reading" if http.read_token() else ""
    print(f"  http     {http.listen}{', over TLS' if http.tls else ''}{locked}")
    for operator in http.operators:
        print(f"  operator {operator.name} may {', '.join(operator.may) or 'only read'}")
    if config.modbus:
        print(f"  modbus   {config.modbus.listen}")
    print(f"  data     {config.site.data_dir}")
    warn(warnings)
    if probe:
        from obewatch.cli._probe import probe_site

        raise typer.Exit(0 if probe_site(config, calibration) else 1)
