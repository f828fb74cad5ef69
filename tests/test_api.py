import doctest
import inspect
import json
import re
import shlex
import subprocess
import sys

import numpy as np
import obspy
import pytest

import obewatch
from obewatch import InputError, api
from obewatch.core.messages import rounded
from obewatch.criteria.design import DesignSpectrum
from tests.support import needs
from verification.reference import sine

PAGE = needs.ROOT / "docs" / "library.md"
SINE_G = sine(0.1, 2, 10, 100)
MEASURES = {
    "pga_g": lambda samples, _: obewatch.pga_g(samples),
    "psa_g": lambda samples, rate_hz: obewatch.psa_g(samples, rate_hz, [1, 5]),
    "pgv_cms": obewatch.pgv_cms,
    "cav_gs": obewatch.cav_gs,
    "cav_std_gs": obewatch.cav_std_gs,
    "arias_ms": obewatch.arias_ms,
    "duration_s": obewatch.duration_s,
    "spectrum_intensity_cms": obewatch.spectrum_intensity_cms,
    "fourier_spectrum": obewatch.fourier_spectrum,
    "jma": obewatch.jma,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where the manual's own command has made its earthquake."""
    path = tmp_path_factory.mktemp("library")
    command = re.search(r"^obewatch (simulate .*)", PAGE.read_text("utf-8"), re.MULTILINE)[1]
    needs.obewatch(*shlex.split(command), cwd=path, check=True)
    return path


@pytest.fixture
def stream(folder):
    return obspy.read(folder / "quake" / "*.mseed")


@pytest.fixture(scope="module")
def inventory(folder):
    return obspy.read_inventory(folder / "quake" / "*.xml")


def test_the_docstrings_examples():
    failed, attempted = doctest.testmod(api)
    assert attempted
    assert not failed


def test_the_manuals_examples(folder, monkeypatch):
    monkeypatch.chdir(folder)
    failed, attempted = doctest.testfile(
        str(PAGE), module_relative=False, optionflags=doctest.ELLIPSIS, encoding="utf-8"
    )
    assert attempted
    assert not failed


def test_the_public_names_stay():
    others = {"analyze", "EventDocument", "Jma", "InputError", "ObewatchError", "__version__"}
    assert set(obewatch.__all__) == set(dir(obewatch)) == {*MEASURES, *others}
    assert not hasattr(obewatch, "np")


@pytest.mark.parametrize("name", obewatch.__all__)
def test_each_public_name_is_in_the_manual_with_its_signature(name):
    value, signature = getattr(obewatch, name), ""
    if inspect.isfunction(value):
        assert ">>>" in value.__doc__
        bare = [p.replace(annotation=p.empty) for p in inspect.signature(value).parameters.values()]
        signature = inspect.Signature(bare)
    assert f"`{name}{signature}`" in PAGE.read_text("utf-8")


def test_importing_the_package_loads_nothing_heavy():
    code = "import obewatch, sys; obewatch.InputError; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "obewatch" in loaded
    assert not {"numpy", "scipy", "numba", "obspy", "pydantic"} & set(loaded)


def test_analyze_gives_the_same_document_as_the_command(folder, stream, inventory):
    before = stream.copy()
    printed = needs.obewatch("analyze", folder / "quake", "--json", check=True).stdout
    event = obewatch.analyze(stream, inventory)
    assert isinstance(event, obewatch.EventDocument)
    assert json.loads(event.model_dump_json()) == json.loads(printed)
    assert stream == before


def test_each_measure_gives_its_field_in_the_document(stream, inventory):
    stream.sort()
    (sensor,) = obewatch.analyze(stream, inventory).sensors
    stream.remove_sensitivity(inventory)
    decision_hz = [DesignSpectrum.rg160(0.1, vertical=v).decision_grid() for v in (False, True)]
    rate_hz, rows = stream[0].stats.sampling_rate, []
    for trace, component in zip(stream, sensor.components, strict=True):
        rows.append(samples := trace.data / 9.80665 - component.baseline_g)
        for name in MEASURES.keys() & type(component).model_fields.keys():
            assert MEASURES[name](samples, rate_hz) == pytest.approx(getattr(component, name), 1e-4)
        spectrum, fourier = component.spectrum, component.fourier
        found = obewatch.psa_g(samples, rate_hz, spectrum.frequency_hz)
        # From 1 to 10 Hz the document shows the spectrum that was judged, which is upsampled less.
        judged = np.isin(spectrum.frequency_hz, rounded(decision_hz[component.vertical]))
        assert found[~judged] == pytest.approx(np.array(spectrum.psa_g)[~judged], rel=1e-4)
        alone = obewatch.psa_g(samples, rate_hz, decision_hz[component.vertical])
        assert alone == pytest.approx(np.array(spectrum.psa_g)[judged], rel=1e-3)
        _, found = obewatch.fourier_spectrum(samples, rate_hz)
        assert found == pytest.approx(fourier.amplitude_cms, rel=1e-4)
    jma = obewatch.jma(rows, rate_hz)
    assert jma.a0_gal == pytest.approx(sensor.jma.a0_gal, rel=1e-4)
    assert (jma.intensity, jma.components) == (sensor.jma.intensity, 3)


def test_a_real_record(records):
    folder = records / "pleasant-hill-2019-1691"
    inventory = obspy.read_inventory(folder / "*.xml")
    event = obewatch.analyze(obspy.read(folder / "*.mseed"), inventory)
    assert (event.verdict, event.rules["pga-or-spectrum"]) == ("not_exceeded", "exceeded")


def test_a_wrong_unit_in_the_inventory_names_the_argument_that_overrides_it(records):
    stream = obspy.read(records / "magna-2020-HRU" / "*.mseed")
    inventory = obspy.read_inventory(records / "magna-2020-HRU" / "*.xml")
    with pytest.raises(InputError, match='units="m/s2"'):
        obewatch.analyze(stream, inventory)
    assert obewatch.analyze(stream, inventory, units="m/s2").sensors[0].complete


def test_a_scaled_stream_is_not_scaled_twice(stream, inventory):
    def peaks(*arguments, **options):
        return [c.pga_g for c in obewatch.analyze(*arguments, **options).sensors[0].components]

    expected = pytest.approx(peaks(stream, inventory), rel=1e-5)
    stream.remove_sensitivity(inventory)
    assert peaks(stream, inventory) == expected
    assert peaks(stream, units="m/s2") == expected


def test_a_stream_scaled_by_hand_is_refused_and_a_detrended_one_is_not(stream, inventory):
    for trace in stream:
        trace.data = np.rint(trace.data / 10_000)  # faint
    assert obewatch.analyze(stream.detrend("linear"), inventory).verdict == "not_exceeded"
    for trace in stream:
        trace.data = trace.data / 21.4
    with pytest.raises(InputError, match="not whole counts"):
        obewatch.analyze(stream, inventory)


def test_the_settings_can_calibrate(stream, inventory):
    sensors = [{"id": "XX.SIM..HN", "counts_per_g": 2_097_152}]
    event = obewatch.analyze(stream, config={"obe": {"design_pga_g": 0.1}, "sensors": sensors})
    assert event.exceeded_at == obewatch.analyze(stream, inventory).exceeded_at


def test_the_vertical_can_be_named(stream, inventory):
    for number, trace in enumerate(stream.remove_sensitivity(inventory), 1):
        trace.stats.channel = f"HN{number}"
    with pytest.raises(InputError, match="`vertical`"):
        obewatch.analyze(stream, units="m/s2")
    event = obewatch.analyze(stream, units="m/s2", vertical="HN2")
    assert [c.vertical for c in event.sensors[0].components] == [False, True, False]
    assert "--" not in " ".join(event.notes)


def test_settings_from_a_file_or_a_dict_and_a_masked_gap(stream, inventory, tmp_path):
    (path := tmp_path / "site.toml").write_text('[site]\nname = "p"\n[obe]\ndesign_pga_g = 2\n')
    event = obewatch.analyze(stream, inventory, config=path)
    assert (event.site, event.verdict) == ("p", "not_exceeded")
    assert obewatch.analyze(stream, inventory, config=str(path)) == event
    settings = {"site": {"name": "p"}, "obe": {"design_pga_g": 2}}
    assert obewatch.analyze(stream, inventory, config=settings) == event

    data = stream[0].data
    stream[0].data = np.ma.masked_where(np.arange(len(data)) == np.abs(data).argmax(), data)
    assert obewatch.analyze(stream, inventory, config=path).verdict == "indeterminate"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"stream": "quake.mseed"}, "must be an ObsPy Stream, not str"),
        ({"stream": obspy.Stream()}, "no samples"),
        ({"stream": [np.zeros(9)]}, "must be an ObsPy Stream"),
        ({"inventory": "quake.xml"}, "must be an ObsPy Inventory, not str"),
        ({"inventory": None}, "no calibration"),
        ({"units": "furlongs"}, "`units`.*furlongs"),
        ({"units": 9.81}, "units must be a string"),
        ({"vertical": 2}, "vertical must be a string"),
        ({"config": 0.1}, "config must be a path or a dict"),
        ({"config": "absent.toml"}, "absent.toml: no such file"),
        ({"config": {}}, "config: obe: missing"),
        ({"config": {"obe": {"design_pga": 0.1}}}, "config: obe.design_pga: .*design_pga_g"),
        ({"config": {"obe": {"design_pga_g": -1}}}, "config: obe.design_pga_g: must be above 0"),
    ],
)
def test_analyze_refuses(stream, inventory, arguments, message):
    with pytest.raises(InputError, match=message):
        obewatch.analyze(**{"stream": stream, "inventory": inventory, **arguments})


