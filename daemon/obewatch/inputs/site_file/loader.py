"""Reads a site file, and says in one message what is wrong with it."""

import os
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from obewatch.core.settings.site import Config
from obewatch.core.text import read_text
from obewatch.errors import InputError
from obewatch.inputs.site_file.mistakes import Key, Mistake, explain, line_of, spell, syntax_mistake
from obewatch.inputs.site_file.normalise import normalise
from obewatch.inputs.unit_names import require_g_per

MAX_SITE_FILE_MB = 4

Checks = Mapping[str, Callable[[Config], None]]  # by section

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
        line = line_of(mistake.key, text)
        place = f"{path}, line {line}" if line else str(path)
        raise InputError(
            ": ".join(filter(None, [place, spell(mistake.key), mistake.advice]))
        ) from None
    return config


def _validate(document: dict[str, Any], folder: Path) -> Config:
    document = normalise(document, Config, folder)
    try:
        config = Config.model_validate(document, context={"folder": folder})
    except ValidationError as error:
        raise explain(error, document) from None
    for index, sensor in enumerate(config.sensors):
        if sensor.units is not None:
            try:
                require_g_per(sensor.units, "units")
            except InputError as error:
                raise Mistake.within(("sensors", index), str(error)) from None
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
    for key, read in _secrets(config, checks):
        try:
            read()
        except InputError as error:
            raise Mistake.within(key, str(error)) from None


def _secrets(config: Config, checks: Checks) -> Iterator[tuple[Key, Callable[[], object]]]:
    """Everything that the daemon will read from other files or the environment."""
    for index, source in enumerate(config.sources):
        for read in (source.password, source.token, source.tls_context):
            yield ("sources", index), read
    if config.mqtt:
        yield ("mqtt",), config.mqtt.password
        yield ("mqtt",), config.mqtt.tls_context
    yield ("http",), config.http.token
    for section, check in checks.items():
        yield (section,), partial(check, config)
