import inspect

from obewatch.cli import GROUPS, build_app
from tests.support.needs import obewatch


def test_help_lists_each_command_once_under_a_heading_with_its_whole_description():
    commands = {each.name: each.callback for each in build_app().registered_commands}
    assert sorted(name for names in GROUPS.values() for name in names) == sorted(commands)
    shown = obewatch("--help").stdout
    assert max(map(len, shown.splitlines())) <= 80
    for heading, names in GROUPS.items():
        section = "".join(shown.partition(f"\n{heading}:\n")[2].partition("\n\n")[0].split())
        for name in names:
            summary = inspect.getdoc(commands[name]).partition("\n\n")[0]
            assert name + "".join(summary.split()) in section
