"""What we chose where the rules are silent, and how much each choice matters on real records."""

from collections.abc import Sequence

import numpy as np

from obewatch.criteria.rules import RG1166_CAV
from verification import alternatives as other
from verification.alternatives import CAV, RATIO, Alternative, each
from verification.records import TELLING_CAV_GS, Sensor
from verification.report import Section, percent

_CONVENTIONS: dict[str, dict[str, Alternative]] = {
    "CAV windows are whole UTC seconds": {
        "From the first sample": each(other.windows_from_the_start),
        "The least of 20 alignments": each(other.least_cav),
        "The greatest of 20 alignments": each(other.greatest_cav),
    },
    "PGA, PGV and CAV are read at the recorded samples": {
        "Upsampled 8×": each(other.between_samples)
    },
    "A file's baseline is the mean of its first 5 s, held": {
        "Tracked while quiet, as the daemon does": each(other.tracked_baseline),
        "The whole record's mean": each(other.mean_baseline),
        "A causal four-pole high-pass at 0.1 Hz": each(other.causal_high_pass),
        "A zero-phase high-pass at 0.1 Hz": each(other.zero_phase_high_pass),
    },
    "Spikes and steps are taken out": {"No glitch detector": each(other.with_glitches)},
    "The spectrum is tested at about 60 frequencies": {"At 1,000": each(other.dense_grid)},
    "The 2–10 Hz average is log-spaced": {"Evenly spaced": each(other.linear_average)},
    "At 2 Hz, in both bands, the lower floor holds": {"0.2 g": each(other.upper_floor_at_2_hz)},
    "The spectrum is pseudo-acceleration": {
        "Absolute acceleration": each(other.absolute_acceleration)
    },
    "Oscillators step at 400 sps or more, behind a short sinc filter": {
        "No upsampling": each(other.no_upsampling),
        "Ideal 8× upsampling": each(other.ideal_upsampling),
    },
    "Oscillators run in single precision": {"Double": each(other.double_precision)},
    "Horizontals are judged as installed": {"Turned by 45°; the worse of the two": other.turned},
    "A file is one event": {
        "The main shock and 30 s either side, like a live event": other.main_shock
    },
    "PGV follows a zero-phase high-pass at 0.05 Hz": {
        "At 0.1 Hz": other.pgv_filtered(0.1),
        "No filter": other.pgv_filtered(None),
    },
    "Spectrum intensity uses relative velocity": {"Pseudo-velocity": each(other.pseudo_velocity)},
    "JMA a0 is over the whole event, padded by 4 s, in single precision": {
        "No padding, in double precision": other.jma_padded(0),
        "Padded by 120 s, in double precision": other.jma_padded(120),
        "The greatest 60 s window, as shown live": other.jma_sliding,
    },
}


def _exceeds(sensor: Sensor, changed: dict[tuple[str, str], float], *, together: bool) -> bool:
    """`rg1.166`, with some values changed. `together` asks one component to fail both checks."""
    failed = np.array(
        [
            (
                changed.get((t.result.id, RATIO), t.result.spectrum_ratio or 0) > 1,
                changed.get((t.result.id, CAV), t.result.cav_std_gs or 0)
                > t.limits.by_test[RG1166_CAV],
            )
            for t in sensor.traces
        ]
    )
    return bool(failed.all(axis=1).any() if together else failed.any(axis=0).all())


def effect(
    sensors: Sequence[Sensor], alternative: Alternative, *, together: bool = False
) -> tuple[str, str]:
    """The range of each measure's change, and the sensors whose verdict changes."""
    changes: dict[str, list[float]] = {}
    overturned = []
    for sensor in sensors:
        changed = {}
        for where, (measure, *pair) in alternative(sensor):
            ours, theirs = (np.ravel(np.asarray(value, float)) for value in pair)
            changed[where, measure] = theirs[0]
            if measure != CAV or ours[0] >= TELLING_CAV_GS:
                changes.setdefault(measure, []).extend(theirs / ours - 1)
        if _exceeds(sensor, changed, together=together) != (sensor.result.verdict == "exceeded"):
            overturned.append(sensor.result.id)
    lines = [
        f"{measure} " + " to ".join(dict.fromkeys(map(percent, (np.min(found), np.max(found)))))
        for measure, found in changes.items()
    ]
    return "\n".join(lines), ", ".join(overturned) or "none"


def section(sensors: Sequence[Sensor]) -> Section:
    shaken = [sensor for sensor in sensors if sensor.triggered]
    rows = [
        ("" if number else ours, instead, *effect(shaken, alternative))
        for ours, alternatives in _CONVENTIONS.items()
        for number, (instead, alternative) in enumerate(alternatives.items())
    ]
    same = effect(shaken, lambda _: iter(()), together=True)
    rows.append(("The two checks may fail on different components", "On the same one", *same))
    return Section(
        "Conventions",
        "Where the rules are silent we had to choose. Each row gives the least and greatest change "
        f"that another choice makes over the {len(shaken)} sensors that triggered, and the "
        "sensors whose `rg1.166` verdict it changes. CAV is standardized CAV, and its changes are "
        f"given from {TELLING_CAV_GS} g·s up, half the limit.",
        ("Our choice", "Instead", "Change", "Verdicts changed"),
        rows,
        [
            "A closed event gives its CAV's range over the 20 alignments, and is marked "
            "`borderline` if the limit lies inside it.",
            "A live JMA window can end in mid-shaking, and the filter rings at that edge. So the "
            "live a0 can stand a little above the closed event's.",
            "These records do not exercise three more choices. A value exactly on a limit or on "
            "the CAV gate passes. Missing samples count as rest. A file without a quiet lead-in "
            "takes its own mean as the baseline.",
        ],
    )
