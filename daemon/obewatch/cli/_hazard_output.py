"""The results of `obewatch hazard`, as a JSON document and as tables."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from obewatch.cli._printing import figure, print_table, print_text
from obewatch.groundmotion.hazard import LEVELS_G, Hazard, Scenario

_PRINTED_G = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2)
_NOTABLE_SHARE = 0.01


def hazard_document(
    hazard: Hazard, probability: float, scenario: Scenario, levels_g: Mapping[str, float]
) -> dict[str, Any]:
    zones = []
    curves = -np.expm1(-hazard.rates(LEVELS_G))
    for number, zone in enumerate(hazard.zoning.zones):
        own = hazard.scenario(scenario.pga_g, number)
        zones.append(
            {
                **{key: value for key, value in vars(zone).items() if key != "polygons"},
                "share": own.rate_per_year / scenario.rate_per_year if own else 0.0,
                "scenario": asdict(own) if own else None,
                "curve": {"chance_per_year": curves[number].tolist()},
            }
        )
    return {
        "model": hazard.model.name,
        "sigma_ln": hazard.sigma_ln,
        "site": asdict(hazard.zoning.site),
        "probability": probability,
        "scenario": asdict(scenario),
        "levels": [
            {"name": name, "pga_g": level_g, "chance_per_year": hazard.chances(level_g).item()}
            for name, level_g in levels_g.items()
        ],
        "curve": {"pga_g": LEVELS_G.tolist(), "chance_per_year": hazard.chances(LEVELS_G).tolist()},
        "zones": zones,
        "warnings": _warnings(hazard, scenario),
    }


def _warnings(hazard: Hazard, scenario: Scenario) -> list[str]:
    model = hazard.model
    warnings = [f"{model.name}: {model.misprint}"] if model.misprint else []
    if scenario.extrapolated >= _NOTABLE_SHARE:
        warnings.append(
            f"{model.name}: {100 * scenario.extrapolated:.0f} % of the scenario's earthquakes lie "
            f"outside the model's range, {model.valid_range}"
        )
    if not hazard.sigma_ln:
        warnings.append("with no scatter, the hazard is understated; give --sigma-ln")
    return warnings


def print_hazard(document: Mapping[str, Any]) -> None:
    site, scenario, curve = document["site"], document["scenario"], document["curve"]
    print_text(
        f"Hazard at latitude {site['latitude']:g}, longitude {site['longitude']:g}, "
        f"by {document['model']} with a scatter of {document['sigma_ln']:g}"
    )
    rows = [
        (level["pga_g"], level["name"], level["chance_per_year"]) for level in document["levels"]
    ]
    named_g = {level_g for level_g, _, _ in rows}
    rows += [
        (level_g, "", chance)
        for level_g, chance in zip(curve["pga_g"], curve["chance_per_year"], strict=True)
        if level_g in _PRINTED_G and level_g not in named_g
    ]
    cells = []
    for level_g, name, chance in sorted(rows):
        years = figure(-1 / np.log1p(-chance) if 0 < chance < 1 else None)
        cells.append([name, f"{level_g:g}", f"{chance:.2e}" if chance else "0", years])
    print_table(["level", "PGA, g", "chance a year", "return period, years"], cells)
    print_text(
        f"Scenario earthquakes: PGA passes {scenario['pga_g']:.3g} g "
        f"with a chance of {document['probability']:g} a year"
    )
    print_table(
        ["zone", "earthquakes a year", "share, %", "magnitude", "epicentral km"],
        [
            _zone_row(zone["name"], zone["rate_per_year"], zone["share"], zone["scenario"])
            for zone in document["zones"]
        ]
        + [_zone_row("all zones", sum(z["rate_per_year"] for z in document["zones"]), 1, scenario)],
    )


def _zone_row(name: str, rate: float, share: float, found: Mapping[str, float] | None) -> list[str]:
    means = [f"{found['magnitude']:.2f}", f"{found['epicentral_km']:.1f}"] if found else ["-", "-"]
    return [name[:40], figure(rate), f"{100 * share:.1f}", *means]