@pytest.mark.parametrize("name", MEASURES)
@pytest.mark.parametrize(
    ("samples", "message"),
    [
        ([], "no samples"),
        (0.1, "no samples"),
        (None, "real numbers"),
        (["0.1"], "real numbers"),
        (SINE_G + 0j, "real numbers"),
        ([0.1, np.nan], "NaN or infinite value at index 1"),
        ([0.1, 0.1, -np.inf], "at index 2"),
        (np.ma.masked_equal([0.1, 0.2], 0.2), "masked.* at index 1"),
        ([np.ma.masked_equal([0.1, 0.2], 0.2), np.zeros(2)], "masked.* at index 1"),
        (np.zeros((100, 3)), r"shape \(100, 3\)"),
        (np.zeros((1, 2, 100)), "shape"),
        ([SINE_G, SINE_G[1:]], "different lengths"),
        (np.arange(9, dtype=np.int32), "counts"),
        (SINE_G * 980.665, "peaks at 97.9 g"),
        (obspy.Trace(SINE_G), "each trace's data"),
        (obspy.Stream([obspy.Trace(SINE_G)]), "each trace's data"),
    ],
)
def test_bad_samples_are_refused(name, samples, message):
    with pytest.raises(InputError, match=message):
        MEASURES[name](samples, 100)


