import csv
import hashlib
import io
import json
import zipfile

import jsonschema
import pytest

from tests.outputs.web.rig import BASE, FIELD
from tests.support.needs import obewatch, wait_for


def conforms(plant, name, message):
    jsonschema.validate(message, plant.api(f"schemas/{name}.json"))
    return message


def test_probes_and_metrics(shaken):
    wait_for(lambda: shaken.get("/readyz")[0] == 200, "readiness")
    assert shaken.get("/healthz") == shaken.get("/readyz") == (200, "ok\n")
    assert shaken.request("/metrics").headers["Content-Type"].startswith("text/plain; version=")
    assert shaken.metric("obe_exceeded") == 1


def test_a_blind_daemon_is_alive_but_not_ready(plant):
    plant.settings["health"]["stale_after_s"] = 2.0
    plant.start().ground.silent = {FIELD}
    wait_for(lambda: "free-field" in plant.get("/readyz")[1], "the reason")
    assert plant.get("/readyz")[0] == 503
    assert plant.get("/healthz")[0] == 200


def test_a_port_in_use_is_explained(shaken, plant):
    plant.settings["http"]["listen"] = f"127.0.0.1:{shaken.port}"
    result = obewatch("run", "--config", plant.write())
    assert result.returncode == 2
    assert f"http.listen: cannot listen on 127.0.0.1:{shaken.port}" in result.stderr


def test_the_present_state_conforms_to_the_published_schemas(shaken):
    obe = conforms(shaken, "obe", shaken.api("obe"))
    assert (obe["state"], obe["event_id"]) == ("exceeded", shaken.exceeded)
    health = conforms(shaken, "health", shaken.api("health"))
    assert [sensor["id"] for sensor in health["sensors"]] == [FIELD, BASE]
    assert conforms(shaken, "self-test", shaken.api("self-test"))["passed"]
    assert conforms(shaken, "alarm", shaken.api("alarms")[0])["kind"] == "obe_exceeded"
    live = conforms(shaken, "live", shaken.api(f"live/{FIELD}"))
    assert len(live["components"][0]["spectrum"]["psa_g"]) >= 60
    traces = conforms(shaken, "traces", shaken.api(f"traces/{FIELD}?points=50"))
    assert [len(trace["low_g"]) for trace in traces["components"]] == [50, 50, 50]


def test_events_are_listed_newest_first_a_page_at_a_time(shaken):
    first, second = (conforms(shaken, "event-summary", each) for each in shaken.api("events"))
    assert (first["event_id"], first["verdict"]) == (shaken.exceeded, "exceeded")
    assert (second["event_id"], second["verdict"]) == (shaken.cleared, "not_exceeded")
    assert [e["event_id"] for e in shaken.api("events?limit=1")] == [shaken.exceeded]
    older = shaken.api(f"events?before={shaken.exceeded}")
    assert [event["event_id"] for event in older] == [shaken.cleared]

    document = conforms(shaken, "event", shaken.api(f"events/{shaken.exceeded}"))
    voter = document["sensors"][0]
    assert first["cav_std_gs"] == max(each["cav_std_gs"] for each in voter["components"])
    assert first["jma"] == voter["jma"]


def test_revisions_run_from_the_opening_to_the_close(shaken):
    revisions = shaken.api(f"events/{shaken.exceeded}/revisions")
    assert [each["revision"] for each in revisions] == list(range(1, len(revisions) + 1))
    assert revisions[0]["open"]
    assert revisions[-1] == shaken.api(f"events/{shaken.exceeded}")


def test_tables_download_and_a_name_is_never_a_formula(shaken):
    def rows(name):
        response = shaken.request(f"/api/v1/events/{shaken.exceeded}/{name}.csv")
        assert response.headers.get_filename() == f"{shaken.exceeded}-{name}.csv"
        return list(csv.DictReader(io.StringIO(response.body.decode("utf-8-sig"))))

    measures = rows("measures")
    assert len(measures) == 6
    assert measures[0]["site"] == '\'=한울 "3" <b>'
    assert {row["component"] for row in rows("spectra")} == {row["component"] for row in measures}


def test_the_zip_is_the_whole_folder_and_the_report_cannot_run_scripts(shaken):
    shaken.wait_for_report(shaken.cleared)
    event = f"/api/v1/events/{shaken.cleared}"
    with zipfile.ZipFile(io.BytesIO(shaken.request(f"{event}/files.zip").body)) as archive:
        files = {name.partition("/")[2]: archive.read(name) for name in archive.namelist()}
    assert sorted(files) == sorted(shaken.api("events")[1]["files"])
    checksums = json.loads(files["manifest.json"])["sha256"]
    assert f"{FIELD}Z.mseed" in checksums
    for name, checksum in checksums.items():
        assert hashlib.sha256(files[name]).hexdigest() == checksum
        assert shaken.request(f"{event}/files/{name}").body == files[name]

    report = shaken.request(f"{event}/files/report.html")
    assert report.body == files["report.html"]
    assert report.headers["Content-Security-Policy"].startswith("sandbox ")
    assert "allow-scripts" not in report.headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    ("route", "status", "words"),
    [
        ("events/none", 404, 'no event "none"'),
        ("events/none/revisions", 404, "no event"),
        ("events/none/files.zip", 404, "no event"),
        ("events/none/measures.csv", 404, "no event"),
        ("events/{event}/files/..%2F..%2Ftoken", 404, "no file"),
        ("events?before=none", 404, "no event"),
        ("events?limit=0", 400, "limit: give a whole number from 1 to 100"),
        ("events?limit=101", 400, "from 1 to 100"),
        ("actions?limit=many", 400, "limit"),
        ("live/XX.NO..HN", 404, "no sensor"),
        (f"traces/{FIELD}?points=1000000", 400, "points"),
        ("schemas/none.json", 404, "no schema"),
        ("nothing", 404, "Not Found"),
    ],
)
def test_mistakes_are_explained_in_json(shaken, route, status, words):
    found, text = shaken.get("/api/v1/" + route.format(event=shaken.cleared))
    assert found == status
    assert words in conforms(shaken, "error", json.loads(text))["error"]


def test_every_action_is_recorded_with_who_when_and_why(plant):
    plant.settings["health"]["stale_after_s"] = 2.0
    plant.start().ground.silent = {BASE}
    alarm = f"sensor_fault:{BASE}"
    wait_for(lambda: alarm in [each["id"] for each in plant.api("alarms")], "the alarm")

    asked = {"action": "shelve", "target": alarm, "by": "김 운전원", "reason": "점검", "minutes": 5}
    status, (changed,) = plant.post(**conforms(plant, "action-request", asked))
    assert (status, changed["state"]) == (200, "shelved")
    assert plant.post(action="ack", target=alarm, by="b")[0] == 409
    assert plant.post(action="unshelve", target=alarm, by="c")[1][0]["state"] == "unacknowledged"

    second, first = plant.api("actions")
    assert conforms(plant, "action", first) == changed["last_action"]
    assert (first["by"], first["reason"], second["by"]) == ("김 운전원", "점검", "c")
