"""The client that `alarms`, `ack`, `shelve` and `reset` use to reach the running daemon."""

import getpass
import json
import os
from pathlib import Path
from typing import Any

from obewatch.core.text import one_line
from obewatch.errors import InputError, ObewatchError

TIMEOUT_S = 10

Alarms = list[dict[str, Any]]

_WILDCARDS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class DaemonClient:
    """Calls the HTTP API of the daemon that a site file describes."""

    def __init__(self, path: Path) -> None:
        from obewatch.inputs.site_file.loader import load_config

        self._path, self._config = path, load_config(path)

    def alarms(self) -> Alarms:
        return self._call("GET", "alarms")

    def act(self, action: str, target: str, by: str | None, reason: str, **more: float) -> Alarms:
        """Send an operator's action, and return the alarms that it changed."""
        body = {"action": action, "target": target, "reason": reason, **more}
        body["by"] = _login() if by is None else by
        return self._call("POST", "actions", json.dumps(body))

    def _token(self) -> bytes:
        from obewatch.core.settings.fields import read_secret

        generated = self._config.site.data_dir / "token"
        try:
            token = self._config.http.token() or read_secret("token", generated, None) or ""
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
        # Unlike urllib, http.client never sends the token to a proxy or follows a redirect.
        from http.client import HTTPConnection, HTTPException

        from obewatch.core.settings.fields import split_address

        address = self._config.http.listen
        host, port = split_address(address)
        if port == 0:
            raise InputError(f"{self._path}: http.listen: port 0 varies; set a fixed port")
        connection = HTTPConnection(_WILDCARDS.get(host, host), port, timeout=TIMEOUT_S)
        sent = False
        try:
            connection.connect()  # before reading the token, which exists only once a daemon ran
            headers = {"Content-Type": b"application/json"}
            if body:
                headers["Authorization"] = b"Bearer " + self._token()
            connection.request(method, f"/api/v1/{route}", body, headers)
            sent = True
            response = connection.getresponse()
            status, answer = response.status, json.loads(response.read())
        except OSError as error:
            advice = "; run `obewatch alarms` to see whether it acted" if sent and body else ""
            raise ObewatchError(
                f"no answer from the daemon at {address} ({error.strerror or error})"
                f"{advice or '; is it running?'}"
            ) from None
        except (HTTPException, ValueError):
            status, answer = 0, None
        finally:
            connection.close()
        if status == 200 and isinstance(answer, list):
            return answer
        if status == 401:
            raise InputError(f"the daemon at {address} uses another token; check {self._path}")
        if 400 <= status < 500 and isinstance(answer, dict) and "error" in answer:
            raise InputError(one_line(answer["error"]))
        raise ObewatchError(f"the server at {address} is not a working obewatch daemon")


def _login() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()  # the user who ran sudo
    except (KeyError, OSError):
        raise InputError("this user has no login name; give --by NAME") from None


def _when(time: str) -> str:
    return f"{time[:10]} {time[11:19]} UTC"


def print_alarms(alarms: Alarms, as_json: bool) -> None:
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
        print("\n".join(map(one_line, lines)))
    if not alarms:
        print("No alarms.")
