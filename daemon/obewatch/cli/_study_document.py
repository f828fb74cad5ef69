"""What `obewatch study --json` prints."""

from dataclasses import asdict

from obewatch.groundmotion import kim_tables
from obewatch.groundmotion.obe_map import DISTANCES_KM, MAGNITUDES, ObeMap
from obewatch.groundmotion.study import Study, paper_line


def study_document(study: Study, chances: ObeMap) -> dict[str, object]:
    return {
        "seed": study.seed,
        "parameters": study.parameters.model_dump(),
        "units": kim_tables.UNITS,
        "regressions": [
            {
                "y": y,
                "x": x,
                "fitted": asdict(line) if line else None,
                "paper": asdict(paper_line(y, x)),
            }
            for (y, x), line in study.regressions.items()
        ],
        "clusters": {
            "values": [asdict(join) for join in study.tree],
            "logarithms": [asdict(join) for join in study.tree_of_logs],
            "paper_pairs": kim_tables.PAIRS,
        },
        "attenuation": {
            name: {
                "fitted": None if fitted is None else fitted.tolist(),
                "paper": kim_tables.ATTENUATION[name],
            }
            for name, fitted in study.attenuation.items()
        },
        "median_pga": [asdict(check) for check in study.pga_checks],
        "a0_at_cav_limit": {
            "cav_gs": kim_tables.CAV_LIMIT_GS,
            "three_components_gal": study.a0_at_cav_limit_gal,
            "one_component_gal": study.one_component_a0_at_cav_limit_gal,
            "paper_gal": kim_tables.A0_AT_CAV_LIMIT_GAL,
        },
        "obe_map": {
            "design_pga_g": chances.obe.design_pga_g,
            "trials": chances.trials,
            "stress_sigma_ln": chances.stress_sigma_ln,
            "magnitude": MAGNITUDES,
            "distance_km": DISTANCES_KM,
            "exceeded": {rule: grid.tolist() for rule, grid in chances.exceeded.items()},
            "cleared_by_cav": chances.cleared_by_cav.tolist(),
        },
        "records": {
            "magnitude": study.magnitude.tolist(),
            "distance_km": study.distance_km.tolist(),
            **{name: column.tolist() for name, column in study.measures.items()},
        },
    }
