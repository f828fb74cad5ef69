"""Turns TOML and pydantic errors into advice for the person who wrote the file."""

import difflib
import re
from collections.abc import Iterator
from typing import Any, Self, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from obewatch.core.settings.site import Config
from obewatch.core.text import invisible_character, quoted
from obewatch.errors import InputError

Key = tuple[str | int, ...]

_SECRET = re.compile(r"pass|pwd|token|secret|url", re.IGNORECASE)
_EXPECTED = {
    "string_type": "text, in quotes",
    "path_type": "a path, in quotes",
    "float_type": "a number, without quotes or a unit",
    "int_type": "a whole number, without quotes",
    "bool_type": "true or false, without quotes",
    "finite_number": "a finite number",
    "list_type": "a list in square brackets",
    "greater_than": "above {gt:g}",
    "greater_than_equal": "{ge:g} or more",
    "less_than": "below {lt:g}",
    "less_than_equal": "{le:g} or less",
    "string_too_short": "filled in",
    "too_long": "a list of at most {max_length}",
    "too_short": "a list of at least {min_length}",
}


class Mistake(Exception):
    """What is wrong at one key, and how to correct it."""

    def __init__(self, key: Key, advice: str) -> None:
        super().__init__(advice)
        self.key, self.advice = key, advice

    @classmethod
    def within(cls, section: Key, message: str) -> Self:
        """The mistake for a section validator's message, which may begin with `key: `."""
        named = re.match(r"([a-z_][\w.\[\]]*): (.*)", message, re.DOTALL)
        if named is None:
            return cls(section, message)
        key = tuple(int(p) - 1 if p.isdigit() else p for p in re.findall(r"\w+", named[1]))
        return cls(key if key[:1] == section[:1] else section + key, named[2])

    def in_source(self, source: object, text: str = "") -> InputError:
        """The error for the user, which names the file, the key and its line in `text`."""
        place = f"{source}, line {line}" if (line := _line_of(self.key, text)) else str(source)
        return InputError(": ".join(filter(None, [place, _spell(self.key), self.advice])))


def _spell(key: Key) -> str:
    """A key as messages show it, such as `sensors[2].role`. Entries are counted from 1."""
    parts = (
        f"[{part + 1}]"
        if isinstance(part, int)
        else f".{part if part.isidentifier() else quoted(part)}"
        for part in key
    )
    return "".join(parts).lstrip(".")


def _keys_by_line(text: str) -> Iterator[tuple[Key, int]]:
    section: Key = ()
    entries: dict[Key, int] = {}
    for number, line in enumerate(text.split("\n"), 1):
        match = re.match(r"""\s*(\[{0,2})([\w."' \t-]+)[\]=]""", line)
        if match is None:
            continue
        names = [name.strip("\"' \t").lower() for name in match[2].split(".")]
        if not match[1]:
            yield (*section, *names), number
            continue
        section = ()
        for depth, name in enumerate(names, 1):
            section += (name,)
            if match[1] == "[[" and depth == len(names):
                entries[section] = entries.get(section, -1) + 1
            if section in entries:
                section += (entries[section],)
        yield section, number


def _line_of(key: Key, text: str) -> int | None:
    """The line that sets `key`, or failing that, the one that opens its section."""
    lines = list(_keys_by_line(text))
    key = tuple(part.lower() if isinstance(part, str) else part for part in key)
    for depth in range(len(key), 0, -1):
        for found, number in lines:
            if found[:depth] == key[:depth]:
                return number
    return None


def syntax_mistake(error: Exception, text: str) -> str:
    """The message after the file's name for bad TOML. The line is omitted: it may be secret."""
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", str(error))
    if place is None:
        return ": this is not TOML that can be read; start from the example site file"
    lines = text.split("\n")
    number = int(place[1] or len(lines))
    line, cause = lines[number - 1], str(error)[: place.start()]
    setting = re.match(r"\s*([\w.-]+)\s*=\s*(.*)", line)
    value = setting[2] if setting else ""
    if cause.startswith(("Cannot overwrite", "Cannot declare", "Cannot mutate")):
        advice = "it is set twice; keep one (sources and sensors take double brackets, [[sensors]])"
    elif unseen := invisible_character(line.partition("#")[0].replace("\t", " ")):
        advice = unseen
    elif re.search("[“”‘’]", line.partition("#")[0]):
        advice = 'these are typographic quotes; use plain ones (")'
    elif "\\" in value:
        advice = "a backslash is special between double quotes; use single quotes or /"
    elif re.match(r"[-+]?\d+,\d", value):
        advice = "write the number with a decimal point and no commas"
    elif re.match(r"[-+]?\.\d", value):
        advice = "write a 0 before the decimal point"
    elif re.match(r"[-+]?[\d.]+\s*[^\W\d]+\s*(#|$)", value):
        advice = "write the number alone; its unit is in the key's name"
    elif re.match(r"(true|false|yes|no|on|off)\s*(#|$)", value, re.IGNORECASE):
        advice = "write true or false, in lower case"
    elif setting and not value.partition("#")[0].strip():
        advice = "it has no value; give one or remove the line"
    elif re.match(r"""[^"'\[{]""", value):
        advice = "text goes between double quotes, and a comment after #"
    elif line.strip() and not setting and not line.lstrip().startswith("["):
        advice = "write key = value, or start the line with # to make it a comment"
    else:
        advice = f"not valid TOML ({cause[:80].lower()}); check the quotes and brackets"
    return f", line {number}: {setting[1] + ': ' if setting else ''}{advice}"


