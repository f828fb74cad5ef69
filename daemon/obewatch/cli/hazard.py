"""`obewatch hazard`: a site's hazard curve and its scenario earthquakes."""

from pathlib import Path
from typing import Annotated

import typer

from obewatch.cli._options import AsJson, LimitsFile, Plot
from obewatch.cli._printing import print_json, warn
from obewatch.errors import InputError


def command(
    zones: Annotated[Path, typer.Argument(metavar="ZONES", help="A GeoJSON file of source zones.")],
    model: Annotated[str, typer.Option(metavar="NAME", help="Any model that gives PGA.")] = "baag",
    sigma_ln: Annotated[
        float, typer.Option(metavar="S", help="The scatter of ln PGA about the model's median.")
    ] = 0.0,
    probability: Annotated[
        float, typer.Option(metavar="P", help="The yearly chance that defines the scenario.")
    ] = 1e-3,
    latitude: Annotated[
        float | None, typer.Option(metavar="DEG", help="The site's, instead of the file's Point.")
    ] = None,
    longitude: Annotated[
        float | None, typer.Option(metavar="DEG", help="The site's; east is positive.")
    ] = None,
    config: LimitsFile = None,
    plot: Plot = None,
    as_json: AsJson = False,
) -> None:
    """Compute a site's hazard curve, and its scenario earthquakes."""
    from obewatch.cli._hazard_output import hazard_document, print_hazard
    from obewatch.groundmotion.attenuation import find_model, require_between
    from obewatch.groundmotion.hazard import Hazard
    from obewatch.groundmotion.polygons import Place
    from obewatch.groundmotion.zones import read_zones

    levels_g = _named_levels_g(config)
    site = None
    if latitude is not None and longitude is not None:
        require_between("--latitude", latitude, -90, 90)
        require_between("--longitude", longitude, -180, 360)
        site = Place(latitude, longitude)
    elif latitude is not None or longitude is not None:
        raise InputError("give both --latitude and --longitude")
    hazard = Hazard(read_zones(zones, site), find_model(model), sigma_ln)
    scenario = hazard.scenario_at(probability)
    if plot:
        from obewatch.groundmotion.plots.canvas import save
        from obewatch.groundmotion.plots.hazard import hazard_plot

        save(hazard_plot(hazard, scenario, levels_g), plot)
    document = hazard_document(hazard, probability, scenario, levels_g)
    (print_json if as_json else print_hazard)(document)
    warn(document["warnings"])


def _named_levels_g(path: Path | None) -> dict[str, float]:
    """The advisory PGA levels, and the design PGA too if no level equals it."""
    from obewatch.core.settings.obe import Advisory
    from obewatch.inputs.site_file.loader import load_config

    if path is None:
        return Advisory().pga_g
    config = load_config(path)
    levels_g = config.advisory.pga_g
    if config.obe.design_pga_g in levels_g.values():
        return levels_g
    return {"design PGA": config.obe.design_pga_g, **levels_g}
