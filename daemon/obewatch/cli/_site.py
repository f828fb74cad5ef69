"""The site file, for the commands that need all of it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from obewatch.errors import InputError

if TYPE_CHECKING:
    from obewatch.core.calibration import Calibration
    from obewatch.core.settings.site import Config

SiteFile = Annotated[Path, typer.Option("--config", metavar="SITE.toml", help="The site file.")]


def load_site(path: Path) -> tuple["Config", dict[str, "Calibration"]]:
    """The settings, and each sensor's calibration."""
    from obewatch.inputs.inventory import sensor_calibration
    from obewatch.inputs.site_file.loader import load_config
    from obewatch.outputs.paging.routes import check_routes

    config = load_config(path, for_daemon=True, checks={"paging": check_routes})
    calibration = {}
    for number, sensor in enumerate(config.sensors, 1):
        try:
            calibration[sensor.id] = sensor_calibration(sensor)
        except InputError as error:
            raise InputError(f"{path}: sensors[{number}]: {error}") from None
    return config, calibration
