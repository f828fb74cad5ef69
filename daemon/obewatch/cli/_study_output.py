"""The results of `obewatch study` beside the paper's, as a JSON document and as tables."""

from collections.abc import Iterable
from dataclasses import asdict

from obewatch.cli._printing import figure, print_table, print_text
from obewatch.groundmotion import kim_tables
from obewatch.groundmotion.kim_tables import NAMES
from obewatch.groundmotion.obe_map import CELLS, DISTANCES_KM, MAGNITUDES, ObeMap
from obewatch.groundmotion.parameters import KOREA
from obewatch.groundmotion.study import Study, paper_line

_TERMS = ("1", "M−6", "(M−6)²", "(M−6)³", "R", "R (M−6)", "R (M−6)²", "R (M−6)³", "−ln R")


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


def print_study(study: Study, chances: ObeMap) -> None:
    _print_parameters(study)
    _print_regressions(study)
    _print_clusters(study)
    _print_attenuation(study)
    print_text(f"The a0 that goes with CAV = {kim_tables.CAV_LIMIT_GS:g} g·s")
    print_table(
        ["from", "a0, gal"],
        [
            ["three components", figure(study.a0_at_cav_limit_gal)],
            ["one component", figure(study.one_component_a0_at_cav_limit_gal)],
            ["the paper", figure(kim_tables.A0_AT_CAV_LIMIT_GAL)],
        ],
    )
    _print_map(chances)


def _print_parameters(study: Study) -> None:
    print_text(
        f"Kim, Kim and Choi's study on {len(study.magnitude)} simulated records, seed "
        f"{study.seed}. {(study.measures['cav'] > 0).sum()} of them have a CAV above 0."
    )
    print_table(
        ["parameter", "here", "paper"],
        [
            [key, f"{value:g}", f"{getattr(KOREA, key):g}" if key in kim_tables.TABLE_2 else "-"]
            for key, value in study.parameters
        ],
    )


def _print_regressions(study: Study) -> None:
    units = ", ".join(f"{NAMES[name]} in {unit}" for name, unit in kim_tables.UNITS.items())
    print_text(f"Table 3: log Y = slope · log X + intercept, with {units}")
    rows = []
    for (y, x), line in study.regressions.items():
        numbers = [
            f"{getattr(source, field):.3f}" if source else "-"
            for field in ("slope", "intercept", "correlation")
            for source in (line, paper_line(y, x))
        ]
        rows.append([NAMES[y], NAMES[x], *numbers])
    print_table(["Y", "X", "slope", "paper", "intercept", "paper", "r", "paper"], rows, left=2)


def _group(measures: Iterable[str]) -> str:
    return " ".join(NAMES[name] for name in measures)


def _print_clusters(study: Study) -> None:
    print_text(f"Clusters, in the order of joining. The paper pairs {kim_tables.PAIRS_IN_WORDS}.")
    print_table(
        ["correlating", "joins", "with", "at r"],
        [
            [name, _group(join.first), _group(join.second), f"{join.correlation:.3f}"]
            for name, tree in (("values", study.tree), ("logarithms", study.tree_of_logs))
            for join in tree
        ],
        left=3,
    )


def _print_attenuation(study: Study) -> None:
    print_text("Table 4: ln Y is the sum of these terms, with PGA and a0 in g and CAV in g·s")
    headings, columns = ["term"], [list(_TERMS)]
    for name, fitted in study.attenuation.items():
        headings += [NAMES[name], "paper"]
        for values in (fitted, kim_tables.ATTENUATION[name]):
            columns.append(["-"] * 9 if values is None else [figure(value) for value in values])
    print_table(headings, zip(*columns, strict=True))
    print_text("Median PGA of the simulation, beside the paper's kim-pga")
    print_table(
        ["M", "km", "PGA, g", "paper", "ratio"],
        [
            [
                *map(figure, (check.magnitude, check.distance_km, check.median_g, check.paper_g)),
                f"{check.median_g / check.paper_g:.2f}",
            ]
            for check in study.pga_checks
        ],
    )


def _print_map(chances: ObeMap) -> None:
    print_text(chances.title)
    if not chances.stress_sigma_ln:
        print_text(
            "Real earthquakes of one size differ far more than these; try --stress-sigma-ln."
        )
    print()
    for title, grid in chances.panels.items():
        print_text(f"{title}: {chances.count(grid)} of {CELLS * chances.trials} records")
        print_table(
            ["M \\ km", *map(str, DISTANCES_KM)],
            [
                [str(magnitude), *(f"{100 * chance:3.0f}" if chance else "  ." for chance in row)]
                for magnitude, row in zip(MAGNITUDES, grid, strict=True)
            ][::-1],
        )
    avoided = chances.count(chances.cleared_by_cav)
    print_text(
        f"The spectrum check of rg1.166 alone would shut down for "
        f"{avoided + chances.count(chances.exceeded['rg1.166'])} of these records, and its CAV "
        f"check clears {avoided} of them. Every cell counts the same here, though small "
        "earthquakes are far commoner than large ones."
    )
