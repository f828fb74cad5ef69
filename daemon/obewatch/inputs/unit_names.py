"""The many spellings of the units of ground motion."""

import re
import unicodedata

from obewatch.core.text import quoted
from obewatch.core.units import MS2_PER_G
from obewatch.errors import InputError

CHOICES = "g, gal, m/s2, cm/s2, mm/s2, um/s2, nm/s2, in/s2, ft/s2, mg or %g"

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "in": 0.0254, "ft": 0.3048}
_NAMED = {"g": 1.0, "mg": 1e-3, "ug": 1e-6, "%g": 1e-2, "gal": 1e-2 / MS2_PER_G}
_NAMED["mgal"] = _NAMED["gal"] / 1000
_LENGTH = "(" + "|".join(_METRES) + ")"
_UNIT_LIKE = re.compile(r"/s|(?<![a-z])(m?g|gal|counts?|volts?|mv)\b|°", re.IGNORECASE)


def _normalised(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit).casefold().strip()
    unit = re.sub(r"^(gal|kine) ?\(cm/s.*\)$", r"\1", unit)  # as JMA writes it
    unit = unit.translate(str.maketrans("μ∕−", "u/-", " \t*^·._()"))
    unit = re.sub(r"met(er|re)s?", "m", re.sub(r"sec(ond)?s?", "s", unit))
    return {"gals": "gal", "g's": "g"}.get(unit, unit.replace("per", "/"))


def g_per(unit: str) -> float | None:
    """How many g make one of `unit`, or None if it is not a unit of acceleration."""
    plain = _normalised(unit)
    if match := re.fullmatch(_LENGTH + "([/p]?s2|/s/s|/?ss|s-2)", plain):
        return _METRES[match[1]] / MS2_PER_G
    return _NAMED.get(plain)


def integrations(unit: str) -> int | None:
    """1 for a unit of velocity, 2 for one of displacement, otherwise None."""
    plain = _normalised(unit)
    if plain == "kine" or re.fullmatch(_LENGTH + "(/s|s-1)", plain):
        return 1
    return 2 if plain in _METRES else None


def require_g_per(unit: str, where: str) -> float:
    factor = g_per(unit)
    if factor is None:
        raise InputError(f"{where}: {quoted(unit)} is not a unit of acceleration; use {CHOICES}")
    return factor


def split_unit(heading: str) -> tuple[str, str]:
    """`NS (gal)` or `ns_gal` as a name and a unit, which is empty if the heading has none."""
    heading = unicodedata.normalize("NFKC", heading)
    if re.search(r"[x×*] ?10|10\^|\de[-+]?\d", heading, re.IGNORECASE):
        return heading, heading  # a multiplier, which must not be dropped silently
    for match in re.finditer(r"[(\[{]((?:[^()\[\]{}]|\([^()]*\))*)[)\]}]", heading):
        unit = re.sub(r"^(in|units?|단위|単位)\W+", "", match[1].strip(), flags=re.IGNORECASE)
        if g_per(unit) or integrations(unit) or _UNIT_LIKE.search(unit):
            return f"{heading[: match.start()]} {heading[match.end() :]}".strip(), unit
    words = list(re.finditer(r"[^\s_,:;=()\[\]]+", heading))
    for length in (3, 2, 1):
        for first, last in zip(words, words[length - 1 :], strict=False):
            unit = heading[first.start() : last.end()]
            if g_per(unit) or (length == 1 and re.search(r"/s|^counts?$", unit, re.IGNORECASE)):
                name = re.sub(r"\bin $", "", heading[: first.start()]) + heading[last.end() :]
                return name.strip(" _,:"), unit
    return heading, ""
