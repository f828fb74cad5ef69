"""The manual and the examples say what the code does."""

import re
import tomllib
from typing import get_args

import pytest
from pydantic import BaseModel

from obewatch.cli import build_app
from obewatch.core.messages import AlarmState, Fault
from obewatch.core.settings.site import Config
from obewatch.inputs.site_file.loader import load_config
from obewatch.outputs.metrics import CATALOGUE, LATENCY
from tests.support.needs import ROOT

PAGES = {path: path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


def page(name):
    return PAGES[ROOT / "docs" / f"{name}.md"]


def sections_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from sections_in(inner)


def keys_of(model):
    for key, field in model.model_fields.items():
        yield key
        for section in sections_in(field.annotation):
            yield from keys_of(section)


def test_every_setting_is_in_the_example_and_in_the_manual():
    example = (ROOT / "config/plant.toml").read_text()
    manual = page("configuration") + page("seedlink") + page("paging") + page("modbus")
    for key in set(keys_of(Config)):
        assert re.search(rf"\b{key}( =|\]|\.)", example), key
        assert re.search(rf"[`\[.]{key}[`\].]", manual), key


def test_the_stated_defaults_are_the_real_ones():
    config, checked = load_config(ROOT / "config/minimal.toml").model_dump(), 0
    config["site"]["data_dir"], config["sensors"] = "data", config["sensors"][0]
    for text in page("configuration").split("\n## ")[1:]:
        for keys, default in re.findall(r"^\| `([\w.]+)` \| `(.+?)` \|", text, re.MULTILINE):
            value = config[re.search(r"\w+", text)[0]]
            for key in keys.split("."):
                value = value[key]
            assert value == tomllib.loads(f"x = {default}")["x"], keys
            checked += 1
    assert checked > 30


def test_every_metric_is_listed_with_its_labels():
    rows = re.findall(r"^\| `(\w+)` \| ?(.*?) \|", page("outputs").split("## Metrics")[1], re.M)
    assert dict(rows) == {LATENCY: ""} | {
        name: ", ".join(labels) for name, (labels, _) in CATALOGUE.items()
    }


def test_every_fault_state_and_command_is_explained():
    assert not [fault for fault in get_args(Fault) if f"`{fault}`" not in page("faults")]
    assert not [state for state in get_args(AlarmState) if f"`{state}`" not in page("outputs")]
    commands = [command.name for command in build_app().registered_commands]
    assert not [name for name in commands if f"`{name}`" not in PAGES[ROOT / "README.md"]]


def test_the_tests_that_the_fault_table_names_exist():
    source = "".join(path.read_text() for path in ROOT.glob("tests/**/test_*.py"))
    named = set(re.findall(r"`(test_\w+)`", page("faults")))
    assert len(named) > 40
    assert named - set(re.findall(r"def (test_\w+)", source)) == set()


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    assert path.name == "README.md" or f"(docs/{path.name})" in PAGES[ROOT / "README.md"]
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[path]):
        target = (path.parent / name).resolve() if name else path
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
