"""Reads a site file, and says in one message what is wrong with it."""

import os
import re
import tomllib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError

from obewatch.core.settings.obe import SpectrumTable
from obewatch.core.settings.site import Config, SensorSettings
from obewatch.core.text import read_text
from obewatch.errors import InputError
from obewatch.inputs.site_file.mistakes import Key, Mistake, explain, section_model, syntax_mistake
from obewatch.inputs.site_file.spectrum_file import read_spectrum
from obewatch.inputs.unit_names import require_g_per

MAX_SITE_FILE_MB = 4

Checks = Mapping[str, Callable[[Config], None]]  # by section

_IN_CAPITALS = {(SensorSettings, "id"), (SensorSettings, "vertical")}

# Text pasted from a document, or typed in Korean or Japanese, has other spaces around its keys.
_WIDE_SPACE = re.compile(
    r"^[ \xa0\u3000]+|[ \xa0\u3000]+(?==|#|$)|(?<==)[ \xa0\u3000]+", re.MULTILINE
)


def load_config(path: Path, *, for_daemon: bool = False, checks: Checks | None = None) -> Config:
    """The settings in a site file. `for_daemon` also asks for all that running needs.

    `checks` are for sections that only their own output can verify. Each raises InputError.
    """
    text = read_text(path, MAX_SITE_FILE_MB, "a site file")
    try:
        document = tomllib.loads(_WIDE_SPACE.sub(lambda spaces: " " * len(spaces[0]), text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}{syntax_mistake(error, text)}") from None
    try:
        config = _validate(document, path.absolute().parent)
        if for_daemon:
            _check_can_run(config, checks or {})
    except Mistake as mistake:
        raise mistake.in_source(path, text) from None
    return config


def _validate(document: dict[str, Any], folder: Path) -> Config:
    document = _normalise(document, Config, folder)
    try:
        config = Config.model_validate(document, context={"folder": folder})
    except ValidationError as error:
        raise explain(error, document) from None
    for index, sensor in enumerate(config.sensors):
        if sensor.units is not None:
            _verify(("sensors", index), partial(require_g_per, sensor.units, "units"))
    return config


def _check_can_run(config: Config, checks: Checks) -> None:
    nearest = next(filter(os.path.exists, [config.site.data_dir, *config.site.data_dir.parents]))
    if not nearest.is_dir():
        raise Mistake(("site", "data_dir"), f"{nearest} is a file; name a folder")
    if not config.sources:
        raise Mistake(("sources",), "add a [[sources]] section with a SeedLink name and address")
    if not config.sensors:
        raise Mistake(("sensors",), "add a [[sensors]] section with an id and its calibration")
    for index, source in enumerate(config.sources):
        if not config.sensors_on(source):
            raise Mistake(
                ("sources", index),
                f'no sensor uses it; give a sensor source = "{source.name}", or remove it',
            )
    # Read everything that the daemon will read from other files or the environment.
    for index, source in enumerate(config.sources):
        _verify(("sources", index), source.password, source.token, source.tls_context)
    if config.mqtt:
        _verify(("mqtt",), config.mqtt.password, config.mqtt.tls_context)
    _verify(("http",), config.http.check_tokens, config.http.tls_context)
    for section, check in checks.items():
        _verify((section,), partial(check, config))


def _verify(section: Key, *checks: Callable[[], object]) -> None:
    try:
        for check in checks:
            check()
    except InputError as error:
        raise Mistake.within(section, str(error)) from None


def _normalise(section: Any, model: type[BaseModel], folder: Path, key: Key = ()) -> Any:
    """Correct the letter case of keys and choices, and read design spectra that name a file."""
    if isinstance(section, list):
        return [_normalise(entry, model, folder, (*key, at)) for at, entry in enumerate(section)]
    if isinstance(section, str) and model is SpectrumTable:
        try:
            return read_spectrum(folder / Path(section).expanduser())
        except (InputError, RuntimeError) as error:
            raise Mistake(key, str(error)) from None
    if not isinstance(section, dict):
        return section
    normalised: dict[str, Any] = {}
    for written, value in section.items():
        name = written.lower() if written.lower() in model.model_fields else written
        if name in normalised:
            raise Mistake((*key, name), "it is set twice, in different letter case; keep one")
        annotation = model.model_fields[name].annotation if name in model.model_fields else None
        if inner := section_model(annotation):
            value = _normalise(value, inner, folder, (*key, name))
        elif isinstance(value, str) and (model, name) in _IN_CAPITALS:
            value = value.strip().upper()
        elif isinstance(value, str) and get_origin(annotation) is Literal:
            choices = {str(choice).lower(): choice for choice in get_args(annotation)}
            value = choices.get(value.strip().lower(), value)
        normalised[name] = value
    return normalised
