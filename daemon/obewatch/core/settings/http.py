"""Settings for the daemon's HTTP server: its address, its certificate, and who may do what."""

import re
import ssl
import unicodedata
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from obewatch.core.settings.fields import Address, Location, Name, Section, read_secret
from obewatch.errors import InputError

MIN_TOKEN_LENGTH = 16

Permission = Literal["ack", "shelve", "reset", "bypass"]


def name_key(name: str) -> str:
    """The same for names that differ only in letter case, spacing or the form of a character."""
    letters = unicodedata.normalize("NFKC", name).casefold()
    return "".join(c for c in letters if unicodedata.category(c)[0] not in "CZ")


def _host_name(name: str) -> str:
    """As a browser sends it."""
    if not re.fullmatch(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?", name):
        raise ValueError('write a name alone, as "obe.plant.example": no scheme, port or wildcard')
    return name.lower().removesuffix(".").encode("idna").decode()


def _strong_token(key: str, file: Location | None, variable: str | None) -> str:
    token = (read_secret(key, file, variable) or "").strip()
    if len(token) < MIN_TOKEN_LENGTH or not token.isprintable():
        raise InputError(
            f"{key}_{'file' if file else 'env'}: a token takes at least {MIN_TOKEN_LENGTH} "
            "characters on one line; make one with `openssl rand -hex 24`"
        )
    return token


class Operator(Section):
    name: Name
    token_file: Location | None = None
    token_env: str | None = None
    may: list[Permission] = Field(default=["ack"])

    @model_validator(mode="after")
    def _check_token(self) -> Self:
        if (self.token_file is None) == (self.token_env is None):
            raise ValueError("give either token_file or token_env, for this operator's own token")
        return self

    def token(self) -> str:
        return _strong_token("token", self.token_file, self.token_env)


class Http(Section):
    listen: Address = "127.0.0.1:9464"
    allowed_hosts: list[Annotated[str, AfterValidator(_host_name)]] | None = None
    tls: bool = False
    cert_file: Location | None = None
    key_file: Location | None = None
    token_file: Location | None = None
    token_env: str | None = None
    read_token_file: Location | None = None
    read_token_env: str | None = None
    operators: list[Operator] = Field(default_factory=list, max_length=500)

    @model_validator(mode="after")
    def _check_tls_and_names(self) -> Self:
        if not self.tls and (self.cert_file or self.key_file):
            raise ValueError("certificates are given but TLS is off; add tls = true")
        if self.tls and not self.cert_file:
            raise ValueError("tls: add cert_file and key_file, the server's certificate and key")
        if self.read_token_file and self.read_token_env:
            raise ValueError("give read_token_file or read_token_env, not both")
        names = [name_key(operator.name) for operator in self.operators]
        for index, name in enumerate(names):
            if name in names[:index]:
                raise ValueError(
                    f"operators[{index + 1}].name: operators[{names.index(name) + 1}] has this "
                    "name too; give each operator a name of their own"
                )
        return self

    def token(self) -> str | None:
        """The shared token, unless the daemon is to make one."""
        return read_secret("token", self.token_file, self.token_env)

    def read_token(self) -> str | None:
        """None if anyone may read."""
        if self.read_token_file is None and self.read_token_env is None:
            return None
        return _strong_token("read_token", self.read_token_file, self.read_token_env)

    def check_tokens(self, shared: str | None = None) -> None:
        """Each must be readable and unlike the others, or it could not say who is acting."""
        owners = {(shared or self.token() or "").strip(): "the shared token"}

        def claim(token: str | None, key: str, owner: str) -> None:
            if token and owners.setdefault(token, owner) != owner:
                raise InputError(f"{key}: its token is also {owners[token]}; make a new one")

        key = "read_token_file" if self.read_token_file else "read_token_env"
        claim(self.read_token(), key, "the token for reading")
        for number, operator in enumerate(self.operators, 1):
            try:
                token = operator.token()
            except InputError as error:
                raise InputError(f"operators[{number}].{error}") from None
            claim(token, f"operators[{number}]", f"that of {operator.name}")

    def tls_context(self) -> ssl.SSLContext | None:
        if self.cert_file is None:
            return None
        for key, path in (("cert_file", self.cert_file), ("key_file", self.key_file)):
            try:
                if path:
                    path.open("rb").close()
            except OSError as error:
                raise InputError(f"{key}: cannot read {path}: {error.strerror}") from None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)  # TLS 1.2 or later
        try:
            context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            if getattr(error, "reason", None) == "KEY_VALUES_MISMATCH":
                raise InputError(
                    f"key_file: this is not the key of {self.cert_file}; name the key with which "
                    "that certificate was requested"
                ) from None
            raise InputError(
                "cert_file: cannot load the certificate with its key; give both as PEM, the key "
                "in key_file and with no passphrase"
            ) from None
        return context
