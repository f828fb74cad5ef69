from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.units import NS
from obewatch.inputs.site_file.loader import load_config
from obewatch.monitor import verdict_alarms
from obewatch.outputs.paging.trial import try_routes
from tests.outputs.paging.rig import apprise_route, site_file, station, until

NAME = "월성 {site} no data"


async def test_pages_are_korean_and_labels_are_not(tmp_path, alertmanager, webhook):
    paging = alertmanager.route() + apprise_route(tmp_path, webhook, "sms")
    async with station(tmp_path, paging, name=NAME, language="ko") as a:
        verdict_alarms.exceeded(a.alarms, "first", 10 * NS, 12 * NS)
        await until(lambda: webhook.got("sms") and alertmanager.alerts())
        assert a.alarms.get(AlarmKind.OBE_EXCEEDED, "first").text.startswith("The OBE was")
    (page,), (alert,) = webhook.got("sms"), alertmanager.alerts()
    assert page["title"] == alert["annotations"]["summary"] == f"OBE 초과: {NAME} 지진 감시"
    assert page["message"] == alert["annotations"]["description"]
    assert page["message"].splitlines()[0] == (
        "00:00:12 UTC에 운전기준지진(OBE)을 초과했습니다. 진동 시작 1970-01-01 00:00:10 UTC."
    )
    assert alert["labels"]["alertname"] == "ObewatchObeExceeded"


async def test_a_drill_and_a_test_say_so_in_korean(tmp_path, webhook):
    route = apprise_route(tmp_path, webhook, "sms")
    async with station(tmp_path, route, drill=True, language="ko") as a:
        verdict_alarms.exceeded(a.alarms, "first", 10 * NS, 12 * NS)
        await until(lambda: webhook.got("sms"))
    assert await try_routes(load_config(site_file(tmp_path, route, language="KO"))) == {"sms": None}
    drill, test = webhook.got("sms")
    assert drill["title"] == "훈련: OBE 초과: plant 지진 감시"
    assert drill["message"].startswith("훈련 상황이며 실제 경보가 아닙니다.")
    assert test["title"] == "시험: plant 지진 경보 통보"
    assert test["message"].startswith("시험 통보이며 이상은 없습니다.")
