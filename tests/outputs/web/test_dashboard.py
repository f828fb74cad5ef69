"""The dashboard in Chromium, on the real daemon."""

import re
import signal
import sys

from playwright.sync_api import expect

from tests.outputs.web.page import COLOURS, confirm, headline, press
from tests.outputs.web.rig import BASE, FIELD, STRONG, WEAK, plant_in
from tests.support.needs import wait_for

LOSS_MS = 5000
MARKUP = '<img src=x onerror="document.title=1"> & "q"'

# The same command line, but its daemon says that all it does is a drill.
AS_A_DRILL = """
import functools, sys
from obewatch.cli import main
from obewatch.service import daemon
daemon.open_daemon = functools.partial(daemon.open_daemon, drill=True)
sys.argv = sys.argv[3:]
main()
"""
STALL_ON_SIGNAL = """
import signal, sys
from obewatch.cli import main
from obewatch.service import daemon
signal.signal(signal.SIGUSR1, lambda *_: setattr(daemon, "TICK_S", 3600))
sys.argv = sys.argv[3:]
main()
"""


def test_an_exceedance_is_announced_acknowledged_and_reset(plant, visit):
    page = visit(plant.start(), f"/#token={plant.token}")
    headline(page).to_have_text("NORMAL")
    assert page.url == plant.url + "/"
    expect(page.locator("#traces .trace")).to_have_count(3)
    expect(page.locator("#spectrum .limit")).to_have_count(2)
    assert page.evaluate(COLOURS) == []

    plant.ground.shake(WEAK)
    headline(page).to_have_text("EARTHQUAKE: ASSESSING")
    expect(page.locator("#scope [aria-pressed=true]")).to_have_text("Earthquake in progress")
    expect(page.locator("#cav .reading").first).to_have_text(re.compile(r"0\.0[1-9]"))
    expect(page.locator('#spectrum .curve[d*="L"]')).to_have_count(3)
    plant.ground.settle()
    headline(page).to_have_text("NORMAL: OBE NOT EXCEEDED")
    expect(page.locator("#scope")).to_contain_text("recorded values, not live")
    assert page.evaluate(COLOURS) == []

    plant.ground.shake(STRONG)
    headline(page).to_have_text("OBE EXCEEDED")
    assert page.evaluate(COLOURS)
    assert page.title() == "OBE EXCEEDED · plant"
    expect(page.locator("#banner")).to_contain_text(re.compile(r"CAV [\d.]+ g·s on HN. is above"))
    expect(page.get_by_role("timer")).to_contain_text(re.compile(r"decide3:5\d:\d\d"))
    expect(page.locator("#cav .result")).to_have_text("▲ Above limit")

    press(page, "#banner", "Acknowledge")
    confirm(page, "Acknowledge", by=MARKUP, reason=MARKUP)
    expect(page.locator("#alarms .record")).to_contain_text(f"Acknowledged by {MARKUP} at")
    expect(page.locator("img")).to_have_count(0)
    expect(page.get_by_role("button", name="Reset")).to_have_count(0)  # the event is still open

    plant.ground.settle()
    press(page, "#banner", "Reset")
    headline(page).to_have_text("OBE EXCEEDED")
    confirm(page, "Reset", reason="walkdown done")
    headline(page).to_have_text("NORMAL")
    expect(page.locator("#banner .lead")).to_contain_text("OBE exceeded, since reset")
    expect(page.locator("#history .event strong")).to_have_text(
        ["OBE exceeded", "OBE not exceeded"]
    )
    assert page.evaluate(COLOURS) == []
    assert [(each["action"], each["by"], each["reason"]) for each in plant.api("actions")] == [
        ("reset", MARKUP, "walkdown done"),
        ("ack", MARKUP, MARKUP),
    ]


def test_a_frozen_or_killed_daemon_is_announced_and_no_value_stays(plant, visit):
    plant.start().earthquake(STRONG)
    page = visit(plant)

    def lost():
        headline(page).to_have_text("CONNECTION LOST", timeout=LOSS_MS)
        assert page.locator("#banner").bounding_box()["width"] == page.viewport_size["width"]
        expect(page.locator("#banner")).to_contain_text(re.compile("Last known.*OBE EXCEEDED"))
        assert not re.search(r"\d", page.locator("main").inner_text())
        expect(page.locator("main svg, main button")).to_have_count(0)

    headline(page).to_have_text("OBE EXCEEDED")
    plant.process.send_signal(signal.SIGSTOP)
    lost()
    plant.process.send_signal(signal.SIGCONT)
    headline(page).to_have_text("OBE EXCEEDED")

    plant.kill()
    lost()
    plant.start()
    headline(page).to_have_text("OBE EXCEEDED")
    expect(page.locator("#alarms")).to_contain_text("Monitor was down")
    expect(page.locator("#history .event")).to_have_count(1)


