"""What the operators' commands share: their options, and the way to the running daemon."""

import getpass
import json
import os
from pathlib import Path
from typing import Annotated, Any

import typer

from obewatch.errors import InputError, ObewatchError

TIMEOUT_S = 10

By = Annotated[
    str | None, typer.Option(metavar="NAME", help="Who is doing this.  [default: the login name]")
]
Reason = Annotated[str, typer.Option(metavar="TEXT", help="Why, for the record.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]

Alarms = list[dict[str, Any]]

_WILDCARDS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class DaemonClient:
    """The daemon that runs from a site file."""

    def __init__(self, path: Path) -> None:
        from obewatch.inputs.site_file.loader import load_config

        self._path, self._config = path, load_config(path)

    def alarms(self) -> Alarms:
        return self._call("GET", "alarms")

    def act(self, action: str, target: str, by: str | None, reason: str, **more: float) -> Alarms:
        """The alarms that changed."""
        body = {"action": action, "target": target, "reason": reason, **more}
        body["by"] = _login() if by is None else by
        return self._call("POST", "actions", json.dumps(body))

    def _token(self) -> bytes:
        from obewatch.core.settings.fields import read_secret

        made = self._config.site.data_dir / "token"
        try:
            token = self._config.http.token() or read_secret("token", made, None) or ""
        except InputError as error:
            if self._config.http.token_file or self._config.http.token_env:
                raise InputError(f"{self._path}: http.{error}") from None
            raise InputError(
                f"{str(error).removeprefix('token_file: ')}; run this as the daemon's user, "
                f"or set http.token_file in {self._path}"
            ) from None
        if not token.strip().isprintable():
            raise InputError(f"{self._path}: http: write the token on one line")
        return token.strip().encode()

    def _call(self, method: str, route: str, body: str | None = None) -> Alarms:
        # Unlike urllib, this takes no proxy and follows no redirect with the token in hand.
        from http.client import HTTPConnection, HTTPException

        from obewatch.core.settings.fields import split_address

        address = self._config.http.listen
        host, port = split_address(address)
        if port == 0:
            raise InputError(f"{self._path}: http.listen: port 0 cannot be found; set a fixed port")
        connection = HTTPConnection(_WILDCARDS.get(host, host), port, timeout=TIMEOUT_S)
        sent = False
        try:
            connection.connect()  # first, because a daemon that never ran has made no token
            headers = {"Content-Type": b"application/json"}
            if body:
                headers["Authorization"] = b"Bearer " + self._token()
            connection.request(method, f"/api/v1/{route}", body, headers)
            sent = True
            response = connection.getresponse()
            status, answer = response.status, json.loads(response.read())
        except OSError as error:
            doubt = "; see `obewatch alarms` for whether it acted" if sent and body else ""
            raise ObewatchError(
                f"no answer from the daemon at {address} ({error.strerror or error})"
                f"{doubt or '; is it running?'}"
            ) from None
        except (HTTPException, ValueError):
            status, answer = 0, None
        finally:
            connection.close()
        if status == 200 and isinstance(answer, list):
            return answer
        if status == 401:
            raise InputError(f"the daemon at {address} has another token than {self._path} gives")
        if 400 <= status < 500 and isinstance(answer, dict) and "error" in answer:
            raise InputError(_printable(answer["error"]))
        raise ObewatchError(f"what answers at {address} is not a working obewatch daemon")


def _login() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()  # the person, not the service
    except (KeyError, OSError):
        raise InputError("this user has no login name; give --by NAME") from None


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _when(time: str) -> str:
    return f"{time[:10]} {time[11:19]} UTC"


def show(alarms: Alarms, as_json: bool) -> None:
    if as_json:
        print(json.dumps({"alarms": alarms}))
        return
    for alarm in alarms:
        state = alarm["state"].replace("_", ", ")
        if alarm["shelved_until"]:
            state += f" until {_when(alarm['shelved_until'])}"
        lines = [
            f"{'DRILL  ' * alarm['drill']}{alarm['id']}  {alarm['severity']}  {state}",
            f"    {alarm['text']}",
            f"    raised {_when(alarm['raised_at'])}",
        ]
        if last := alarm["last_action"]:
            why = f": {last['reason']}" if last["reason"] else ""
            lines.append(f"    {last['action']} {_when(last['time'])} by {last['by']}{why}")
        print("\n".join(map(_printable, lines)))
    if not alarms:
        print("No alarms.")
