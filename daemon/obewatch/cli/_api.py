"""The client that the operators' commands use to reach the running daemon."""

import getpass
import json
import os
import re
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from obewatch.core.text import one_line
from obewatch.errors import InputError, ObewatchError

if TYPE_CHECKING:
    from http.client import HTTPConnection

TIMEOUT_S = 10
TOKEN_VARIABLE = "OBEWATCH_OPERATOR_TOKEN"

Alarms = list[dict[str, Any]]

_CERTIFICATE = r"-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----"
_WILDCARDS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class DaemonClient:
    """Calls the HTTP API of the daemon that a site file describes."""

    def __init__(self, path: Path, token_file: Path | None = None) -> None:
        from obewatch.inputs.site_file.loader import load_config

        self._path, self._config = path, load_config(path)
        self._own_token = _own_token(token_file)

    def alarms(self) -> Alarms:
        return self._call("GET", "alarms")

    def act(self, action: str, target: str, by: str | None, reason: str, **more: float) -> Alarms:
        """Send an operator's action, and return the alarms that it changed."""
        body = {"action": action, "target": target, "reason": reason, **more}
        if by is not None or not self._own_token:
            body["by"] = _login() if by is None else by
        return self._call("POST", "actions", json.dumps(body), with_token=True)

    def _token(self, *, to_read: bool) -> bytes:
        """The operator's own if one was given, or else one that the site file leads to."""
        from obewatch.core.settings.fields import read_secret

        if self._own_token:
            return self._own_token.encode(errors="surrogateescape")
        with suppress(InputError):  # the shared token can read too
            if to_read and (read_token := self._config.http.read_token()):
                return read_token.encode()
        generated = self._config.site.data_dir / "token"
        try:
            token = self._config.http.token() or read_secret("token", generated, None) or ""
        except InputError as error:
            if self._config.http.token_file or self._config.http.token_env:
                raise InputError(f"{self._path}: http.{error}") from None
            raise InputError(
                f"{str(error).removeprefix('token_file: ')}; run this as the daemon's user, "
                f"give your own token with --token-file, or set http.token_file in {self._path}"
            ) from None
        if not token.strip().isprintable():
            raise InputError(f"{self._path}: http: write the token on one line")
        return token.strip().encode()

    def _connect(self, host: str, port: int) -> "HTTPConnection":
        # Unlike urllib, http.client never sends the token to a proxy or follows a redirect.
        import ssl
        from http.client import HTTPConnection, HTTPSConnection

        if (cert_file := self._config.http.cert_file) is None:
            connection = HTTPConnection(host, port, timeout=TIMEOUT_S)
            connection.connect()
            return connection
        # The certificate names the host as browsers know it, and not the address used here. So the
        # server must instead hold the very certificate that the site file names.
        try:
            pem = re.search(_CERTIFICATE, cert_file.read_text(encoding="latin-1"), re.DOTALL)
            expected = ssl.PEM_cert_to_DER_cert(pem[0] if pem else "")
        except (OSError, ValueError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not a PEM certificate"
            raise InputError(
                f"{self._path}: http.cert_file: cannot read {cert_file}: {cause}"
            ) from None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        secured = HTTPSConnection(host, port, timeout=TIMEOUT_S, context=context)
        secured.connect()
        if secured.sock.getpeercert(binary_form=True) != expected:
            secured.close()
            raise ObewatchError(
                f"the server at {self._config.http.listen} does not have the certificate in "
                f"{cert_file}, so nothing was sent; after a renewal, try again in 10 s"
            )
        return secured

    def _call(
        self, method: str, route: str, body: str | None = None, *, with_token: bool = False
    ) -> Alarms:
        from http.client import HTTPException

        from obewatch.core.settings.fields import split_address

        address = self._config.http.listen
        host, port = split_address(address)
        if port == 0:
            raise InputError(f"{self._path}: http.listen: port 0 varies; set a fixed port")
        sent = False
        try:
            # Connect before reading the token, which exists only once a daemon has run.
            with closing(self._connect(_WILDCARDS.get(host, host), port)) as connection:
                headers = {"Content-Type": b"application/json"}
                if with_token:
                    headers["Authorization"] = b"Bearer " + self._token(to_read=body is None)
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
        if status == 200 and isinstance(answer, list):
            return answer
        if status == 401 and not with_token:  # this daemon needs a token for reading too
            return self._call(method, route, body, with_token=True)
        if status == 401 and self._own_token:
            raise InputError(
                f"the daemon at {address} does not know your token; a new operator's token "
                "works once the daemon has been restarted"
            )
        if status == 401:
            raise InputError(f"the daemon at {address} uses another token; check {self._path}")
        if 400 <= status < 500 and isinstance(answer, dict) and "error" in answer:
            raise InputError(one_line(answer["error"]))
        raise ObewatchError(f"the server at {address} is not a working obewatch daemon")


def _own_token(file: Path | None) -> str | None:
    from obewatch.core.settings.fields import read_secret

    try:
        token = (read_secret("token", file, None) or os.environ.get(TOKEN_VARIABLE, "")).strip()
    except InputError as error:
        raise InputError(str(error).replace("token_file", "--token-file", 1)) from None
    if not token.isprintable():
        raise InputError(f"{file or TOKEN_VARIABLE}: write the token on one line")
    return token or None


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
            done = f"{'verified ' * last.get('verified', False)}{last['action']}"
            lines.append(f"    {done} {_when(last['time'])} by {last['by']}{why}")
        print("\n".join(map(one_line, lines)))
    if not alarms:
        print("No alarms.")