def test_a_daemon_that_answers_but_has_stalled_is_announced(plant, visit):
    page = visit(plant.start(before=[sys.executable, "-c", STALL_ON_SIGNAL]))
    expect(page.locator("#traces .trace")).to_have_count(3)
    plant.process.send_signal(signal.SIGUSR1)
    headline(page).to_have_text("MONITOR STALLED")
    assert not re.search(r"\d", page.locator("main").inner_text())
    assert plant.get("/healthz")[0] == plant.get("/readyz")[0] == 503


def test_a_silent_sensor_blinds_the_site_and_its_alarm_can_be_shelved(plant, visit):
    plant.settings["health"]["stale_after_s"] = 3.0
    page = visit(plant.start())
    plant.ground.silent = {FIELD}
    headline(page).to_have_text("BLIND: NOT MONITORING")
    expect(page.locator("#sensors .sensor").first).to_contain_text(re.compile("FF1.*Unusable"))
    expect(page.locator("#traces .stale")).to_have_count(3)
    expect(page.locator("#traces .trace")).to_have_count(0)
    expect(page.locator("#cav .reading")).to_have_text(["—"] * 3)

    row = f'#alarms li[data-key="sensor_fault:{FIELD}"]'
    press(page, row, "Shelve")
    confirm(page, "Shelve", by="A", reason="cable cut", token="틀린 token")
    expect(page.get_by_role("alert")).to_contain_text("not this site's token")
    assert plant.api("actions") == []
    confirm(page, "Shelve", token=plant.token)
    expect(page.locator(row)).to_contain_text("Shelved until")

    press(page, "#header", "Lock")
    press(page, row, "Unshelve")
    confirm(page, "Unshelve", by="B", token=plant.token)
    expect(page.locator(row)).to_contain_text("Unacknowledged")

    press(page, "#sensors", BASE)
    expect(page.locator("#traces .trace")).to_have_count(3)
    expect(page.locator("#traces select")).to_have_value(BASE)


def test_korean_reasons_are_given_for_an_indeterminate_event_of_years_ago(tmp_path, visit):
    with plant_in(tmp_path, ago_s=7 * 366 * 86400) as plant:
        page = visit(plant.start(), locale="ko-KR")
        headline(page).to_have_text("정상")
        plant.ground.shake(WEAK)
        plant.ground.silent = {FIELD + "N"}
        plant.ground.rest(1)
        plant.ground.silent = set()
        plant.ground.rest(2)
        plant.ground.settle()
        headline(page).to_have_text("OBE 판정 불가")
        expect(page.locator("#banner li").first).to_contain_text(f"{FIELD}: HNN 데이터 누락 1초")
        expect(page.locator("#alarms")).to_contain_text("OBE 초과 여부를 판정할 수 없습니다")
        expect(page.get_by_role("timer")).to_contain_text("시한 경과7년 지남")

        press(page, "#header", "English")
        page.reload()
        headline(page).to_have_text("OBE INDETERMINATE")
        expect(page.locator("#banner li").first).to_contain_text("HNN has a gap")
        expect(page.get_by_role("timer")).to_contain_text("OVERDUEby 7 years")


def test_a_drill_is_marked_everywhere(plant, visit):
    plant.start(before=[sys.executable, "-c", AS_A_DRILL]).earthquake(STRONG)
    page = visit(plant)
    headline(page).to_have_text("DRILLOBE EXCEEDED")
    expect(page.locator("#drill")).to_be_visible()
    assert page.title().startswith("DRILL")
    for row in ("#alarms .alarm", "#history .event"):
        expect(page.locator(row).first).to_contain_text("DRILL · OBE exceeded")


