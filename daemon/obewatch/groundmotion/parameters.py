"""The source and path parameters of a simulated earthquake, and the file that overrides them."""

import tomllib
from pathlib import Path
from typing import Annotated

from pydantic import Field, ValidationError

from obewatch.core.settings.fields import Section
from obewatch.core.text import read_text
from obewatch.errors import InputError
from obewatch.inputs.site_file.mistakes import explain, syntax_mistake


class Parameters(Section):
    """The first five are Table 2 of Kim, Kim and Choi (2010), which omits the rest."""

    stress_drop_bar: Annotated[float, Field(ge=1, le=2000)] = 100.0
    kappa_s: Annotated[float, Field(ge=0, le=0.2)] = 0.016
    q0: Annotated[float, Field(ge=10, le=10_000)] = 452.8
    q_exponent: Annotated[float, Field(ge=0, le=1)] = 0.61
    crossover_km: Annotated[float, Field(ge=1, le=1000)] = 85.0
    shear_velocity_kms: Annotated[float, Field(ge=1, le=6)] = 3.5
    density_gcm3: Annotated[float, Field(ge=1, le=5)] = 2.7
    path_duration_s_per_km: Annotated[float, Field(ge=0, le=0.5)] = 0.05
    vertical_ratio: Annotated[float, Field(gt=0, le=2)] = 2 / 3


KOREA = Parameters()


def read_parameters(path: Path | None) -> Parameters:
    """A TOML file of `key = value` lines. What it leaves out keeps its Korean value."""
    if path is None:
        return KOREA
    text = read_text(path, 1, "a file of source and path parameters")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}{syntax_mistake(error, text)}") from None
    if not document:
        raise InputError(f"{path}: it sets nothing; add a line such as stress_drop_bar = 150")
    try:
        return Parameters.model_validate(document)
    except ValidationError as error:
        mistake = explain(error, document)
    if mistake.key[0] not in Parameters.model_fields:
        keys = ", ".join(Parameters.model_fields)
        mistake.advice = f"unknown key; use one of {keys}, with no section"
    raise mistake.in_source(path, text)
