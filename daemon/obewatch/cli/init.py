"""`obewatch init`: write a first site file from a SeedLink server's list of streams."""

import json
import os
import shlex
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from obewatch.cli._options import address_of
from obewatch.core.packet import code_of
from obewatch.core.text import one_line
from obewatch.errors import InputError, writing

if TYPE_CHECKING:
    from obewatch.core.settings.connections import Source
    from obewatch.inputs.seedlink.probe import Probe
    from obewatch.inputs.seedlink.survey import Offer

_DESIGN_PGA_G = 0.1
_MOST_UNUSABLE_SHOWN = 20
_LISTING_TIMEOUT_S = 20.0  # a data centre's list of streams runs to megabytes

_SITE_FILE = """\
# obewatch site file. Relative paths start at this file's folder.
# Check every line marked REVIEW before you rely on a verdict.

[site]
name = "plant"      # REVIEW: goes into MQTT topics and event ids
instance = "a"      # tells redundant daemons apart
data_dir = "data"   # events, alarms and raw records

[obe]
design_pga_g = {pga_g}  # REVIEW: the OBE's peak ground acceleration, from your licensing basis
rule = "rg1.166"    # or "epri", or "pga-or-spectrum"
votes_needed = 1    # free-field sensors that must exceed

[[sources]]
name = "main"
{source}

# Only "free-field" sensors vote. Mark those on or in a building "foundation" or "structure":
# a building amplifies shaking, and its sensors would raise false alarms.
{sensors}
{health}
# REVIEW: name your broker, or no verdict goes out over MQTT.
# [mqtt]
# host = "127.0.0.1"
# port = 1883

[http]
listen = "127.0.0.1:9464"  # the dashboard, /metrics, /healthz and /readyz
"""

_LONG_RECORDS = """
# REVIEW: records were up to {found.record_s:.0f} s long, and a verdict can come that late.
# If you make the recorder's records shorter, lower this too.
[health]
stale_after_s = {found.allow_s}
"""


def command(
    source: Annotated[str, typer.Option(metavar="HOST:PORT", help="The SeedLink server.")],
    inventories: Annotated[
        list[Path],
        typer.Option(
            "--inventory",
            metavar="FILE",
            help="StationXML or dataless SEED for the site's sensors. May be repeated.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path(
        "site.toml"
    ),
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
    tls: Annotated[bool, typer.Option("--tls", help="Connect with TLS.")] = False,
    ca_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Trust this certificate authority. Implies --tls."),
    ] = None,
) -> None:
    """List the accelerometers that a server offers, and write a site file for them."""
    import asyncio

    from obewatch.cli._probe import saying_if_slow
    from obewatch.core.settings.connections import Source
    from obewatch.core.settings.site import MAX_SENSORS
    from obewatch.inputs.seedlink.protocol import LinkError
    from obewatch.inputs.seedlink.survey import survey

    if os.path.lexists(out) and not force:
        raise InputError(f"{out}: it exists; choose another --out, or replace it with --force")
    address_of("--source", source)
    server = Source(
        name="main",
        address=source,
        tls=tls or ca_file is not None,
        ca_file=ca_file,
        timeout_s=_LISTING_TIMEOUT_S,
    )
    try:
        offers, found = asyncio.run(saying_if_slow(survey(server, inventories)))
    except LinkError as error:
        raise InputError(f"--source {source}: {error}; check the address and the server") from None
    if not offers:
        raise InputError(f"--source {source}: it offers no accelerometer; check the address")
    usable = sum(offer.obstacle is None for offer in offers)
    offers, backgrounds = _with_backgrounds(offers, found)
    typer.echo(_listing(source, offers) + backgrounds)
    if not usable:
        raise InputError("--inventory: it calibrates none of these sensors; no file was written")
    if usable > MAX_SENSORS:
        raise InputError(f"--inventory: a site takes {MAX_SENSORS} sensors; export only its own")
    if _has_long_records(found):
        typer.echo(
            f"\nRecords are up to {found.record_s:.0f} s long, so a verdict can come that late, and"
            f"\nstale_after_s is set to {found.allow_s}. If you can, make the recorder's records"
            " shorter."
        )
    _write(out, _site_file(server, offers, found, out.parent), force)
    named = shlex.quote(str(out))
    typer.echo(
        f"\nWrote {out}. Check the lines marked REVIEW: the design PGA, each role, the broker.\n"
        f"Then:\n  obewatch check-config {named} --probe\n  obewatch run --config {named}"
    )


