"""Brings a site file as it was typed to the form that the models take."""

from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from obewatch.core.settings.obe import SpectrumTable
from obewatch.core.settings.site import SensorSettings
from obewatch.errors import InputError
from obewatch.inputs.site_file.mistakes import Key, Mistake, section_model
from obewatch.inputs.site_file.spectrum_file import read_spectrum

_IN_CAPITALS = {(SensorSettings, "id"), (SensorSettings, "vertical")}


def normalise(section: Any, model: type[BaseModel], folder: Path, key: Key = ()) -> Any:
    """Correct the letter case of keys and choices, and read design spectra that name a file."""
    if isinstance(section, list):
        return [normalise(entry, model, folder, (*key, at)) for at, entry in enumerate(section)]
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
            value = normalise(value, inner, folder, (*key, name))
        elif isinstance(value, str) and (model, name) in _IN_CAPITALS:
            value = value.strip().upper()
        elif isinstance(value, str) and get_origin(annotation) is Literal:
            choices = {str(choice).lower(): choice for choice in get_args(annotation)}
            value = choices.get(value.strip().lower(), value)
        normalised[name] = value
    return normalised
