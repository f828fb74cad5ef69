"""The types of value that settings take, and the reading of secrets."""

import os
import re
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo

from obewatch.core.text import invisible_character
from obewatch.errors import InputError


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )


def split_address(address: str) -> tuple[str, int]:
    """`host:port` or `[::1]:port` as a host and a port."""
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+)):([0-9]{1,5})", address)
    if match is None or int(match[3]) > 65535:
        raise ValueError(f'"{address}" is not an address; write it as "host:port"')
    return match[1] or match[2], int(match[3])


def _address(address: str) -> str:
    split_address(address)
    return address


def _name(name: str) -> str:
    if found := invisible_character(name):
        raise ValueError(found)
    if not name.strip() or len(name) > 64:
        raise ValueError("a name takes 1 to 64 printable characters")
    return name


def _web_address(url: str) -> str:
    """Operators click it, so it must not be able to run a script or give a password away."""
    try:
        parts = urlsplit(url)
        named = re.fullmatch(r"[\w.:-]+", parts.hostname or "") and parts.port != 0
    except ValueError:
        named = False
    if not (named and url.isprintable() and url.lower().startswith(("http://", "https://"))):
        raise ValueError('write a whole http or https address, as in "https://docs.example/aop-12"')
    if "@" in parts.netloc:
        raise ValueError("everyone who opens the dashboard can read it; take the login out")
    return url


def _relative_to_site_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


Address = Annotated[str, AfterValidator(_address)]
Name = Annotated[str, AfterValidator(_name)]
Location = Annotated[Path, Field(strict=False), AfterValidator(_relative_to_site_file)]
WebAddress = Annotated[str, Field(max_length=2000), AfterValidator(_web_address)]
Positive = Annotated[float, Field(gt=0)]


def read_secret(key: str, file: Path | None, variable: str | None) -> str | None:
    """The secret that `<key>_file` or `<key>_env` points to, or None if neither is set."""
    if file is not None:
        try:
            stored = file.read_bytes()
            wide = stored.startswith((BOM_UTF16_LE, BOM_UTF16_BE))  # as PowerShell's > saves it
            secret = stored.decode("utf-16" if wide else "utf-8-sig").replace("\r\n", "\n").strip()
        except (OSError, UnicodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
            raise InputError(f"{key}_file: cannot read {file}: {cause}") from None
        if not secret:
            raise InputError(f"{key}_file: {file} is empty; put the secret in it")
        return secret
    if variable is not None:
        if not os.environ.get(variable):
            raise InputError(f"{key}_env: set the environment variable {variable}")
        return os.environ[variable]
    return None
