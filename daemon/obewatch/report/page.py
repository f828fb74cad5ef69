"""The event report: one HTML file that needs nothing else."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from obewatch.engine.evidence import Evidence


def report_html(evidence: Evidence) -> str:
    environment = Environment(
        loader=PackageLoader("obewatch.report"), autoescape=True, undefined=StrictUndefined
    )
    return environment.get_template("report.html").render(document=evidence.document)
