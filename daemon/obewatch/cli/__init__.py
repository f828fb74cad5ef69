"""The command line. Each public module here is one command.

Each defines a function `command`, and has a place in `GROUPS`. It imports slow libraries inside
its functions, so that `--help` stays quick.
"""

import importlib
import io
import pkgutil
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from obewatch.errors import InputError, ObewatchError
from obewatch.version import __version__

# The headings of `--help`, and the commands under each.
GROUPS = {
    "Set up and run a site": ("init", "check-config", "run"),
    "Operate a running site": ("alarms", "ack", "shelve", "reset", "bypass", "events"),
    "Test and rehearse": ("demo", "drill", "test-page", "self-test", "replay"),
    "Study records and ground motion": ("analyze", "predict", "simulate", "hazard", "study"),
    "Write programs against it": ("schemas",),
}


class _GroupedCommands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """List each command with its help's whole first paragraph, which Click would cut short."""
        width = max(map(len, self.commands))
        for heading, names in GROUPS.items():
            rows = [
                (name.ljust(width), (self.commands[name].help or "").partition("\n\n")[0])
                for name in names
                if name in self.commands
            ]
            with formatter.section(heading):
                formatter.write_dl(rows)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"obewatch {__version__}")
        raise typer.Exit


def _global_options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    """Real-time seismic monitoring: was the Operating Basis Earthquake exceeded?"""


def build_app(only: str | None = None) -> typer.Typer:
    """The whole command line, or just the command named by `only` if there is one."""
    app = typer.Typer(
        cls=_GroupedCommands,
        callback=_global_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    modules = {
        found.name.replace("_", "-"): found.name
        for found in pkgutil.iter_modules(__path__)
        if not found.name.startswith("_")
    }
    for name in [only] if only in modules else modules:
        module = importlib.import_module(f"{__name__}.{modules[name]}")
        app.command(name)(module.command)
    return app


def main() -> None:
    # A character that the locale cannot encode must not stop the command.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="obewatch")
    except ObewatchError as error:
        print(f"obewatch: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
