"""Each channel's background vibration, as `init` and `check-config --probe` report it."""

from collections.abc import Mapping

from obewatch.core.calibration import Calibration, epoch_at
from obewatch.engine.channel.background import background_g
from obewatch.inputs.seedlink.probe import Probe

_HEADROOM = 2  # the loudest seconds of steady vibration are well above the typical one


def backgrounds_g(found: Probe, calibration: Calibration) -> dict[str, float]:
    """By channel, for those of one sensor that sent a second of calibrated samples."""
    levels_g = {}
    for name, epochs in calibration.items():
        if (heard := found.channels.get(name)) and (epoch := epoch_at(epochs, heard.start_ns)):
            level_g = background_g(heard.recent_counts * epoch.g_per_count, heard.rate_hz)
            if level_g is not None:
                levels_g[name] = level_g
    return levels_g


def background_warning(
    levels_g: Mapping[str, float], trigger_g: float, highest_trigger_g: float
) -> str | None:
    """What to do if a sensor's background is too near its trigger."""
    level_g = max(levels_g.values(), default=0)
    if level_g * _HEADROOM <= trigger_g:
        return None
    finding = f"its background of {level_g:.2g} g is too high for a trigger of {trigger_g:g} g"
    needed_g = float(f"{level_g * _HEADROOM * 1.05:.2g}")  # so that rounding never lowers it
    if needed_g <= highest_trigger_g:
        return f"{finding}; find the cause, or set trigger_g = {needed_g:g} for this sensor"
    return (
        f"{finding}, and a free-field sensor's trigger_g cannot be over {highest_trigger_g:g}; "
        "remove the cause, move the sensor, or correct its role if it is in a building"
    )
