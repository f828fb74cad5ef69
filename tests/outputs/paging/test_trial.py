import json

from tests.outputs.paging.rig import SECRET, apprise_route, site_file
from tests.support.needs import obewatch, wait_for


def test_each_route_is_tried_and_a_failure_is_named(tmp_path, alertmanager, webhook):
    webhook.answers["sms"] = 401
    routes = [
        alertmanager.route(),
        apprise_route(tmp_path, webhook, "sms"),
        apprise_route(tmp_path, webhook, "boss", "escalate_after_min = 10"),
    ]
    routes.insert(0, '[paging]\ndashboard_url = "https://obe.example:9464/월성/%25"\n')
    result = obewatch("test-page", "--config", site_file(tmp_path, "".join(routes)))
    assert (result.returncode, result.stderr) == (1, "")
    assert result.stdout.splitlines() == [
        "am    sent",
        "sms   FAILED: the service answered HTTP 401",
        "boss  sent",
    ]
    assert webhook.got("boss")[0]["title"] == "TEST: seismic paging at plant"
    (page,) = wait_for(lambda: webhook.got("control-room"))
    assert page["commonLabels"]["site"] == "TEST plant"
    assert page["alerts"][0]["generatorURL"].startswith("https://obe.example:9464/")
    assert not (tmp_path / "data").exists()


def test_one_route_twice_pages_twice(tmp_path, alertmanager, webhook):
    path = site_file(tmp_path, alertmanager.route() + apprise_route(tmp_path, webhook, "sms"))
    for count in (1, 2):
        result = obewatch("test-page", "--config", path, "--route", "am", "--json")
        assert result.returncode == 0
        assert json.loads(result.stdout) == {
            "routes": [{"name": "am", "sent": True, "error": None}]
        }
        wait_for(lambda count=count: len(webhook.got("control-room")) == count)
    assert webhook.got("sms") == []


def test_bad_input_exits_2_with_the_mend(tmp_path, webhook):
    route = apprise_route(tmp_path, webhook, "sms")
    for paging, options, message in [
        ("", [], "add [[paging.alertmanager]] or [[paging.apprise]]"),
        (route, ["--route", "smss"], "choose from sms"),
        (apprise_route(tmp_path, webhook, "odd", scheme="odd"), [], "paging.apprise[1].url_file"),
    ]:
        result = obewatch("test-page", "--config", site_file(tmp_path, paging), *options)
        assert result.returncode == 2
        assert "a.toml" in result.stderr
        assert message in result.stderr
        assert SECRET not in result.stderr