def section_model(annotation: Any) -> type[BaseModel] | None:
    """The model inside `list[Model]`, `Model | None` and the like."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_model, get_args(annotation))), None)


def _sections(
    model: type[BaseModel] = Config, names: Key = (), heading: str = ""
) -> Iterator[tuple[Key, str, type[BaseModel]]]:
    """Every section: its key, its heading as it is written, and its model."""
    yield names, heading, model
    for name, field in model.model_fields.items():
        if inner := section_model(field.annotation):
            dotted = _spell((*names, name))
            repeated = getattr(field.annotation, "__origin__", None) is list
            yield from _sections(
                inner, (*names, name), f"[[{dotted}]]" if repeated else f"[{dotted}]"
            )


def _section_at(key: Key) -> tuple[str, type[BaseModel]] | None:
    names = tuple(part for part in key if isinstance(part, str))
    return next(((head, model) for found, head, model in _sections() if found == names), None)


def _unknown_key(key: Key) -> str:
    name = str(key[-1])
    known = list(section[1].model_fields) if (section := _section_at(key[:-1])) else []
    if name in ("password", "token"):
        return (
            f"secrets stay out of the site file; put it in a file named by {name}_file, "
            f"or in an environment variable named by {name}_env"
        )
    other_sections = [head for _, head, model in _sections() if head and name in model.model_fields]
    near = [other for other in known if other.startswith(f"{name}_")]
    near += difflib.get_close_matches(name.lower(), known, 1, 0.85 if other_sections else 0.6)
    if near:
        return f"unknown key; did you mean {near[0]}?"
    if other_sections:
        return f"unknown key here; it belongs under {' or '.join(other_sections)}"
    return f"unknown key; remove it, or use one of {', '.join(known)}"


def _offending_value(key: Key, value: object) -> str:
    if any(_SECRET.search(str(part)) for part in key) or isinstance(value, dict | list):
        return ""
    return f", not {quoted(value) if isinstance(value, str) else str(value).lower()[:40]}"


def _key_in(document: Any, error: ErrorDetails) -> Key:
    """The error's location, less the steps that pydantic adds for unions and dictionary keys."""
    for depth, part in enumerate(error["loc"]):
        try:
            document = document[part]
        except (LookupError, TypeError):
            return error["loc"] if error["type"] == "missing" else error["loc"][:depth]
    return error["loc"]


def explain(failure: ValidationError, document: dict[str, Any]) -> Mistake:
    # A misspelt key also makes the right one missing, and the misspelling is the better clue.
    error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    key, kind, context = _key_in(document, error), error["type"], error.get("ctx", {})
    section, given = _section_at(key), _offending_value(key, error["input"])
    typed = key[-1] if kind == "extra_forbidden" else error["input"]
    if isinstance(typed, str) and (unseen := invisible_character(typed)):
        advice = unseen  # in any other message, the text would look right
    elif kind == "extra_forbidden":
        advice = _unknown_key(key)
    elif kind == "value_error":
        return Mistake.within(key, str(context["error"]))
    elif kind == "missing" and section:
        needed = [name for name, field in section[1].model_fields.items() if field.is_required()]
        advice = f"missing; add the section {section[0]} with {' and '.join(needed)}"
    elif kind == "missing":
        advice = f"missing; add a line {key[-1]} = … to this section"
    elif kind in ("model_type", "list_type") and section:
        advice = f"write it as a section headed {section[0]}"
    elif kind in ("model_type", "dict_type"):
        advice = "must be a table, as in { name = value }"
    elif kind == "literal_error":
        choices = context["expected"].replace("'", '"')
        advice = f"must be {choices}{given}"
    elif kind == "string_pattern_mismatch" and key[-1] == "vertical":
        advice = f'must be a letter or a channel code, like "Z" or "HN1"{given}'
    elif kind in _EXPECTED:
        advice = f"must be {_EXPECTED[kind].format(**context)}{given}"
    else:
        advice = re.sub(r"^\w+ should", "must", error["msg"])
    return Mistake(key, advice)
