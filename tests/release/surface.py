"""Describe the public surface as data, and find what a change has broken in it.

Each part of the surface maps an item's name to its traits. `breaks` knows in which direction
each trait may change without harm to a program that was written against the release.
"""

import inspect
import json
from operator import ge, le

import typer

import obewatch
from obewatch.cli import build_app
from obewatch.core.settings.site import Config

_LOWER_LIMITS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
_UPPER_LIMITS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")
# How the released value of a trait must compare with the present one. Any other must be equal.
_STILL_HOLDS = {
    "includes": lambda old, new: set(old) <= set(new or ()),  # flags, types taken, keys
    "values": lambda old, new: set(old) <= set(new or ()),
    "only": lambda old, new: set(old) >= set(new or ()),  # what is required, types sent
    "order": lambda old, new: old == (new or [])[: len(old)],
    **dict.fromkeys(_LOWER_LIMITS, lambda old, new: new is None or ge(old, new)),
    **dict.fromkeys(_UPPER_LIMITS, lambda old, new: new is None or le(old, new)),
}
_RESTRICTIONS = ("values", "pattern", *_LOWER_LIMITS, *_UPPER_LIMITS)
# The keys of these stored objects are the ids of channels or alarms, which differ between runs.
_KEYED_BY_ID = (".calibration", ".seeds", ".recent", ".cases", ".by_kind", ".by_kind.*")


def breaks(released, present):
    """A sentence for each item that has gone or has changed incompatibly."""
    found = []
    for name, old in released.items():
        if (new := present.get(name)) is None:
            found.append(f"{name} has gone")
            continue
        for trait, value in old.items():
            holds = _STILL_HOLDS.get(trait, lambda old, new: old == new)
            if not holds(value, new.get(trait)):
                found.append(f"{name}: {trait} was {value!r}, and is {new.get(trait)!r}")
        found += [
            f"{name} is newly restricted by {trait} {new[trait]!r}"
            for trait in _RESTRICTIONS
            if trait in new and trait not in old
        ]
    return found


def as_text(items):
    """JSON with one item on each line."""
    lines = [f"{json.dumps(name)}: {json.dumps(items[name])}" for name in sorted(items)]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def commands(command=None, name="obewatch"):
    command = command or typer.main.get_command(build_app())
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    labels = {each.name: each.opts[0] for each in command.params}
    labels |= {each.name: f"argument {number}" for number, each in enumerate(arguments, 1)}
    items = {name: {"only": [labels[each.name] for each in command.params if each.required]}}
    for each in command.params:
        described = each.type_descriptor
        traits = {
            "type": inspect.formatannotation(described.annotation).replace("._local", ""),
            "default": json.loads(json.dumps(each.default, default=str)),
        }
        optional = {
            "includes": None if each in arguments else each.opts + each.secondary_opts,
            "minimum": described.parameter_info.min,
            "maximum": described.parameter_info.max,
        }
        traits |= {trait: value for trait, value in optional.items() if value is not None}
        items[f"{name} {labels[each.name]}"] = traits
    for subname, subcommand in getattr(command, "commands", {}).items():
        items |= commands(subcommand, f"{name} {subname}")
    return items


def _alternatives(node, definitions):
    if "$ref" in node:
        return _alternatives(definitions[node["$ref"].split("/")[-1]], definitions)
    if options := node.get("anyOf") or node.get("oneOf"):
        return [leaf for option in options for leaf in _alternatives(option, definitions)]
    return [node]


def fields(name, node, definitions, *, accepted):
    """A JSON Schema's fields by path. What is accepted may widen, and what is sent may not."""
    items, traits = {}, {}
    leaves = _alternatives(node, definitions)
    types = sorted({leaf.get("format") or leaf.get("type", "any") for leaf in leaves})
    traits["includes" if accepted else "only"] = types
    for leaf in leaves:
        if values := [leaf["const"]] if "const" in leaf else leaf.get("enum"):
            traits["values"] = traits.get("values", []) + values
        if accepted:
            traits |= {key: leaf[key] for key in _RESTRICTIONS if key in leaf}
        if "properties" in leaf:
            traits["only" if accepted else "includes"] = leaf.get("required", [])
        children = {f"{name}.{key}": child for key, child in leaf.get("properties", {}).items()}
        for key, suffix in (("items", "[]"), ("additionalProperties", ".*")):
            if isinstance(leaf.get(key), dict):
                children[name + suffix] = leaf[key]
        for path, child in children.items():
            items |= fields(path, child, definitions, accepted=accepted)
    # A section's default only repeats those of its keys.
    if accepted and "default" in node and not any("properties" in leaf for leaf in leaves):
        traits["default"] = node["default"]
    return items | {name: traits}


def settings():
    schema = Config.model_json_schema()
    return fields("settings", schema, schema["$defs"], accepted=True)


def schemas(folder):
    items = {}
    for path in folder.glob("*.json"):
        schema = json.loads(path.read_text(encoding="utf-8"))
        accepted = path.stem.endswith("-request")
        items |= fields(path.name, schema, schema.get("$defs", {}), accepted=accepted)
    return items


def _members(model):
    """The attributes that a caller can reach from one of the library's result classes."""
    schema = model.model_json_schema(by_alias=False, mode="serialization")
    paths = fields("", schema, schema.get("$defs", {}), accepted=False)
    return sorted(path[1:] for path in paths if path and not path.endswith(("[]", "*")))


def library():
    items = {}
    for name in obewatch.__all__:
        member, items[name] = getattr(obewatch, name), {}
        if inspect.isfunction(member):
            parameters = inspect.signature(member).parameters.values()
            items[name] = {
                "order": [p.name for p in parameters if p.kind is not p.KEYWORD_ONLY],
                "includes": [p.name for p in parameters if p.kind is not p.POSITIONAL_ONLY],
                "only": [p.name for p in parameters if p.default is p.empty],
            }
            for each in parameters:
                if each.default is not each.empty:
                    items[f"{name}({each.name})"] = {"default": repr(each.default)}
        elif hasattr(member, "model_fields"):
            items[name] = {"includes": _members(member)}
        elif inspect.isclass(member):
            items[name] = {"includes": [base.__name__ for base in member.__mro__]}
    return items


def keys(name, value):
    """Every key of a stored JSON value, by the path of the object that holds it."""
    items = {}
    if isinstance(value, list):
        for each in value:
            items |= keys(f"{name}[]", each)
    elif name.endswith(_KEYED_BY_ID):
        for each in value.values():
            items |= keys(f"{name}.*", each)
    elif isinstance(value, dict):
        items[name] = {"includes": sorted(value)}
        for key, each in value.items():
            items |= keys(f"{name}.{key}", each)
    return items
