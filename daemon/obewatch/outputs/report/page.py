"""The event report: one HTML file that needs nothing else."""

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from obewatch.core.clock import now
from obewatch.core.messages import EventDocument, SensorResult
from obewatch.core.packet import code_of
from obewatch.criteria.rules import RULES, TESTS
from obewatch.criteria.voting import votes
from obewatch.engine.event.reasons import figures
from obewatch.engine.evidence import Evidence
from obewatch.outputs.report import provenance, wording
from obewatch.outputs.report.plots import SensorPlots
from obewatch.version import __version__

MAX_DETAILED = 8  # sensors with their own checks and plots; the tables have them all
_WORDING_FILTERS = ("date_and_time", "number", "tenths", "time_of_day", "words")


def report_html(evidence: Evidence) -> str:
    document, config = evidence.document, evidence.config
    detailed = _detailed(document)
    recorded = [s for s in detailed if any(c.id in evidence.motions for c in s.components)]
    page = _environment().get_template("report.html")
    html = page.render(
        document=document,
        obe=config.obe,
        rules=RULES,
        tests={test.name: test for test in TESTS},
        detailed=detailed,
        plots=[(sensor, SensorPlots(evidence, sensor).draw()) for sensor in recorded],
        altered=evidence.recorded,
        coverage={name: provenance.Coverage.of(each) for name, each in evidence.motions.items()},
        findings=list(provenance.findings(document)),
        calibrations=list(provenance.calibrations(evidence)),
        settings=provenance.settings(config),
        sensor_settings=provenance.sensor_settings(config),
        design_tables=provenance.design_tables(config),
        self_test=evidence.self_test,
        files=evidence.files,
        made_at=now(),
        version=__version__,
    )
    return html.encode(errors="replace").decode()  # a file's name may hold stray bytes


def _detailed(document: EventDocument) -> list[SensorResult]:
    """Rank voting sensors first, then suspect ones, those that agree, and the most shaken."""

    def weight(sensor: SensorResult) -> tuple[bool, bool, bool, bool, float]:
        shaking = max((each.spectrum_ratio or 0 for each in sensor.components), default=0)
        suspect = bool(sensor.suspicions)
        return (
            votes(sensor.role),
            suspect,
            sensor.verdict == document.verdict,
            sensor.verdict == "exceeded",
            shaking,
        )

    return sorted(document.sensors, key=weight, reverse=True)[:MAX_DETAILED]


def _css_string(text: str) -> Markup:
    escaped = "".join(c if c.isascii() and c.isalnum() else f"\\{ord(c):06x} " for c in text)
    return Markup(f'"{escaped}"')


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("obewatch.outputs.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"wording": wording, "figures": figures}
    environment.filters |= {name: getattr(wording, name) for name in _WORDING_FILTERS}
    environment.filters |= {"code": code_of, "css_string": _css_string}
    return environment
