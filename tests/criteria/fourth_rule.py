"""Run as a program: add a rule as a contributor would, judge a record, and print every output.

The two files are edited as they are imported, so the tree and the compiled code stay as they are.
"""

import json
import sys
from dataclasses import replace
from importlib.machinery import SourceFileLoader
from unittest.mock import patch

SETTINGS = {
    '"pga-or-spectrum"]': '"pga-or-spectrum", "pga-and-cav"]',
    '"epri_cav"]': '"epri_cav", "own_pga", "own_cav"]',
    "class ObeSettings(Section):\n": """
class PgaAndCav(Section):
    pga_limit_g: Acceleration = 0.15
    cav_limit_gs: Positive = 0.9

class ObeSettings(Section):
    pga_and_cav: PgaAndCav = PgaAndCav()
""",
}
DEFINITION = {
    "_DEFINITIONS = (\n": """
PEAK, OWN = Label("Peak", "최댓값"), Label("Own CAV", "자체 CAV")
OWN_PGA = Test("own_pga", PEAK, Measure.PGA, lambda obe, _: obe.pga_and_cav.pga_limit_g)
OWN_CAV = Test("own_cav", OWN, Measure.CAV, lambda obe, _: obe.pga_and_cav.cav_limit_gs)
_DEFINITIONS = (
    Rule(
        "pga-and-cav",
        Label("PGA and CAV", "PGA 및 CAV"),
        exceeded_when=Label("PGA and CAV are both above their own limits", "둘 다 넘을 때"),
        checks=((OWN_PGA,), (OWN_CAV,)),
    ),
"""
}
EDITS = {"obewatch.core.settings.obe": SETTINGS, "obewatch.criteria.rules": DEFINITION}


def edit_on_import(modules):
    unedited = SourceFileLoader.get_code

    def get_code(loader, name):
        if name not in modules:
            return unedited(loader, name)
        source = loader.get_source(name)
        for old, new in EDITS[name].items():
            assert source.count(old) == 1, old
            source = source.replace(old, new)
        return compile(source, loader.path, "exec")

    SourceFileLoader.get_code = get_code


def outputs(peak_g):
    from matplotlib.axes import Axes

    from obewatch.outputs.report.page import report_html
    from obewatch.outputs.web import views
    from tests.outputs.report import rig

    config = rig.site(rule="pga-and-cav")
    evidence = rig.evidence(rig.shaking(peak_g), config)
    with patch.object(Axes, "axhline", autospec=True, side_effect=Axes.axhline) as drawn:
        report = report_html(evidence)
    return {
        "document": evidence.document.model_dump(mode="json"),
        "site": views.site(config),
        "limits": views.limits(config, config.sensors[0]),
        "report": report,
        "korean_report": report_html(replace(evidence, motions={}), "ko"),
        "plotted_cav_limits_gs": [call.args[1] for call in drawn.call_args_list],
    }


if __name__ == "__main__":
    edit_on_import(sys.argv[1:])
    import obewatch.criteria.rules  # noqa: F401

    print(json.dumps({"weak": outputs(0.12), "strong": outputs(0.2)}))
