"""An inventory's overall sensitivity against the product of its stages."""

import pytest
from obspy.core.inventory import PolesZerosResponseStage, ResponseStage

from obewatch.core.calibration import calibration_warnings
from obewatch.core.settings.site import SensorSettings
from obewatch.core.units import MS2_PER_G
from obewatch.engine.analysis import analyze
from obewatch.engine.health import describe_health
from obewatch.errors import InputError
from obewatch.inputs.files.reading import read_recording
from obewatch.inputs.inventory import sensor_calibration
from tests.inputs.files import samples
from tests.inputs.files.samples import COUNTS_PER_G, inventory, overall, write, xml
from tests.support.needs import obewatch
from tests.support.rig import Rig

SENSOR = "KS.GYJ..HN"
GAIN = COUNTS_PER_G / MS2_PER_G


@pytest.fixture
def epoch(tmp_path):
    def epoch(*changes):
        found = inventory(samples.packets()[:1], lambda c: [change(c) for change in changes])
        path = write(tmp_path / "station.xml", xml(found))
        return sensor_calibration(SensorSettings(id=SENSOR, inventory=path))[SENSOR + "N"][0]

    return epoch


def stages(*each):
    """Each is a gain, an input unit and an output unit."""

    def change(channel):
        channel.response.response_stages = [
            PolesZerosResponseStage(n, gain, 1, a, b, "LAPLACE (RADIANS/SECOND)", 1, [], [])
            for n, (gain, a, b) in enumerate(each, 1)
        ]

    return change


SENSOR_ALONE = stages((0.5, "M/S**2", "V"))
WHOLE = stages((0.5, "M/S**2", "V"), (2 * GAIN, "V", "COUNTS"))


def without_overall(channel):
    channel.response.instrument_sensitivity = None


def in_volts(channel):
    channel.response.instrument_sensitivity.output_units = "V"


def amplifier_without_units(channel):
    WHOLE(channel)
    first, last = channel.response.response_stages
    last.stage_sequence_number, last.stage_gain = 3, GAIN / 2
    channel.response.response_stages = [first, ResponseStage(2, 4, 1, None, None), last]


def gain_at_the_corner(channel):
    """The stage's gain is stated where its one pole has taken it down by √2."""
    stages((GAIN / 2**0.5, "M/S**2", "COUNTS"))(channel)
    stage = channel.response.response_stages[0]
    stage.pz_transfer_function_type, stage.poles = "LAPLACE (HERTZ)", [-50]
    stage.stage_gain_frequency = 50


@pytest.mark.parametrize(
    "changes",
    [
        [WHOLE],
        [SENSOR_ALONE],
        [stages()],
        [stages((0.5, "M/S**2", "V"), (1, "COUNTS", "COUNTS"))],
        [stages((-GAIN / 1.04, "M/S**2", "COUNTS"))],
        [stages((GAIN / 1e9, "nm/s**2", "count"))],
        [amplifier_without_units],
        [gain_at_the_corner],
        [WHOLE, without_overall],
        [WHOLE, overall(0)],
        [WHOLE, in_volts],
    ],
)
def test_a_sound_inventory_gives_its_gain_and_no_warning(epoch, changes):
    found = epoch(*changes)
    assert (1 / found.g_per_count, found.warning) == (pytest.approx(COUNTS_PER_G), "")


@pytest.mark.parametrize(
    ("factor", "words"),
    [(4, "4 times too low"), (0.01, "100 times too high"), (1.1, "1.1 times too low")],
)
def test_a_disagreement_is_a_warning_and_the_overall_value_is_used(epoch, factor, words):
    found = epoch(WHOLE, overall(factor))
    assert 1 / found.g_per_count == pytest.approx(factor * COUNTS_PER_G)
    assert words in found.warning


@pytest.mark.parametrize("chain", [WHOLE, SENSOR_ALONE, stages()])
def test_a_sensitivity_in_volts_is_refused(epoch, chain):
    with pytest.raises(InputError, match='gives "V", not counts'):
        epoch(chain, overall(0.5 / GAIN), in_volts)


def test_stages_that_stop_at_volts_give_no_sensitivity(epoch):
    with pytest.raises(InputError, match="no stages that lead to counts"):
        epoch(SENSOR_ALONE, without_overall)


def test_of_the_real_inventories_only_kogs_disagrees(records):
    warnings = []
    for folder in (path.parent for path in records.glob("*/*.xml")):
        recording = read_recording([folder], units="m/s2" if "HRU" in folder.name else None)
        warnings += calibration_warnings((c, e[-1]) for c, e in recording.calibration.items())
    (warning,) = warnings
    assert warning.startswith("SL.KOGS..HN (HNE, HNN, HNZ): ")
    assert "stage 4 repeats the gain of stage 3" in warning


def test_the_warning_is_in_check_config_health_and_the_event(tmp_path):
    samples.station(tmp_path, change=overall(4))
    (path,) = tmp_path.glob("*.xml")
    words = "overall sensitivity is 4 times the product of its stages"
    site = write(
        tmp_path / "site.toml",
        '[site]\nname = "a"\n[obe]\ndesign_pga_g = 0.1\n[[sources]]\nname = "a"\n'
        f'address = "127.0.0.1:1"\n[[sensors]]\nid = "{SENSOR}"\ninventory = "{path.name}"\n',
    )
    checked = obewatch("check-config", site)
    assert (checked.returncode, checked.stderr.count(words)) == (0, 1)

    recording = read_recording([tmp_path])
    rig = Rig.for_record(recording).feed(samples.packets(gain=4))
    (sensor,), (condition,) = rig.engine.sensors.values(), rig.conditions()
    health = describe_health(sensor, condition, rig.wall_ns)
    assert health.usable
    assert [words in problem for problem in health.problems] == [True]
    assert condition.problems() == []  # so it raises no alarm
    assert [words in note for note in rig.wait(300).documents[0].notes] == [True]
    offline = analyze(recording.packets, recording.calibration).document
    assert sum(words in note for note in offline.notes) == 1
