"""Settings for what the daemon talks to: SeedLink servers, the broker, and Modbus clients."""

import ssl
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from obewatch.core.settings.fields import Address, Location, Name, Positive, Section, read_secret
from obewatch.errors import InputError


class Secured(Section):
    """TLS and a login. Secrets stay out of the site file, which is copied into every event."""

    tls: bool = False
    ca_file: Location | None = None
    cert_file: Location | None = None
    key_file: Location | None = None
    username: str | None = None
    password_file: Location | None = None
    password_env: str | None = None

    @model_validator(mode="after")
    def _check_tls_and_password(self) -> Self:
        if not self.tls and (self.ca_file or self.cert_file or self.key_file):
            raise ValueError("certificates are given but TLS is off; add tls = true")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.password_file and self.password_env:
            raise ValueError("give password_file or password_env, not both")
        if (self.password_file or self.password_env) and not self.username:
            raise ValueError("a password needs a username")
        return self

    def password(self) -> str | None:
        return read_secret("password", self.password_file, self.password_env)

    def tls_context(self) -> ssl.SSLContext | None:
        if not self.tls:
            return None
        key, path = "ca_file", self.ca_file
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            # From Python 3.13 this flag refuses an authority without a key usage, such as one made
            # as Mosquitto's manual shows. The chain, the dates and the name are still checked.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            if self.cert_file:
                key, path = "cert_file", self.cert_file
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            raise InputError(f"{key}: cannot load {path} as PEM: {error.strerror}") from None
        return context


class Source(Secured):
    name: Name
    address: Address
    protocol: Literal["auto", 3, 4] = "auto"
    token_file: Location | None = None
    token_env: str | None = None
    keepalive_s: Annotated[float, Field(ge=0.02)] = 3.0
    timeout_s: Positive = 8.0
    reconnect_max_s: Positive = 5.0

    @model_validator(mode="after")
    def _check_timeouts_and_login(self) -> Self:
        if self.keepalive_s >= self.timeout_s:
            raise ValueError("keepalive_s must be less than timeout_s, or a quiet link is dropped")
        logins = [self.username, self.token_file, self.token_env]
        if sum(login is not None for login in logins) > 1:
            raise ValueError("give one of username, token_file and token_env")
        if self.username and not (self.password_file or self.password_env):
            raise ValueError("username needs password_file or password_env")
        if self.username is not None and not _is_one_word(self.username):
            raise ValueError("username must be one word; SeedLink cannot send a space")
        if any(logins) and self.protocol == 3:
            raise ValueError("SeedLink 3 has no login; use protocol = 4")
        return self

    def password(self) -> str | None:
        return _one_word_secret("password", super().password())

    def token(self) -> str | None:
        return _one_word_secret("token", read_secret("token", self.token_file, self.token_env))

    def login(self) -> str | None:
        """The arguments of SeedLink's AUTH command, if a login is set. They hold the secret."""
        if self.username:
            return f"USERPASS {self.username} {self.password()}"
        token = self.token()
        return token and f"JWT {token}"


def _is_one_word(text: str) -> bool:
    return text.isprintable() and text.split() == [text]


def _one_word_secret(key: str, secret: str | None) -> str | None:
    if secret is not None and not _is_one_word(secret):
        raise InputError(f"the {key} has a space or line break, which SeedLink cannot send")
    return secret


class Mqtt(Secured):
    host: Annotated[str, Field(min_length=1)]
    port: Annotated[int, Field(ge=1, le=65535)] = 1883
    protocol: Literal["auto", 3, 5] = "auto"
    keepalive_s: Annotated[int, Field(ge=2, le=600)] = 10
    drill_username: Annotated[str, Field(min_length=1)] | None = None

    def beside_the_daemon(self) -> Self:
        """For a drill or a probe, which a broker that allows a login one connection tells apart."""
        return self.model_copy(update={"username": self.drill_username or self.username})


class Modbus(Section):
    listen: Address = "127.0.0.1:5020"
    max_clients: Annotated[int, Field(ge=1, le=64)] = 16
    idle_timeout_s: Annotated[float, Field(gt=0, le=3600)] = 60.0
