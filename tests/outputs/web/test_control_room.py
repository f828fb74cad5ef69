"""The whole site at a glance, the horn and the site's procedure, in Chromium on the real daemon."""

import re
import signal

from playwright.sync_api import expect

from tests.outputs.web.page import COLOURS, confirm, headline, press
from tests.outputs.web.rig import BASE, FIELD, STRONG, WEAK, plant_in
from tests.support.needs import wait_for

# Listens to what reaches the speakers. `pitch` gives its strongest frequency, or 0 for silence.
MICROPHONE = """
const connect = AudioNode.prototype.connect;
let analyser = null;
AudioNode.prototype.connect = function (target) {
  analyser ??= new AnalyserNode(this.context, { smoothingTimeConstant: 0 });
  if (target === this.context.destination) connect.call(this, analyser);
  return connect.call(this, target);
};
let heardMs = 0;
window.pitch = () => {
  const levels = new Float32Array(1024).fill(-Infinity);
  analyser?.getFloatFrequencyData(levels);
  const top = Math.max(...levels);
  return top > -40 ? (levels.indexOf(top) * analyser.context.sampleRate) / 2048 : 0;
};
setInterval(() => pitch() && (heardMs = performance.now()), 50);
window.quietMs = () => performance.now() - heardMs;
"""
ALARM_HZ, LOSS_HZ = 880, 440
PROCEDURE = "https://docs.plant.example/절차서/aop 12?a=1&b=<2>"


def hear(page, hz):
    page.wait_for_function(f"() => Math.abs(pitch() - {hz}) < 30", polling=20)


def hear_nothing(page):
    page.wait_for_function("() => quietMs() > 1600")  # longer than any rest in a sound


def untouched_text(page):
    """Playwright's own queries count as a user's gesture, which would allow sound."""
    session = page.context.new_cdp_session(page)
    asked = {"expression": "document.body.innerText", "userGesture": False}
    return session.send("Runtime.evaluate", asked)["result"].get("value", "")


def test_the_horn_sounds_until_acknowledged_and_for_a_lost_link(plant, visit):
    plant.settings["site"]["procedure_url"] = PROCEDURE
    page = visit(plant.start(), f"/#token={plant.token}", script=MICROPHONE)
    link = page.get_by_role("link", name="Open the site's procedure")
    headline(page).to_have_text("NORMAL")
    expect(link).to_have_count(0)
    page.locator("#header .horn").click()
    hear(page, ALARM_HZ)
    expect(page.locator("#header .horn")).to_have_text("Test horn")
    hear_nothing(page)

    plant.ground.silent = {BASE + "Z"}  # a gap
    plant.ground.rest(1)
    plant.ground.silent = set()
    plant.ground.shake(STRONG)
    hear(page, ALARM_HZ)
    expect(link).to_have_attribute("href", PROCEDURE)
    expect(link).to_have_attribute("target", "_blank")
    expect(page.get_by_role("button", name="Silence horn")).to_have_count(0)

    plant.process.send_signal(signal.SIGSTOP)
    headline(page).to_have_text("CONNECTION LOST")
    hear(page, ALARM_HZ)
    expect(link).to_be_visible()
    press(page, "#banner", "Silence horn")
    hear_nothing(page)
    plant.process.send_signal(signal.SIGCONT)
    hear(page, ALARM_HZ)

    headline(page).to_have_text("OBE EXCEEDED")
    press(page, "#banner", "Acknowledge")
    confirm(page, "Acknowledge", by="A")
    hear_nothing(page)
    assert plant.alarm("sensor_fault")["state"] in ("unacknowledged", "returned")  # only a warning

    plant.kill()
    hear(page, LOSS_HZ)


def test_the_page_says_when_the_browser_has_muted_the_horn(shaken, visit):
    page = visit(shaken, script=MICROPHONE)
    wait_for(lambda: "The browser has muted the horn" in untouched_text(page), "the warning")
    assert "Horn muted by the browser" in untouched_text(page)
    page.mouse.click(400, 120)
    hear(page, ALARM_HZ)
    expect(page.locator("body")).not_to_contain_text("muted")

    office = visit(shaken, "/?horn=off&lang=ko", script=MICROPHONE)
    headline(office).to_have_text("OBE 초과")
    expect(office.locator("#header .horn")).to_have_text("경보음 꺼짐")
    office.mouse.click(400, 120)
    hear_nothing(office)
    expect(office.locator("#banner a")).to_have_count(0)  # this site has set no procedure


def test_a_tile_gives_the_share_of_each_limit_and_leads_to_its_sensor(shaken, visit):
    page = visit(shaken, "/?view=site")
    tile = page.locator(f'.tile[data-key="{BASE}"]')
    (sensor,) = (s for s in shaken.api(f"events/{shaken.exceeded}")["sensors"] if s["id"] == BASE)
    spectrum = max(each["spectrum_ratio"] for each in sensor["components"])
    cav = max(each["cav_std_gs"] for each in sensor["components"]) / 0.16
    expect(tile.locator(".figure")).to_have_text([f"{100 * spectrum:.0f} %", f"{100 * cav:.0f} %"])
    expect(tile.locator("b")).to_have_text(f"{100 * min(spectrum, cav):.0f} %")
    expect(tile).to_have_attribute("data-tone", "exceeded")
    expect(page.locator(".tiles h3")).to_have_text(["free-field1", "foundation1"])
    tile.click()
    expect(page.locator("#traces select")).to_have_value(BASE)
    expect(page.locator("#overview")).to_be_hidden()


