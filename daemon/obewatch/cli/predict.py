"""`obewatch predict`: the ground motion that the attenuation models expect."""

from typing import TYPE_CHECKING, Annotated

import typer

from obewatch.cli._options import AsJson, Plot
from obewatch.cli._printing import figure, print_json, print_table, print_text, warn
from obewatch.errors import InputError

if TYPE_CHECKING:
    from obewatch.groundmotion.attenuation import AttenuationModel, Estimate


def command(
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="Use this model instead of all of them.")
    ] = None,
    magnitude: Annotated[
        float | None, typer.Option(metavar="M", help="The magnitude, on the model's own scale.")
    ] = None,
    distance_km: Annotated[
        float | None, typer.Option(metavar="R", help="The distance, as the model defines it.")
    ] = None,
    site_class: Annotated[
        str | None,
        typer.Option(metavar="A..E", help="The site class for the PGV models.  [default: A]"),
    ] = None,
    vs30_ms: Annotated[
        float | None, typer.Option(metavar="V", help="Vs30 in m/s, for kanno-pgv.")
    ] = None,
    list_models: Annotated[
        bool, typer.Option("--list", help="List the models, their units and their ranges.")
    ] = False,
    plot: Plot = None,
    as_json: AsJson = False,
) -> None:
    """Predict the median ground motion at a magnitude and a distance."""
    from obewatch.groundmotion.attenuation import all_models, find_model, predict

    models = (
        all_models(site_class, vs30_ms)
        if model is None
        else [find_model(model, site_class, vs30_ms)]
    )
    if list_models:
        if as_json:
            print_json({"models": [_description(each) for each in models]})
        else:
            _print_models(models)
        return
    if magnitude is None or distance_km is None:
        raise InputError("give --magnitude and --distance-km, or --list to see the models")

    estimates = [predict(each, magnitude, distance_km) for each in models]
    if plot:
        from obewatch.groundmotion.plots.canvas import save
        from obewatch.groundmotion.plots.motion import attenuation_curves

        save(attenuation_curves(estimates, magnitude, distance_km), plot)
    if as_json:
        documents = [_document(found, magnitude, distance_km) for found in estimates]
        print_json({"predictions": documents} if model is None else documents[0])
    else:
        print(f"Median ground motion at magnitude {magnitude:g} and {distance_km:g} km")
        _print_estimates(estimates)
    warn(f"{found.model.name}: {warning}" for found in estimates for warning in found.warnings)


def _description(model: "AttenuationModel") -> dict[str, object]:
    return {
        "model": model.name,
        "measure": model.gives,
        "unit": model.unit,
        "components": model.components,
        "magnitude_type": model.magnitude_type,
        "distance_type": model.distance_type,
        "magnitude_range": model.magnitudes,
        "distance_range_km": model.distances_km,
        "site": model.site,
        "source": model.source,
        "warnings": [model.misprint] if model.misprint else [],
    }


def _document(found: "Estimate", magnitude: float, distance_km: float) -> dict[str, object]:
    return {
        "value": found.value,
        "magnitude": magnitude,
        "distance_km": distance_km,
        **_description(found.model),
        "from_kim_pga": found.from_kim_pga,
        "warnings": found.warnings,
    }


def _print_models(models: "list[AttenuationModel]") -> None:
    rows = [
        [m.name, m.gives, m.unit, m.magnitude_type, m.distance_type, m.valid_range] for m in models
    ]
    print_table(["model", "gives", "unit", "scale", "distance", "range"], rows, left=6)
    for model in models:
        misprint = f" Warning: {model.misprint}." if model.misprint else ""
        print_text(f"{model.name}: {model.source}.{misprint}")


def _print_estimates(estimates: "list[Estimate]") -> None:
    rows = []
    for found in estimates:
        model = found.model
        terms = [model.unit, model.magnitude_type, model.distance_type, model.site or ""]
        rows.append([model.name, model.gives, figure(found.value), *terms])
        if found.from_kim_pga is not None:
            rows.append(["  from kim-pga", model.gives, figure(found.from_kim_pga), *terms])
    print_table(["model", "gives", "value", "unit", "scale", "distance", "site"], rows, left=7)