@pytest.mark.parametrize("name", sorted(MEASURES.keys() - {"pga_g"}))
def test_a_bad_rate_is_refused(name):
    for rate_hz in (0.01, 0, -100, np.nan, np.inf, 1e9, "100", None, True, [100]):
        with pytest.raises(InputError, match="rate_hz must be the samples per second"):
            MEASURES[name](SINE_G, rate_hz)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("frequency_hz", [0, [1, -1], [np.nan], 1e-9, [1, 101], [], [[1, 2]], "1", None]),
        ("damping", [-0.01, 1, 5, np.nan, "5 %", None]),
    ],
)
def test_a_bad_oscillator_is_refused(name, values):
    for value in values:
        with pytest.raises(InputError, match=f"^{name} "):
            obewatch.psa_g(SINE_G, 100, **{"frequency_hz": 1, name: value})


@pytest.mark.parametrize(
    ("name", "value"), [("gate_g", -1), ("gate_g", 24.5), ("start_s", np.nan), ("start_s", 1.5e18)]
)
def test_a_bad_window_is_refused(name, value):
    with pytest.raises(InputError, match=f"^{name} must be"):
        obewatch.cav_std_gs(SINE_G, 100, **{name: value})


@pytest.mark.parametrize("name", MEASURES)
def test_any_array_of_floats_will_do_and_is_left_alone(name):
    samples = SINE_G.astype(np.float32).astype(float)
    samples.flags.writeable = False
    expected = repr(MEASURES[name](samples, 100))
    strided = np.repeat(samples, 2)[::2]
    for alike in (list(samples), samples.astype(">f4"), np.ma.array(samples, mask=False), strided):
        assert repr(MEASURES[name](alike, np.int64(100))) == expected


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", sorted(MEASURES.keys() - {"jma"}))
@pytest.mark.parametrize("rate_hz", [10, 10_000])
def test_one_sample_at_either_end_of_the_rates(name, rate_hz):
    assert np.isfinite(MEASURES[name]([0.1], rate_hz)).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("damping", [0, 0.05, 0.999999])
@pytest.mark.parametrize("rate_hz", [10, 100, 10_000])
def test_oscillators_at_the_ends_of_their_ranges(rate_hz, damping):
    samples = sine(0.1, 1, 10, rate_hz, ramp_s=3)
    slow, stiff = obewatch.psa_g(samples, rate_hz, [0.01, 100], damping=damping)
    displacement = np.abs(samples.cumsum().cumsum()).max() / rate_hz**2
    assert 0 < slow < 10 * displacement * (2 * np.pi * 0.01) ** 2
    assert stiff == pytest.approx(0.1, rel=2e-3)


def test_what_cannot_be_measured_is_none():
    assert obewatch.duration_s(np.zeros(100), 100) is None
    assert obewatch.jma(SINE_G[:29], 100) == obewatch.Jma(components=1)
    assert obewatch.jma(np.zeros((3, 100)), 100) == obewatch.Jma(a0_gal=0, components=3)
