"""Values that others have computed from the same records."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

import obewatch
from obewatch.core.messages import SensorResult
from obewatch.engine.analysis import analyze
from obewatch.inputs.files.reading import read_recording
from verification.kernels import unrefined_psa_g
from verification.records import Sensor
from verification.report import Case, Section, agreement, checked, worst_error

_PAZARCIK_CAV_MS = 11.544224
_YONAGO_A0_GAL, _YONAGO_INTENSITY = 127.85, 5.1
_KEY_TOLERANCES = {
    "pga_g": ("PGA", 0.01),
    "sa_avg_g": ("2–10 Hz average", 0.01),
    "spectrum_ratio": ("Spectrum ratio", 0.02),
    "arias_ms": ("Arias intensity", 0.02),
}


def peer(folder: Path) -> Section:
    table = np.genfromtxt(folder / "published-psa.csv", delimiter=",", names=True)
    period_s = table["period_s"]
    reported, plain, unrefined = {}, {}, {}
    for azimuth in ("360", "090"):
        recording = read_recording(list(folder.glob(f"*{azimuth}.AT2")))
        ((packet,),) = recording.packets.values()
        (sensor,) = analyze(recording.packets, recording.calibration).document.sensors
        spectrum = sensor.components[0].spectrum
        assert spectrum is not None
        # The document holds PEER's own periods, so this interpolates nothing from 0.02 to 5 s.
        reported[azimuth] = np.interp(1 / period_s, spectrum.frequency_hz, spectrum.psa_g)
        plain[azimuth] = obewatch.psa_g(packet.counts, packet.rate_hz, 1 / period_s)
        unrefined[azimuth] = unrefined_psa_g(packet.counts, packet.rate_hz, 1 / period_s)

    def cases(found: dict[str, np.ndarray], low_s: float, high_s: float) -> Iterator[Case]:
        for azimuth, psa_g in found.items():
            for at in np.flatnonzero((low_s <= period_s) & (period_s <= high_s)):
                yield f"{azimuth}°, {period_s[at]:g} s", psa_g[at], table[f"psa_g_{azimuth}"][at]

    return checked(
        "PEER's published spectra",
        "The 5 % PSA of NGA-West2 record 8883, both horizontals, at 200 sps.",
        [
            worst_error("Event document, 0.1–1 s", cases(reported, 0.1, 1), 0.02),
            worst_error("Event document, 1–5 s", cases(reported, 1, 5), 0.02),
            worst_error("Event document, 0.02–0.1 s", cases(reported, 0.02, 0.1), None),
            worst_error("`psa_g`, 5–20 s", cases(plain, 5, 20), 0.02),
            worst_error(
                "Our oscillators, not upsampled, 0.05–20 s", cases(unrefined, 0.05, 20), 1e-3
            ),
        ],
        [
            "The last row explains the others: stepped at the record's own rate, our oscillators "
            "give PEER's figures. Upsampling restores what straight lines between samples cut "
            "off, so we read higher, and more so at short periods.",
            "Under 0.05 s, which is ten samples, some of PEER's figures stand between ours with "
            "and without upsampling. No rule looks there.",
        ],
    )


def cav_and_jma(folder: Path) -> Section:
    def sensor(name: str) -> SensorResult:
        recording = read_recording([folder / name])
        (only,) = analyze(recording.packets, recording.calibration).document.sensors
        return only

    (pazarcik,), yonago = sensor("published-cav").components, sensor("published-jma").jma
    return checked(
        "Published CAV and JMA intensity",
        "One record for each, read from its file and judged as `analyze` does.",
        [
            worst_error(
                f"Standardized CAV: {_PAZARCIK_CAV_MS} m/s",
                [("Pazarcık 2023, TK.0125 HNN", pazarcik.cav_std_gs, _PAZARCIK_CAV_MS / 9.81)],
                1e-3,
            ),
            worst_error(
                f"JMA a0: {_YONAGO_A0_GAL} gal",
                [("Yonago 2000", yonago.a0_gal, _YONAGO_A0_GAL)],
                1e-3,
            ),
            agreement(
                f"JMA intensity: {_YONAGO_INTENSITY}",
                [("Yonago 2000", yonago.intensity == _YONAGO_INTENSITY)],
            ),
        ],
        [
            "The CAV is printed in the example notebook of gmimtools, which takes g as 9.81, for "
            "a record of Türkiye's AFAD. It is another program's result, not a regulator's, and "
            "for one component at seven times the limit. It checks the gate and the sum, but says "
            "little of a CAV near the limit, where the windows' alignment matters most.",
            "The a0 and the intensity are those of the Japan Meteorological Agency's own worked "
            "example, so they check our reading of its filter, vector sum and rounding. The "
            "record and the figures came to us through a third party's transcription.",
        ],
    )


def key(sensors: Sequence[Sensor]) -> Section:
    components = [
        (trace.result, sensor.key["components"][trace.result.id])
        for sensor in sensors
        for trace in sensor.traces
    ]
    words = [
        (f"{sensor.result.id} {name}", getattr(sensor.result, name) == sensor.key[name])
        for sensor in sensors
        for name in ("verdict", "spectrum_check", "cav_check")
    ]
    times = []
    for sensor in sensors:
        if between := sensor.key.get("exceeded_between"):
            at, (first, last) = sensor.result.exceeded_at, map(datetime.fromisoformat, between)
            times.append((sensor.result.id, at is not None and first <= at <= last))
    in_range = [
        (ours.id, theirs["cav_std_range_gs"][0] <= ours.cav_std_gs <= theirs["cav_std_range_gs"][1])
        for ours, theirs in components
    ]
    cavs = [(c.id, c.cav_std_gs, k["cav_std_gs"]) for c, k in components if k["cav_std_gs"]]
    a0s = [(s.result.id, s.result.jma.a0_gal, s.key["jma_a0_gal"]) for s in sensors]
    return checked(
        "The records' answer key",
        f"{len(sensors)} sensors and {len(components)} components, from raw counts and StationXML, "
        "judged by `rg1.166` against RG 1.60 at 0.1 g. The key is a separate whole-record "
        "computation with 8× upsampling, not an authority's. The tolerances are its own.",
        [
            agreement("Verdicts, spectrum checks and CAV checks", words),
            agreement("Time of exceedance, inside the key's interval", times),
            agreement("Standardized CAV, inside the key's range", in_range),
            worst_error("Standardized CAV", cavs, None),
            *(
                worst_error(what, [(c.id, getattr(c, name), k[name]) for c, k in components], limit)
                for name, (what, limit) in _KEY_TOLERANCES.items()
            ),
            worst_error("JMA a0", a0s, 0.01),
        ],
        [
            "The key has five digits, and removes the same baseline as we do.",
            "The spectral values differ because we upsample less: see the conventions.",
        ],
    )
