"""A real daemon and a drill, with TLS, named operators and a token for reading."""

import asyncio
import io
import re
import zipfile

import pytest
from playwright.sync_api import expect

from obewatch.inputs.site_file.loader import load_config
from obewatch.rehearsal import drill_inputs
from obewatch.rehearsal.drill import Drill, DrillResult
from tests.deploy.test_stack import health_check
from tests.outputs.web.rig import STRONG
from tests.outputs.web.secured import CHIEF, CREW, READER, secure
from tests.support.needs import obewatch
from tests.support.site import Site

pytestmark = pytest.mark.server


async def test_an_operator_acknowledges_a_drill_with_their_own_token(new_site, monkeypatch):
    monkeypatch.setattr("gc.freeze", lambda: None)
    secure(site := new_site())
    config, said, outcome = load_config(site.write()), [], DrillResult()
    motions = drill_inputs.simulated(config, 6.5, 10, 0)
    drill = Drill(config, motions, 200, "127.0.0.1:0", 120, None, said.append)
    running = asyncio.create_task(drill.run(outcome))
    while "alarm" not in outcome.steps and not running.done():
        await asyncio.sleep(0.05)
    assert said[0].startswith("Dashboard: https://127.0.0.1:")
    command = [
        *said[1].partition("obewatch ")[2].split(),
        "--token-file",
        site.file.parent / "crew",
    ]
    assert (await asyncio.to_thread(obewatch, *command)).stderr == ""
    await running
    assert "acknowledgement by Crew A" in outcome.steps


def submit(page, **fields):
    for name, value in fields.items():
        page.locator(f"dialog [name={name}]").fill(value)
    page.locator("dialog .primary").click()


def test_the_dashboard_from_signing_in_to_a_reset(plant, visit):
    secure(plant)
    Site.start(plant)  # the plant's own start would ask without TLS
    assert health_check(plant.port) == 0
    plant.ground.rest(20)
    page = visit(plant, ignore_https_errors=True)
    headline, problem = expect(page.locator("#banner h1")), expect(page.locator("dialog .problem"))
    submit(page, token="wrong")
    problem.to_contain_text("not this site's token")
    submit(page, token=READER)
    headline.to_have_text(re.compile("normal", re.IGNORECASE))
    plant.ground.shake(STRONG)
    plant.ground.settle()
    headline.to_have_text(re.compile("OBE exceeded", re.IGNORECASE))

    page.locator("#banner [data-do=ack]").click()
    submit(page, token=CREW)
    expect(page.locator("#alarms")).to_contain_text("Verified · Acknowledged by Crew A")
    page.locator("#banner [data-do=reset]").click()
    expect(page.locator("dialog [name=by]")).to_have_value("Crew A")
    submit(page, reason="walkdown complete")
    problem.to_contain_text("Crew A may not reset")
    submit(page, token=CHIEF)
    headline.to_have_text(re.compile("normal", re.IGNORECASE))

    page.locator("[data-do=lock]").click()
    page.reload()  # it has no token now, and still reads
    page.locator("a.report").wait_for(timeout=200_000)
    with page.expect_popup() as report:
        page.locator("a.report").click()
    expect(report.value.locator("body")).to_contain_text(re.compile("exceeded", re.IGNORECASE))
    with page.expect_download() as download:
        page.locator("a[href$='files.zip']").click()
    assert zipfile.ZipFile(io.BytesIO(download.value.path().read_bytes())).testzip() is None

    wall = visit(plant, f"/#token={READER}", ignore_https_errors=True)
    expect(wall.locator("#banner h1")).to_have_text(re.compile("normal", re.IGNORECASE))
    expect(wall.locator("dialog")).to_be_hidden()
    assert plant.stop() == 0
    assert not any(token in plant.log for token in (READER, CREW, CHIEF))
