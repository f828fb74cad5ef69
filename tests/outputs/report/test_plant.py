"""The report on a whole plant: the order of inspection, the fallback and the SSE."""

import re

from obewatch.engine.analysis import analyze
from obewatch.inputs.inventory import sensor_calibration
from obewatch.outputs.report import page
from obewatch.outputs.report.inspection import ranking
from tests.support.buildings import AUXILIARY, FALLBACK, FIELD, FOUNDATIONS, REACTOR, shaken
from tests.support.quakes import RATE_HZ, strong
from tests.support.rig import settings

ROOF, TANK = "XX.ROOF..HN", "XX.TANK..HN"


def plant():
    buildings = [
        {"id": ROOF, "role": "structure", "design_pga_g": 0.2},
        {"id": TANK, "role": "structure", "design_pga_g": 5.0},
    ]
    config = settings([FIELD, *FOUNDATIONS, *buildings], obe=FALLBACK, sse={"design_pga_g": 0.1})
    packets = shaken(strong, REACTOR, AUXILIARY) + shaken(strong, ROOF, gain=3)
    packets += [packet.cut(0, 45 * RATE_HZ) for packet in shaken(strong, TANK)]
    calibration = {k: v for s in config.sensors for k, v in sensor_calibration(s).items()}
    return analyze({packet.channel: [packet] for packet in packets}, calibration, config)


def test_buildings_are_ranked_against_their_own_design_spectra(monkeypatch):
    evidence = plant()
    places = ranking(evidence.document, evidence.config)
    # The tank's ratio is the least, but its record ends in mid-shaking.
    assert [place.sensor.id for place in places] == [ROOF, REACTOR, TANK, AUXILIARY]
    roof, reactor, _, auxiliary = (place.demand.ratio for place in places)
    assert (round(roof / reactor, 2), round(reactor / auxiliary, 2)) == (1.5, 4)

    monkeypatch.setattr(page, "MAX_DETAILED", 1)
    report = page.report_html(evidence)
    assert re.findall(r">\d\. (XX[^<]+)<", report) == [ROOF, REACTOR, TANK, AUXILIARY]
    for text in (
        "The foundation fallback decides",
        "unconfirmed",
        "SSE EXCEEDED: below 2 Hz; 2 to",
    ):
        assert text in report
    assert "SSE 초과: 2 Hz 미만; 2–10 Hz" in page.report_html(evidence, "ko")
