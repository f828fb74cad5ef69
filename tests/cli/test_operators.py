"""`alarms`, `ack`, `shelve` and `reset`, on the real daemon."""

import json
import os
from datetime import datetime, timedelta

import pytest

from tests.outputs.web.rig import BASE, STRONG, plant_in
from tests.support.needs import obewatch, wait_for


@pytest.fixture
def plant(tmp_path):
    with plant_in(tmp_path) as plant:
        yield plant


def run(plant, *arguments, code=0, **variables):
    environment = os.environ | {"LOGNAME": "shift-a", "SUDO_USER": ""} | variables
    result = obewatch(*arguments, "--config", plant.file, env=environment)
    assert result.returncode == code, result.stderr
    assert len(result.stderr.splitlines()) == bool(code)
    return result.stderr if code else result.stdout


def test_a_verdict_is_acknowledged_and_then_reset(plant):
    assert run(plant.start(), "alarms") == "No alarms.\n"
    assert "nothing to acknowledge" in run(plant, "ack", code=2)

    plant.ground.shake(STRONG)
    alarm = wait_for(lambda: plant.alarm("obe_exceeded"))["id"]
    assert f"{alarm}  critical  unacknowledged" in run(plant, "alarms")
    assert "still open" in run(plant, "reset", code=2)
    assert "cannot be shelved" in run(plant, "shelve", alarm, "--minutes", 5, code=2)
    assert "by shift-a: [red]felt it" in run(plant, "ack", "--reason", "[red]felt it")

    plant.ground.settle()
    wait_for(lambda: plant.alarm("obe_exceeded")["state"] == "latched_acknowledged")
    assert plant.api("obe")["state"] == "exceeded"
    done = json.loads(run(plant, "reset", "--by", "당직 과장", "--reason", "walkdown", "--json"))
    assert [(each["id"], each["state"]) for each in done["alarms"]] == [(alarm, "normal")]
    assert plant.api("obe")["state"] == "normal"
    assert [(each["action"], each["by"], each["reason"]) for each in plant.api("actions")] == [
        ("reset", "당직 과장", "walkdown"),
        ("ack", "shift-a", "[red]felt it"),
    ]


def test_an_alarm_is_shelved_and_brought_back_with_a_configured_token(plant):
    plant.settings["health"]["stale_after_s"] = 2.0
    plant.settings["http"]["token_env"] = "PLANT_TOKEN"
    token = {"PLANT_TOKEN": "비밀 token"}
    plant.start(env=os.environ | token).ground.silent = {BASE}
    alarm = f"sensor_fault:{BASE}"
    wait_for(lambda: alarm in [each["id"] for each in plant.api("alarms")], "the alarm")

    assert alarm in run(plant, "alarms")  # looking needs no token
    assert "set the environment variable PLANT_TOKEN" in run(plant, "ack", code=2)
    assert "another token" in run(plant, "ack", code=2, PLANT_TOKEN="old")
    for mistake, words in (
        ([alarm], "either --minutes N or --undo"),
        ([alarm, "--minutes", 5, "--undo"], "either"),
        ([alarm, "--minutes", 0], "more than 0"),
        ([alarm, "--minutes", "inf"], "minutes"),
        ([alarm, "--minutes", 5, "--by", ""], "by"),
        (["none", "--minutes", 5], 'no alarm "none"'),
    ):
        assert words in run(plant, "shelve", *mistake, code=2, **token)
    assert plant.api("actions") == []

    output = run(plant, "shelve", alarm, "--minutes", 30, "--json", SUDO_USER="shift-b", **token)
    (shelved,) = json.loads(output)["alarms"]
    began, until = shelved["last_action"]["time"], shelved["shelved_until"]
    assert datetime.fromisoformat(until) - datetime.fromisoformat(began) == timedelta(minutes=30)
    assert shelved["last_action"]["by"] == "shift-b"
    assert "shelved until" in run(plant, "alarms")
    assert "unacknowledged" in run(plant, "shelve", alarm, "--undo", **token)


@pytest.mark.parametrize("command", ["alarms", "ack", "reset"])
def test_without_a_daemon_the_exit_code_is_1(plant, command):
    plant.write()
    assert f"no answer from the daemon at 127.0.0.1:{plant.port}" in run(plant, command, code=1)


def test_a_site_file_that_cannot_lead_to_the_daemon_is_bad_input(plant):
    assert "site.toml" in run(plant, "ack", code=2)
    plant.settings["http"]["listen"] = "127.0.0.1:0"
    plant.write()
    assert "set a fixed port" in run(plant, "ack", code=2)
