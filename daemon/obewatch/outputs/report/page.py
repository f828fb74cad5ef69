"""The event report: one HTML file that needs nothing else."""

import html
import re

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from obewatch.core.clock import now
from obewatch.core.language import Language
from obewatch.core.messages import EventDocument, SensorResult
from obewatch.core.packet import code_of
from obewatch.criteria.rules import RULES, TESTS
from obewatch.engine.event.reasons import figures
from obewatch.engine.evidence import Evidence
from obewatch.outputs.catalogue import Catalogue, catalogue
from obewatch.outputs.report import inspection, provenance, wording
from obewatch.outputs.report.plots import SensorPlots
from obewatch.version import __version__

MAX_DETAILED = 8  # sensors with their own checks and plots; the tables have them all
_WORDING_FILTERS = ("date_and_time", "number", "tenths", "time_of_day")


def report_html(evidence: Evidence, language: Language | None = None) -> str:
    """In the site's language, unless another is given."""
    document, config = evidence.document, evidence.config
    words = catalogue(language or config.site.language)
    detailed = _detailed(document)
    recorded = [s for s in detailed if any(c.id in evidence.motions for c in s.components)]
    page = _environment(words).get_template("report.html")
    text = page.render(
        document=document,
        obe=config.obe,
        rules=RULES,
        tests={test.name: test for test in TESTS},
        detailed=detailed,
        ranking=inspection.ranking(document, config),
        plots=[(sensor, SensorPlots(evidence, sensor, words).draw()) for sensor in recorded],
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
    return text.encode(errors="replace").decode()  # a file's name may hold stray bytes


def _detailed(document: EventDocument) -> list[SensorResult]:
    """Rank voting sensors first, then suspect ones, those that agree, and the most shaken."""

    def weight(sensor: SensorResult) -> tuple[bool, bool, bool, bool, float]:
        shaking = max((each.spectrum_ratio or 0 for each in sensor.components), default=0)
        suspect = bool(sensor.suspicions)
        return (
            sensor.role == document.decided_by,
            suspect,
            sensor.verdict == document.verdict,
            sensor.verdict == "exceeded",
            shaking,
        )

    return sorted(document.sensors, key=weight, reverse=True)[:MAX_DETAILED]


def _css_string(text: str) -> Markup:
    text = text.unescape() if isinstance(text, Markup) else text
    escaped = "".join(c if c.isascii() and c.isalnum() else f"\\{ord(c):06x} " for c in text)
    return Markup(f'"{escaped}"')


def _css_counters(text: str) -> Markup:
    """Each slot becomes the CSS counter of its name."""
    parts = enumerate(re.split(r"\{(\w+)\}", text))
    return Markup(" ").join(
        f"counter({part})" if at % 2 else _css_string(part) for at, part in parts
    )


def _environment(words: Catalogue) -> Environment:
    """A template gives its own words to `_`, the daemon's to `say`, and a name to `words`."""

    def phrase(english: str, **values: object) -> Markup:
        text = Markup(html.escape(words.phrase(english), quote=False))
        return text.format(**values) if values else text

    environment = Environment(
        loader=PackageLoader("obewatch.outputs.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {
        "wording": wording,
        "figures": figures,
        "_": phrase,
        "language": words.language,
    }
    environment.filters |= {name: getattr(wording, name) for name in _WORDING_FILTERS}
    environment.filters |= {
        "code": code_of,
        "css_string": _css_string,
        "css_counters": _css_counters,
    }
    environment.filters |= {
        "say": words.sentence,
        "words": lambda name: words.phrase(wording.words(name)),
    }
    return environment
