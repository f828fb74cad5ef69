import json
import re
import subprocess
import sys

import pytest

from tests.outputs.paging.rig import get_json, webhook_server
from tests.support import quakes
from tests.support.broker import Subscriber
from tests.support.needs import ROOT, obewatch, wait_for

STRONG = "--magnitude", 6.8, "--distance-km", 15, "--seed", 1


def drill(site, *arguments):
    options = "--config", site.write(), "--speed", 200, "--wait-minutes", 0, "--json"
    result = obewatch("drill", *options, *arguments)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def test_a_drill_reaches_people_and_leaves_the_live_daemon_untouched(site, heard, broker, tmp_path):
    with webhook_server() as webhook:
        (tmp_path / "pager.url").write_text(f"json://{webhook.address}/shift")
        route = {"name": "shift", "url_file": tmp_path / "pager.url"}
        site.settings["paging"] = {"apprise": [route]}
        site.wait_for_records(site.start().feed.send(quakes.quiet(5)))
        real_obe = heard.wait("obe")

        options = (
            "--config",
            site.file,
            *STRONG,
            "--speed",
            200,
            "--json",
            "--out",
            tmp_path / "out",
        )
        command = [sys.executable, "-m", "obewatch", "drill", *map(str, options)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, text=True, **pipes) as running:
            try:
                said = ""
                while "Waiting" not in said and (line := running.stderr.readline()):
                    said += line
                assert all(line.startswith("DRILL") for line in said.splitlines()), said
                url = re.search(r"Dashboard: (http://\S+)/#", said)[1]
                assert get_json(f"{url}/api/v1/obe").items() >= {"drill": True}.items()
                page = wait_for(lambda: webhook.got("shift"), "the page")[0]
                drill_file = re.search(r"ack --config (.*)", said)[1]
                assert obewatch("ack", "--config", drill_file, "--by", "shift a").returncode == 0
                outcome = json.loads(running.communicate(timeout=200)[0])
            finally:
                running.kill()

    steps = [row["step"] for row in outcome["timeline"]]
    assert (steps[:2], steps[-1]) == (["trigger", "proof"], "acknowledgement by shift a")
    assert {"publication", "page by shift"} < set(steps)
    assert outcome["missed"] == []
    assert page["title"].startswith("DRILL")
    (report,) = tmp_path.glob("out/*/report.html")
    assert "DRILL" in report.read_text()

    assert heard.wait("alarm", kind="obe_exceeded")["text"].startswith("DRILL")
    assert heard.all("obe", drill=True, state="exceeded")
    assert all(m.body["drill"] == ("/a-drill/" in m.topic) for m in heard.heard)
    assert heard.all("obe", drill=False) == [real_obe]
    assert [json.loads(site.get(f"/api/v1/{each}")[1]) for each in ("events", "alarms")] == [[], []]
    assert site.metric("mqtt_connections_total") == site.metric("source_connections_total") == 1

    newcomer = Subscriber(broker.port)
    site.feed.send(quakes.quiet(5, 5))
    newcomer.wait("live")  # which follows all that was retained
    newcomer.close()
    assert {m.topic for m in newcomer.heard if m.retained} == {
        f"obewatch/plant/a/{topic}" for topic in ("obe", "health", "status")
    }


def test_a_record_is_judged_by_the_sites_own_settings_and_what_failed_is_told(site, records):
    site.settings["obe"]["rule"] = "pga-or-spectrum"
    outcome = drill(site, records / "pleasant-hill-2019-1691")
    (event,) = outcome["events"]
    assert (event["verdict"], event["rules"]["rg1.166"]) == ("exceeded", "not_exceeded")
    assert outcome["missed"] == ["There was no page", "There was no acknowledgement"]
    assert not site.data.exists()


def test_a_broker_that_is_down_fails_the_drill(site, broker):
    broker.stop()
    result = obewatch(
        "drill", "--config", site.write(), *STRONG, "--speed", 200, "--wait-minutes", 0
    )
    assert result.returncode == 1
    assert "DRILL: There was no publication" in result.stdout


def test_the_hazard_scenario_can_be_played(site):
    outcome = drill(site, "--hazard", ROOT / "config/hazard-zones.example.geojson")
    assert [(event["drill"], event["open"]) for event in outcome["events"]] == [(True, False)]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((), "give one of"),
        (("--magnitude", 6), "give both"),
        ((*STRONG, "--speed", 0), "--speed"),
        ((*STRONG, "--out", "data/events"), "real data folder"),
    ],
)
def test_bad_input_exits_2_with_one_line(site, arguments, words):
    result = obewatch("drill", "--config", site.write(), *arguments, cwd=site.file.parent)
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1)
    assert words in result.stderr
