"""Loads the site file and its calibration, for the commands that need both."""

from pathlib import Path
from typing import TYPE_CHECKING

from obewatch.errors import located

if TYPE_CHECKING:
    from obewatch.core.calibration import Calibration
    from obewatch.core.settings.site import Config


def load_site(path: Path) -> tuple["Config", dict[str, "Calibration"]]:
    """The settings, and each sensor's calibration."""
    from obewatch.inputs.inventory import sensor_calibration
    from obewatch.inputs.site_file.loader import load_config
    from obewatch.outputs.paging.routes import check_routes

    config = load_config(path, for_daemon=True, checks={"paging": check_routes})
    calibration = {}
    for number, sensor in enumerate(config.sensors, 1):
        with located(f"{path}: sensors[{number}]"):
            calibration[sensor.id] = sensor_calibration(sensor)
    return config, calibration
