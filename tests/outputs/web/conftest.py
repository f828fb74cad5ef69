import pytest

from tests.outputs.web.rig import STRONG, WEAK, plant_in
from tests.support.needs import program

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
AS_ON_A_DESKTOP = "--autoplay-policy=document-user-activation-required"


@pytest.fixture
def plant(tmp_path):
    with plant_in(tmp_path) as plant:
        yield plant


@pytest.fixture(scope="module")
def shaken(tmp_path_factory):
    """A plant that has had a cleared earthquake, then one that exceeded. Tests leave it so."""
    with plant_in(tmp_path_factory.mktemp("shaken")) as plant:
        plant.settings["site"]["name"] = '=한울 "3" <b>'
        plant.start()
        plant.cleared, plant.exceeded = plant.earthquake(WEAK), plant.earthquake(STRONG)
        yield plant


@pytest.fixture(scope="module")  # Playwright's event loop must be gone before any async test
def browser():
    from playwright.sync_api import expect, sync_playwright

    chromium = program("chromium", "chromium-browser")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=[*OFFLINE, AS_ON_A_DESKTOP])


@pytest.fixture
def visit(browser):
    """Opens a page. It fails the test if it throws, breaks its policy, or looks elsewhere."""
    contexts, complaints = [], []

    def open_page(plant, rest="/", size=(1600, 900), script="", **options):
        viewport = {"width": size[0], "height": size[1]}
        contexts.append(browser.new_context(viewport=viewport, **options))
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: complaints.append(error.stack))
        page.on("console", lambda line: "Policy" in line.text and complaints.append(line.text))
        page.on("request", lambda r: r.url.startswith(plant.url) or complaints.append(r.url))
        page.add_init_script(script)
        page.goto(plant.url + rest)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not complaints
