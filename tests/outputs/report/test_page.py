import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from obewatch.core.clock import now
from obewatch.core.messages import SelfTest
from obewatch.core.settings.connections import Mqtt, Source
from obewatch.core.settings.obe import SpectrumTable
from obewatch.core.settings.site import SensorSettings
from obewatch.outputs.report import page
from obewatch.outputs.report.page import report_html
from tests.outputs.report.rig import COUNTS_PER_G, SENSOR, evidence, shaking, site, with_gap
from tests.support.needs import program

NAME = '월성 $1$ <b>"호기"</style>'


def text_of(html):
    return " ".join(re.sub(r"<style.*?</style>|<[^>]*>", " ", html, flags=re.S).split())


@pytest.fixture(scope="module")
def exceeded():
    return evidence(shaking(0.1), site(name=NAME))


@pytest.fixture(scope="module")
def html(exceeded):
    return report_html(exceeded)


def test_the_verdict_and_reasons_come_first_and_every_section_follows(exceeded, html):
    order = [
        *("OBE EXCEEDED", *exceeded.document.reasons, "not a qualified trip system"),
        *("Rules and checks", "% over", "Acceleration.", "1–10 Hz", "Standardized CAV."),
        *("CAV against the gate level", "10 Hz low-pass", "Measures", "MMI from a0"),
        *("MMI from the Fourier spectrum", "Data quality", "2097152 counts per g", "Self-test"),
        *("obe.rg1166.cav_limit_gs 0.16", "Made by obewatch"),
    ]
    assert re.search(".*".join(map(re.escape, order)), text_of(html))
    assert "DRILL" not in html


def test_it_is_small_and_needs_nothing_else(html):
    assert len(html.encode()) < 250_000
    assert "<script" not in html
    links = re.findall(r'(?:href=|src=|url\()"?([^")]*)', html)
    ids = re.findall(r' id="([^"]*)"', html)
    assert len(ids) == len(set(ids))
    assert set(links) <= {"data:,", *(f"#{name}" for name in ids)}


def test_a_component_name_stays_text_inside_a_plot(exceeded):
    document, name = exceeded.document.model_copy(deep=True), "$동서$<i>"
    east = document.sensors[0].components[0]
    motions, east.id = {name: exceeded.motions[east.id]}, name
    plots = re.findall(
        "<svg.*?</svg>", report_html(replace(exceeded, document=document, motions=motions)), re.S
    )
    assert ">$동서$&lt;i&gt;: PGA" in plots[0]


def test_gaps_and_missing_parts_are_told():
    packets = with_gap(shaking(0.02)) + shaking(0.02, "XX.TWO..HN", "EN")
    text = text_of(report_html(evidence(packets, site([SENSOR, "XX.TWO..HN", "XX.DEAD..HN"]))))
    assert "OBE INDETERMINATE" in text
    assert "XX.ONE..HN is incomplete: HNE has a gap of 2 s" in text
    assert "XX.TWO..HN is incomplete: only 2 of 3 components. " in text
    assert "XX.DEAD..HN is incomplete: no data" in text
    assert "The plots rest on only" not in text


@pytest.mark.parametrize("samples", [1, 3000])
@pytest.mark.filterwarnings("error")
def test_a_flat_channel_can_be_drawn(samples):
    flat = [replace(packet, counts=np.zeros(samples, np.int32)) for packet in shaking(0)]
    assert "Motion at XX.ONE..HN" in report_html(evidence(flat))


def test_plots_are_bounded_and_go_to_the_sensors_that_decide(monkeypatch):
    monkeypatch.setattr(page, "MAX_DETAILED", 1)
    roof = SensorSettings(id="XX.ROOF..HN", role="structure", counts_per_g=COUNTS_PER_G)
    peaks_g = {"XX.CALM..HN": 0.02, "XX.ROOF..HN": 0.5, "XX.HIT..HN": 0.1}
    packets = [packet for name, peak_g in peaks_g.items() for packet in shaking(peak_g, name)]
    text = text_of(report_html(evidence(packets, site(["XX.CALM..HN", roof, "XX.HIT..HN"]))))
    assert re.findall(r"Motion at (\S+)", text) == ["XX.HIT..HN"]
    assert "the 1 of 3 sensors" in text
    assert "XX.CALM..HNZ" in text
    assert "sensors disagree" in text


def test_the_sites_own_rule_and_spectrum_are_shown_but_not_its_connections():
    table = SpectrumTable(frequency_hz=[1, 10], horizontal_g=[0.31, 0.52], vertical_g=[0.2, 0.4])
    connections = {
        "mqtt": Mqtt(host="broker.invalid", username="operator7"),
        "sources": [Source(name="main", address="digitiser.invalid:18000")],
    }
    config = site(rule="epri", design_spectrum=table).model_copy(update=connections)
    text = text_of(report_html(evidence(shaking(0.1), config)))
    assert "epri (decides)" in text
    assert "10 Hz 0.52, 0.4" in text
    assert not re.search("invalid|operator7", text)


def test_a_failed_self_test_is_told_beside_the_verdict(exceeded):
    failed = SelfTest(time=now(), passed=False, checks=[], error="MemoryError()")
    text = text_of(report_html(replace(exceeded, motions={}, self_test=failed)))
    assert text.index("The self-test failed") < text.index("Reasons") < text.index("MemoryError()")


def test_a_drill_prints_on_a4_and_says_so_on_every_page(exceeded, tmp_path):
    from playwright.sync_api import sync_playwright

    chromium, pdftotext = program("chromium", "chromium-browser"), program("pdftotext")
    drill = replace(exceeded, document=exceeded.document.model_copy(update={"drill": True}))
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=chromium).new_page()
        tab.set_content(report_html(drill))
        assert tab.inner_text("h1") == f"Earthquake report: {NAME}"
        tab.emulate_media(media="print")
        tab.set_viewport_size({"width": 688, "height": 1000})  # A4 inside its margins
        assert tab.evaluate("document.body.scrollWidth") == 688
        tab.pdf(path=tmp_path / "report.pdf", prefer_css_page_size=True)
    printed = subprocess.check_output([pdftotext, "-layout", tmp_path / "report.pdf", "-"])
    pages = printed.decode().split("\f")[:-1]
    assert "DRILL: OBE EXCEEDED" in pages[0]
    assert "Motion at" in pages[1]
    assert "Butterworth" in pages[1]
    for number, text in enumerate(pages, 1):
        assert "DRILL" in text
        assert "월성" in text
        assert f"Page {number} of {len(pages)}" in text
