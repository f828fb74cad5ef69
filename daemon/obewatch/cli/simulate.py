"""`obewatch simulate`: a synthetic earthquake, as miniSEED and StationXML."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from obewatch.cli._options import AsJson, ParametersFile, Plot, Seed
from obewatch.cli._printing import figure, print_json, print_table, warn

# A fixed time, so that one seed always gives the same records.
_START = datetime(2025, 1, 1, tzinfo=UTC)


def command(
    magnitude: Annotated[float, typer.Option(metavar="M", help="Moment magnitude, 2 to 8.5.")],
    distance_km: Annotated[float, typer.Option(metavar="R", help="Hypocentral, 1 to 1000 km.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")],
    seed: Seed = 0,
    rate: Annotated[
        int, typer.Option(min=40, max=1000, metavar="HZ", help="Samples per second.")
    ] = 200,
    tail_seconds: Annotated[
        int, typer.Option(min=1, max=7200, metavar="S", help="The quiet after the shaking.")
    ] = 40,
    parameters_file: ParametersFile = None,
    plot: Plot = None,
    as_json: AsJson = False,
) -> None:
    """Simulate an earthquake, and save it as an accelerometer would record it."""
    from obewatch.core.times import to_ns
    from obewatch.groundmotion.attenuation import MODELS
    from obewatch.groundmotion.parameters import read_parameters
    from obewatch.groundmotion.synthetic import SENSOR, recorded_g, synthetic_record, write_record
    from obewatch.measures.cav import standardized_cav_gs
    from obewatch.measures.motion import pga_g

    parameters = read_parameters(parameters_file)
    record = synthetic_record(
        magnitude,
        distance_km,
        seed=seed,
        start_ns=to_ns(_START),
        rate_hz=rate,
        tail_s=tail_seconds,
        parameters=parameters,
    )
    files = [str(path) for path in write_record(record, out)]
    channels_g = recorded_g(record)
    measured = [(name, pga_g(g), standardized_cav_gs(g, rate)) for name, g in channels_g.items()]
    kim = MODELS["kim-pga"]
    warnings = []
    if not kim.covers(magnitude, distance_km):
        warnings.append(f"extrapolated: Kim's study of this method spans {kim.valid_range}")
    title = f"Simulated magnitude {magnitude:g} at {distance_km:g} km, seed {seed}"
    if plot:
        from obewatch.groundmotion.plots.canvas import save
        from obewatch.groundmotion.plots.motion import time_histories

        save(time_histories(title, channels_g, rate), plot)

    if as_json:
        print_json(
            {
                "magnitude": magnitude,
                "distance_km": distance_km,
                "seed": seed,
                "rate_hz": rate,
                "parameters": parameters.model_dump(),
                "sensor": SENSOR,
                "components": [{"id": n, "pga_g": p, "cav_std_gs": c} for n, p, c in measured],
                "files": files,
                "warnings": warnings,
            }
        )
    else:
        print(title)
        print_table(
            ["channel", "PGA, g", "standardized CAV, g·s"],
            [[name, figure(pga), figure(cav)] for name, pga, cav in measured],
        )
        print("\n".join(files))
    warn(warnings)
