"""`obewatch study`: Kim's study from end to end, and the site's OBE map."""

from pathlib import Path
from typing import Annotated

import typer

from obewatch.cli._options import AsJson, LimitsFile, ParametersFile, Seed
from obewatch.cli._printing import print_json
from obewatch.errors import writing


def command(
    seed: Seed = 0,
    parameters_file: ParametersFile = None,
    config: LimitsFile = None,
    trials: Annotated[
        int, typer.Option(min=1, max=1000, metavar="N", help="Records for each cell of the map.")
    ] = 40,
    stress_sigma_ln: Annotated[
        float, typer.Option(metavar="S", help="The scatter of ln stress drop, for the map.")
    ] = 0.0,
    log_distances: Annotated[
        bool,
        typer.Option("--log-distances", help="Space the 21 distances evenly in their logarithm."),
    ] = False,
    plots: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Draw four plots in this folder.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Repeat Kim's study on simulated records, and map which earthquakes exceed the OBE."""
    from functools import partial

    from rich.console import Console
    from rich.progress import Progress

    from obewatch.cli._study_output import print_study, study_document
    from obewatch.core.settings.obe import ObeSettings
    from obewatch.groundmotion.attenuation import require_between
    from obewatch.groundmotion.obe_map import CELLS, obe_map
    from obewatch.groundmotion.parameters import read_parameters
    from obewatch.groundmotion.study import SIMULATIONS, run_study
    from obewatch.inputs.site_file.loader import load_config

    require_between("--stress-sigma-ln", stress_sigma_ln, 0, 1.5)
    parameters = read_parameters(parameters_file)
    obe = load_config(config).obe if config else ObeSettings(design_pga_g=0.1)
    if plots:
        with writing(plots, "folder"):  # fail before the long simulation
            plots.mkdir(parents=True, exist_ok=True)

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Simulating", total=SIMULATIONS + CELLS * trials)
        advance = partial(progress.advance, task)
        study = run_study(seed, parameters, log_distances=log_distances, advance=advance)
        chances = obe_map(
            obe, trials, seed, parameters, stress_sigma_ln=stress_sigma_ln, advance=advance
        )

    if plots:
        from obewatch.groundmotion.plots.study import save_plots

        save_plots(study, chances, plots)
    if as_json:
        print_json(study_document(study, chances))
    else:
        print_study(study, chances)
