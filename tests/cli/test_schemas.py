import json

from jsonschema import Draft202012Validator

from tests.support.needs import ROOT, obewatch


def contents(folder):
    return {path.name: json.loads(path.read_bytes()) for path in folder.iterdir()}


def test_the_published_schemas_are_valid_and_current(tmp_path):
    assert obewatch("schemas", "--out", tmp_path).returncode == 0
    for schema in contents(tmp_path).values():
        Draft202012Validator.check_schema(schema)
    published = contents(ROOT / "docs" / "schemas")
    assert published == contents(tmp_path), "run: obewatch schemas --out docs/schemas"


def test_every_mqtt_topic_has_one():
    names = obewatch("schemas").stdout.split()
    assert {"obe", "event", "alarm", "live", "health", "status"} <= set(names)
    assert {"schema", "drill", "state"} <= set(
        json.loads(obewatch("schemas", "obe").stdout)["required"]
    )


def test_mistakes_are_explained(tmp_path):
    (tmp_path / "file").touch()
    for arguments, words in ((["ode"], "choose from obe"), (["--out", tmp_path / "file"], "write")):
        result = obewatch("schemas", *arguments)
        assert result.returncode == 2
        assert words in result.stderr
