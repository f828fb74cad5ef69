import pytest
from obspy import UTCDateTime

from obewatch.core.calibration import epoch_at
from obewatch.core.settings.site import SensorSettings
from obewatch.errors import InputError
from obewatch.inputs.inventory import accelerometer_ids, sensor_calibration
from tests.inputs.files import samples
from tests.inputs.files.samples import COUNTS_PER_G, inventory, per, write, xml

SENSOR = "KS.GYJ..HN"


@pytest.fixture
def calibrate(tmp_path):
    def calibrate(content, **settings):
        path = write(
            tmp_path / "station.xml", content if isinstance(content, bytes) else xml(content)
        )
        return sensor_calibration(SensorSettings(**{"id": SENSOR, "inventory": path} | settings))

    return calibrate


def upright(calibration):
    return [channel[-3:] for channel, epochs in calibration.items() if epochs[-1].vertical]


@pytest.mark.parametrize(("vertical", "expected"), [(None, "HNZ"), ("1", "HN1"), ("HNU", "HNU")])
def test_counts_per_g(vertical, expected):
    calibration = sensor_calibration(
        SensorSettings(id=SENSOR, counts_per_g=-4.0, vertical=vertical)
    )
    assert upright(calibration) == [expected]
    assert {epochs[0].g_per_count for epochs in calibration.values()} == {-0.25}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp949"])
def test_stationxml_as_an_editor_saved_it(calibrate, encoding):
    text = xml(inventory()).decode().replace("Simulated", "경주")
    calibration = calibrate(text.encode(encoding))
    (epoch,) = calibration[SENSOR + "Z"]
    assert (1 / epoch.g_per_count, epoch.rate_hz) == (pytest.approx(COUNTS_PER_G), 100)
    assert upright(calibration) == ["HNZ"]


def test_each_epoch_has_its_own_sensitivity(calibrate):
    swap = UTCDateTime(2020, 1, 1)

    def later(channel):
        per("m/s**2", 2)(channel)
        channel.start_date, channel.end_date = swap, UTCDateTime(3000, 1, 1)

    both = inventory(change=lambda c: setattr(c, "end_date", swap)) + inventory(change=later)
    epochs = calibrate(both)[SENSOR + "E"]
    gains = [1 / epoch_at(epochs, at_ns).g_per_count for at_ns in (swap.ns - 1, swap.ns)]
    assert gains == pytest.approx([COUNTS_PER_G, 2 * COUNTS_PER_G])


def test_the_site_file_overrides_the_inventory(calibrate):
    calibration = calibrate(inventory(), units="cm/s2", vertical="N", sample_rate_hz=200.0)
    (epoch,) = calibration[SENSOR + "N"]
    assert (1 / epoch.g_per_count, epoch.rate_hz) == (pytest.approx(100 * COUNTS_PER_G), 200)
    assert upright(calibration) == ["HNN"]


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (per("m"), {}, r'per "m", which is not acceleration.*units = "m/s2"'),
        (per("m/s2", 0), {}, "no overall sensitivity"),
        (lambda c: setattr(c, "response", None), {}, "at the response level"),
        (lambda c: setattr(c, "dip", 0), {}, "does not single out the vertical"),
        (per("m/s2"), {"id": "KS.GYJ.00.HN"}, f"set id to one of {SENSOR}"),
        (per("m/s2"), {"vertical": "3"}, "none of its channels"),
    ],
)
def test_an_inventory_that_cannot_calibrate(calibrate, change, settings, message):
    with pytest.raises(InputError, match=f"^sensor KS.GYJ.*{message}"):
        calibrate(inventory(change=change), **settings)


def test_a_seismometer_is_never_taken_for_an_accelerometer(calibrate, tmp_path):
    both = inventory(samples.packets("KS.GYJ..HH"), per("M/S")) + inventory()
    with pytest.raises(InputError, match="describes a seismometer"):
        calibrate(both, id="KS.GYJ..HH", units="m/s2")
    assert accelerometer_ids(tmp_path / "station.xml") == [SENSOR]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"<html></html>", "not StationXML"),
        (b"<!DOCTYPE a><FDSNStationXML/>", "no DOCTYPE"),
        (b"<FDSNStationXML><Network", "damaged"),
    ],
)
def test_what_is_not_an_inventory(calibrate, content, message):
    with pytest.raises(InputError, match=f"station.xml: .*{message}"):
        calibrate(content)