def test_aftershocks_leave_the_banner_alone_and_the_history_goes_back(plant, visit):
    page = visit(plant.start())
    plant.earthquake(STRONG)
    for _ in range(10):
        plant.earthquake(WEAK)
    plant.ground.shake(WEAK)
    # The page may still be on an earlier one, and each new one takes the panels back.
    (last,) = wait_for(lambda: [e["event_id"] for e in plant.api("events?limit=1") if e["open"]])
    expect(page.locator("#history .event").first).to_have_attribute("data-key", last)
    expect(page.locator("#banner .flags")).to_contain_text("Another earthquake is in progress")
    headline(page).to_have_text("OBE EXCEEDED")
    expect(page.locator("#banner li").first).to_contain_text("is above")
    expect(page.locator("#cav .over")).to_have_count(0)
    press(page, "#scope", "Earthquake in alarm")
    expect(page.locator("#cav .result")).to_have_text("▲ Above limit")

    expect(page.locator("#history .event")).to_have_count(10)
    press(page, "#history", "Older events")
    expect(page.locator("#history .event")).to_have_count(12)
    expect(page.locator("#history .event").last).to_contain_text("OBE exceeded")


def test_the_history_leads_to_the_report_and_the_downloads(shaken, visit):
    page = visit(shaken)
    expect(page.locator("#header .site")).to_have_text('=한울 "3" <b>')
    row = page.locator("#history .event").last
    with page.expect_download() as download:
        row.get_by_role("link", name="Measures CSV").click()
    assert download.value.suggested_filename == f"{shaken.cleared}-measures.csv"
    shaken.wait_for_report(shaken.cleared)
    with page.context.expect_page() as report:
        row.get_by_role("link", name="Report").click()
    expect(report.value.locator("body")).to_contain_text(shaken.cleared)


def test_it_fits_a_phone_and_a_wall(shaken, visit):
    overflow = "[document.body.scrollWidth - innerWidth, document.body.scrollHeight - innerHeight]"
    for language in ("en", "ko"):
        page = visit(shaken, f"/?lang={language}", size=(360, 740))
        expect(page.locator("#spectrum .limit")).to_have_count(2)
        expect(page.locator("html")).to_have_attribute("lang", language)
        expect(page.locator("#banner button")).to_be_in_viewport(ratio=1)
        assert page.evaluate(overflow)[0] <= 0
        for width, height in ((1366, 768), (3840, 2160)):
            page.set_viewport_size({"width": width, "height": height})
            page.wait_for_function(f"() => Math.max(...{overflow}) <= 0")
        page.close()


def test_a_korean_site_opens_in_korean_and_its_api_stays_english(plant, visit):
    plant.settings["site"]["language"] = "ko"
    plant.settings["health"]["stale_after_s"] = 3.0
    page = visit(plant.start(), locale="en-US")
    plant.ground.silent = {FIELD}
    headline(page).to_have_text("감시 불능")
    expect(page.locator("#alarms")).to_contain_text("사용 가능한 자유장 센서가 없어")
    expect(page.locator("#sensors .sensor").first).to_contain_text("새 데이터 없음")
    assert all(alarm["text"].isascii() for alarm in plant.api("alarms"))
    # Each word that the page takes from the catalogue is there.
    words = page.evaluate("async () => JSON.stringify((await import('./ui/language.js')).words)")
    assert not re.findall(r':"[^"가-힣]*[a-z][^"가-힣]*"', words)
    press(page, "#header", "English")
    page.reload()
    expect(page.locator("#alarms")).to_contain_text("No free-field sensor is usable")


def test_rules_and_their_tests_have_the_daemons_labels_in_both_languages(shaken, visit):
    page = visit(shaken, "/?lang=ko")
    expect(page.locator(".rules dt")).to_have_text(["RG 1.166", "EPRI", "PGA 또는 스펙트럼"])
    expect(page.locator("#banner li", has_text="응답스펙트럼")).to_be_visible()
    press(page, "#header", "English")
    expect(page.locator(".rules dt")).to_have_text(["RG 1.166", "EPRI", "PGA or spectrum"])


def test_both_languages_have_every_word_for_every_state(shaken, visit):
    english, korean = visit(shaken).evaluate(
        """async () => {
          const keys = (words) => Object.entries(words).flatMap(([key, value]) =>
            typeof value === "object" ? keys(value).map((rest) => `${key}.${rest}`) : key);
          return Object.values((await import("./ui/language.js")).LANGUAGES).map(keys);
        }"""
    )
    assert sorted(english) == sorted(korean)
    alarm, health, obe = (shaken.api(f"schemas/{n}.json") for n in ("alarm", "health", "obe"))
    needed = {
        "states": obe["properties"]["state"]["enum"],
        "alarmStates": set(alarm["properties"]["state"]["enum"]) - {"normal"},
        "faults": health["$defs"]["ChannelHealth"]["properties"]["faults"]["items"]["enum"],
    }
    assert {f"{group}.{key}" for group, keys in needed.items() for key in keys} <= set(english)