def test_live_shares_follow_the_shaking_and_a_silent_sensor_has_none(plant, visit):
    plant.settings["health"]["stale_after_s"] = 3.0
    page = visit(plant.start(), "/?view=site")
    field, base = (page.locator(f'.tile[data-key="{name}"]') for name in (FIELD, BASE))
    expect(page.locator(".tile b")).to_have_text(["0 %", "0 %"])
    expect(page.locator(".counts")).to_have_text("Health now:2 OK")
    assert page.evaluate(COLOURS) == []
    plant.ground.silent = {BASE}
    expect(base).to_contain_text("—Unusable · no data")
    plant.earthquake(WEAK)
    headline(page).to_have_text("NORMAL: OBE NOT EXCEEDED")
    press(page, "#scope", "Live, last 60 s")
    ratio = max(each["spectrum_ratio"] for each in plant.api(f"live/{FIELD}")["components"])
    assert ratio > 0.1
    expect(field.locator(".figure").first).to_have_text(f"{100 * ratio:.0f} %")


def test_an_event_with_something_removed_shows_its_values_as_recorded(plant, visit):
    page = visit(plant.start())
    plant.ground.shake(WEAK)
    plant.ground.spike(3.0)
    plant.ground.settle()
    recorded = re.compile(r": OBE .* PGA (2\.9[89]|3\.0[012]) g")  # it rides on 0.022 g of tremor
    expect(page.locator("#scope .as-recorded")).to_contain_text(recorded)


def test_every_sensor_of_a_large_site_is_on_one_screen(tmp_path, visit):
    count = 300
    roles = ["free-field"] * 3 + ["foundation"] * 7 + ["structure"] * (count - 10)
    sensors = {f"XX.S{number:03}..HN": role for number, role in enumerate(roles)}
    with plant_in(tmp_path, sensors) as plant:
        plant.settings["health"]["stale_after_s"] = 4.0
        plant.ground.silent = set(list(sensors)[1:])  # which also keeps the test cheap
        page = visit(plant.start(), size=(1366, 768))
        expect(page.locator(".counts")).to_have_text(f"Health now:{count - 1} Unusable1 OK")
        expect(page.locator(".tile")).to_have_count(count)
        expect(page.locator(".tile").last).to_have_accessible_name(re.compile("structure.*no data"))
        for size in ((1366, 768), (3840, 2160)):
            page.set_viewport_size({"width": size[0], "height": size[1]})
            expect(page.locator(".tile").last).to_be_in_viewport(ratio=0.95)
        page.set_viewport_size({"width": 360, "height": 740})
        page.wait_for_function("() => document.body.scrollWidth <= innerWidth")
        expect(page.locator(".tile .name").last).to_have_text(f"S{count - 1:03}")


def test_a_technician_bypasses_a_sensor_and_reads_its_test(plant, visit):
    tokens = {"Kim": "kim-0123456789abcdef01234567", "Lee": "lee-0123456789abcdef01234567"}
    for name, token in tokens.items():
        (plant.file.parent / name).write_text(token)
    plant.settings["http"]["operators"] = [
        {"name": "Kim", "token_file": "Kim", "may": ["ack", "bypass"]},
        {"name": "Lee", "token_file": "Lee"},
    ]
    page = visit(plant.start())
    plant.ground.silent = {BASE}
    press(page, "#traces", "Bypass")
    expect(page.locator("dialog")).to_contain_text("The site will be BLIND")
    confirm(page, "Bypass", reason="tilt <b>test", token=tokens["Lee"])
    expect(page.get_by_role("alert")).to_contain_text("Lee may not bypass")
    confirm(page, "Bypass", token=tokens["Kim"])
    headline(page).to_have_text("BLIND: NOT MONITORING")
    expect(page.locator("#banner .flags")).to_contain_text(f"{FIELD} is bypassed")
    expect(page.locator("#traces .bypass")).to_contain_text(re.compile("by Kim.*tilt <b>test"))

    plant.ground.shake(STRONG)
    expect(page.locator("#cav .result")).to_have_text("▲ Above limit")
    press(page, "#header", "Whole site")
    tile = page.locator(f'.tile[data-key="{FIELD}"]')
    expect(tile).to_contain_text("Bypassed · Above limit")
    expect(tile).to_have_attribute("data-tone", "bypassed")
    press(page, "#header", "한국어")
    expect(tile).to_contain_text("우회 중")

    plant.ground.settle()
    expect(page.locator("#sensors .sensor").first).to_contain_text("정비 우회(Kim)")
    wait_for(lambda: plant.api(f"traces/{FIELD}")["components"][0]["high_g"][-20] < 0.001, "quiet")
    press(page, "#alarms", "우회 해제")
    confirm(page, "우회 해제")
    plant.ground.rest(15)
    headline(page).to_have_text("정상")
    assert plant.api("events") == []
    assert [(a["action"], a["by"], a["verified"]) for a in plant.api("actions")] == [
        ("unbypass", "Kim", True),
        ("bypass", "Kim", True),
    ]


def test_the_banner_tells_of_the_fallback_and_the_sse(plant, visit):
    plant.settings["obe"]["foundation_fallback"] = True
    plant.settings["sse"] = {"design_pga_g": 0.15}
    for sensor in (each for each in plant.settings["sensors"] if each["id"] == BASE):
        sensor["design_pga_g"] = 0.05
    page = visit(plant.start())
    headline(page).to_have_text("NORMAL")
    plant.post(action="bypass", target=FIELD, by="Kim", reason="test", minutes=30)
    expect(page.locator("#banner .flags")).to_contain_text("Foundation sensors decide")

    plant.earthquake(STRONG)
    headline(page).to_have_text("OBE EXCEEDED")
    expect(page.locator("#banner")).to_contain_text("since the free-field sensors cannot")
    expect(page.locator("#banner .flags")).to_contain_text(re.compile(r"SSE EXCEEDED: .*10\sHz"))
