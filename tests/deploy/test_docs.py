import re
import tomllib

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.settings.paging import AlertmanagerRoute, AppriseRoute, Paging
from obewatch.outputs.paging.alertmanager import alert_name
from tests.support.needs import ROOT

CRITICAL = {kind for kind in AlarmKind if kind.severity == "critical"}
RUNBOOK = (ROOT / "docs/runbook.md").read_text()
PAGING = (ROOT / "docs/paging.md").read_text()


def rows(heading):
    section = RUNBOOK.partition(f"## {heading}\n")[2].partition("\n## ")[0]
    return set(re.findall(r"^\| `(\w+)`[^|]*\|[^|]{10,}\|[^|]{10,}\|$", section, re.MULTILINE))


def test_the_runbook_has_every_alarm_under_its_severity():
    assert rows("Critical") == CRITICAL
    assert rows("Warnings") == set(AlarmKind) - CRITICAL


def test_the_runbook_has_every_rule_that_is_not_an_alarm():
    alerts = set(re.findall(r"alert: (\w+)", (ROOT / "deploy/prometheus/rules.yml").read_text()))
    assert rows("From Prometheus") == alerts - set(map(alert_name, AlarmKind))


def test_the_paging_example_loads_and_every_setting_is_explained():
    example = re.search(r"```toml\n(.*?)```", PAGING, re.DOTALL)[1]
    assert len(Paging.model_validate(tomllib.loads(example)["paging"]).apprise) == 2
    for key in AlertmanagerRoute.model_fields | AppriseRoute.model_fields:
        assert f"`{key}`" in PAGING
