"""What `obewatch analyze` prints for people."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import typer

from obewatch.cli._printing import print_table
from obewatch.core.messages import EventDocument, SensorResult
from obewatch.core.packet import code_of
from obewatch.outputs.report import wording
from obewatch.outputs.report.summary import PEAKS, AnalysisResult, peaks
from obewatch.outputs.report.wording import ABSENT, number, printable, tenths, words

_COLOURS = {"exceeded": "red", "indeterminate": "yellow"}
_MEASURES = {
    "pga_g": "PGA\ng",
    "cav_std_gs": "CAV\ng·s",
    "spectrum_ratio": "spectrum\nratio",
    "sa_avg_g": "2–10 Hz\navg, g",
    "pgv_cms": "PGV\ncm/s",
    "arias_ms": "Arias\nm/s",
    "duration_s": "5–95 %\ns",
}
_SENSORS_ACROSS = 3


def print_event(document: EventDocument) -> None:
    headline = "DRILL: " * document.drill + wording.HEADLINES[document.verdict]
    proof = f" at {wording.date_and_time(document.exceeded_at)}" * bool(document.exceeded_at)
    styled = typer.style(headline, fg=_COLOURS.get(document.verdict), bold=True)
    by = (
        "the foundation fallback"
        if document.decided_by == "foundation"
        else f"rule {document.rule}"
    )
    typer.echo(f"{styled}{proof}, by {by}")
    if len(document.sensors) > 1:
        _print_sensors(document.sensors)
    _print_lines(document.reasons)
    if sse := document.sse:
        styled = typer.style(
            wording.SSE_HEADLINES[sse.verdict], fg=_COLOURS.get(sse.verdict), bold=True
        )
        proof = f" at {wording.date_and_time(sse.exceeded_at)}" * bool(sse.exceeded_at)
        typer.echo(f"\n{styled}{proof}{': ' * bool(sse.bands)}{'; '.join(sse.bands)}")
        _print_lines(sse.reasons)
    others = {rule: verdict for rule, verdict in document.rules.items() if rule != document.rule}
    print()
    print("Other rules:", "; ".join(f"{rule} {words(each)}" for rule, each in others.items()))
    if document.advisories:
        print("Advisory flags, which never change the verdict:")
        _print_lines(document.advisories)
    for sensor in document.sensors:
        print()
        _print_sensor(sensor)
    if document.predictions:
        print()
        _print_predictions(document)


def _print_lines(lines: Iterable[str]) -> None:
    for line in lines:
        print(f"  {printable(line)}")


def _print_sensors(sensors: Sequence[SensorResult]) -> None:
    """A row for each sensor, with the largest values among its components."""

    def largest(sensor: SensorResult, key: str) -> str:
        values = (getattr(component, key) for component in sensor.components)
        return number(max((value for value in values if value is not None), default=None))

    print_table(
        ["sensor", "role", "verdict", *(_MEASURES[key] for key in PEAKS[:3]), "JMA\nintensity"],
        [
            [
                *(printable(sensor.id), sensor.role, words(sensor.verdict)),
                *(largest(sensor, key) for key in PEAKS[:3]),
                tenths(sensor.jma.intensity),
            ]
            for sensor in sensors
        ],
        left=3,
    )


def _print_sensor(sensor: SensorResult) -> None:
    title = printable(f"{sensor.id} ({sensor.role}): {words(sensor.verdict)}")
    if not sensor.components:
        print(f"{title}; no data")
        return
    print(f"{title}; spectrum {words(sensor.spectrum_check)}, CAV {words(sensor.cav_check)}")
    print_table(
        ["component", *_MEASURES.values(), "faults"],
        [
            [
                code_of(each.id) + " vertical" * each.vertical,
                *(number(getattr(each, key)) for key in _MEASURES),
                ", ".join(map(words, each.faults)) or "none",
            ]
            for each in sensor.components
        ],
    )
    _print_lines(_intensities(sensor))


def _intensities(sensor: SensorResult) -> Iterator[str]:
    if (jma := sensor.jma).intensity is not None:
        bound = "at least " * (jma.components < 3)
        a0 = f"a0 {number(jma.a0_gal)} gal"
        yield f"JMA intensity {bound}{tenths(jma.intensity)} (class {jma.intensity_class}, {a0})"
        fourier = wording.fourier_intensity(sensor.fourier_intensity)
        yield f"MMI {bound}{tenths(jma.mmi)} from a0, and {fourier} from the Fourier spectrum"


def _print_predictions(document: EventDocument) -> None:
    first, sensors = document.predictions[0], [sensor.id for sensor in document.sensors]
    print(f"Predicted for M {first.magnitude:g} at {first.distance_km:g} km, and observed:")
    for at in range(0, len(sensors), _SENSORS_ACROSS):
        across = sensors[at : at + _SENSORS_ACROSS]
        print_table(
            ["model", "measure", "distance", "predicted", *map(printable, across)],
            [
                [
                    *(each.model, f"{each.measure}, {each.unit}", each.distance_type),
                    *map(number, [each.value, *(each.observed[sensor] for sensor in across)]),
                ]
                for each in document.predictions
            ],
            left=3,
        )
    _print_lines(wording.prediction_warnings(document))


def print_summary(outcomes: Sequence[AnalysisResult]) -> None:
    counts = Counter(map(_verdict, outcomes))
    print(f"{len(outcomes)} earthquakes:", ", ".join(f"{n} {name}" for name, n in counts.items()))
    print_table(
        ["input", "verdict", *(_MEASURES[key] for key in PEAKS[:3]), "JMA\nintensity"],
        [[outcome.name, _verdict(outcome), *_peaks(outcome.document)] for outcome in outcomes],
        left=2,
    )


def _verdict(outcome: AnalysisResult) -> str:
    document = outcome.document
    return "DRILL " * document.drill + words(document.verdict) if document else "not analyzed"


def _peaks(document: EventDocument | None) -> list[str]:
    if document is None:
        return [ABSENT] * 4
    found = peaks(document)
    return [*(number(found[key]) for key in PEAKS[:3]), tenths(found["jma_intensity"])]