def _with_backgrounds(offers: list["Offer"], found: "Probe") -> tuple[list["Offer"], str]:
    """The offers with a remark on each noisy sensor, and a table of every channel's background."""
    from obewatch.cli._background import background_warning, backgrounds_g
    from obewatch.core.settings.obe import Events, ObeSettings

    triggers_g = Events().trigger_g, ObeSettings(design_pga_g=_DESIGN_PGA_G).highest_trigger_g
    remarked, rows = [], []
    for offer in offers:
        levels_g = backgrounds_g(found, offer.calibration or {})
        remarked.append(offer.with_remark(background_warning(levels_g, *triggers_g)))
        if figures := [f"{code_of(name)} {level_g:.5f} g" for name, level_g in levels_g.items()]:
            rows.append(f"\n  {offer.id:14}{'  '.join(figures)}")
    return remarked, "".join(["\n\nBackground vibration:", *rows]) if rows else ""


def _listing(address: str, offers: list["Offer"]) -> str:
    shown = offers[: sum(offer.inventory is not None for offer in offers) + _MOST_UNUSABLE_SHOWN]
    width = max(len(offer.id) for offer in shown)
    lines = [f"Accelerometers at {address}:"]
    for offer in shown:
        state = f"left out: {offer.obstacle}" if offer.obstacle else "added"
        remark = f", but {offer.remark}" if offer.remark else ""
        lines.append(f"  {offer.id:{width}}  {' '.join(offer.codes):11}  {state}{remark}")
    if more := len(offers) - len(shown):
        lines.append(f"  and {more} more that are not in the inventory")
    return "\n".join(lines)


def _has_long_records(found: "Probe") -> bool:
    from obewatch.core.settings.site import HealthSettings

    return found.allow_s > HealthSettings().stale_after_s


def _site_file(source: "Source", offers: list["Offer"], found: "Probe", folder: Path) -> str:
    from obewatch.core.settings.connections import Source

    lines = [f'address = "{source.address}"']
    if source.tls:
        lines.append("tls = true")
    if source.ca_file:
        lines.append(f"ca_file = {_path_from(folder, source.ca_file)}")
    if not found.answers_keepalives and found.allow_s > Source.model_fields["timeout_s"].default:
        lines.append(f"timeout_s = {found.allow_s}  # it sends nothing between its records")
    lines.append("# keepalive_s = 0.1  # makes ringserver send each packet sooner")
    sensors = [_sensor(offer, offer.inventory, folder) for offer in offers if offer.inventory]
    health = _LONG_RECORDS.format(found=found) if _has_long_records(found) else ""
    return _SITE_FILE.format(
        source="\n".join(lines),
        sensors="\n\n".join(sensors),
        health=health,
        pga_g=_DESIGN_PGA_G,
    )


def _sensor(offer: "Offer", inventory: Path, folder: Path) -> str:
    table = (
        f"[[sensors]]\nid = {json.dumps(offer.id)}\n"
        f'role = "free-field"  # REVIEW\ninventory = {_path_from(folder, inventory)}'
    )
    if offer.obstacle:
        return f"{_comment(f'Left out: {offer.obstacle}')}\n{textwrap.indent(table, '# ')}"
    return f"{_comment(f'REVIEW: {offer.remark}')}\n{table}" if offer.remark else table


def _comment(text: str) -> str:
    return textwrap.indent(textwrap.fill(one_line(text), 96), "# ")


def _path_from(folder: Path, path: Path) -> str:
    """The path as a TOML string, relative if it is inside the folder so that both can move."""
    folder, path = folder.resolve(), path.parent.resolve() / path.name
    text = str(path.relative_to(folder) if path.is_relative_to(folder) else path)
    if not text.isprintable():
        raise InputError(f"{text!a}: a site file cannot name this path; rename it")
    return json.dumps(str(path) if text.startswith("~") else text, ensure_ascii=False)


def _write(out: Path, text: str, force: bool) -> None:
    """Write atomically, so that with --force a full disk does not destroy the old file."""
    draft = out.parent / f".{out.name}.{os.getpid()}"
    with writing(out, "--out"):
        try:
            draft.write_text(text, encoding="utf-8")
            if not force:
                out.touch(exist_ok=False)  # it may have appeared meanwhile
            draft.replace(out)
        finally:
            draft.unlink(missing_ok=True)
