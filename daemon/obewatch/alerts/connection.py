"""One connection to a broker: aiomqtt's client, made immediate and safe to lose at any moment."""

import logging
import socket
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, Self

import aiomqtt

from obewatch.config.connections import Mqtt

_AT_ONCE = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
_CORK = getattr(socket, "TCP_CORK", 4)  # TCP_NOPUSH, where it is not Linux

_library_log = logging.getLogger(__name__)
_library_log.disabled = True  # it repeats every failure that our callers report once


class Connection(aiomqtt.Client):
    """Use each once: a used client would send again what had failed."""

    def __init__(
        self, settings: Mqtt, identifier: str | None = None, will: aiomqtt.Will | None = None
    ) -> None:
        super().__init__(
            settings.host,
            settings.port,
            username=settings.username,
            password=settings.password(),
            tls_context=settings.tls_context(),
            identifier=identifier,
            will=will,
            keepalive=settings.keepalive_s,
            timeout=settings.keepalive_s,
            socket_options=_AT_ONCE,
            logger=_library_log,
        )
        self._on_taken: dict[int, Callable[[], None]] = {}
        self._sending = False
        self._disconnected.add_done_callback(lambda end: end.cancelled() or end.exception())

    @property
    def congested(self) -> bool:
        return self._client.want_write()

    def send(
        self,
        topic: str,
        payload: str,
        qos: int = 0,
        retain: bool = False,
        taken: Callable[[], None] | None = None,
    ) -> None:
        """Write to the socket now, without waiting. `publish` takes three turns of the loop."""
        self._sending = True
        try:
            message = self._client.publish(topic, payload, qos, retain)
            if taken:
                self._on_taken[message.mid] = taken
            self._client.loop_write()
        finally:
            self._sending = False
        if self.congested:
            self._await_writable()

    def send_fleeting(self, messages: Iterable[tuple[str, str]]) -> None:
        """At QoS 0 and in one TCP segment, which wakes the broker once; dropped on a full link."""
        if isinstance(connection := self._client.socket(), socket.socket) and not self.congested:
            with suppress(OSError):  # the link has gone, which its reader will notice
                connection.setsockopt(socket.IPPROTO_TCP, _CORK, 1)
                for topic, payload in messages:
                    self.send(topic, payload)
                connection.setsockopt(socket.IPPROTO_TCP, _CORK, 0)

    async def __aenter__(self) -> Self:
        try:
            return await super().__aenter__()
        except BaseException:
            # Or a broker that answers late would keep a connection that nobody owns.
            self._client._sock_close()
            raise

    def _on_publish(self, client: Any, userdata: Any, mid: int, *more: Any) -> None:
        super()._on_publish(client, userdata, mid, *more)
        if taken := self._on_taken.pop(mid, None):
            taken()

    def _on_disconnect(self, *details: Any) -> None:
        super()._on_disconnect(*details)
        if not self._connected.done():  # or we would wait out the timeout
            self._connected.set_exception(aiomqtt.MqttError("the broker closed the connection"))

    def _on_socket_register_write(self, *_: Any) -> None:
        if not self._sending:
            self._loop.call_soon_threadsafe(self._await_writable)

    def _await_writable(self) -> None:
        # By now the socket may be closed, and its number may be another's.
        if (connection := self._client.socket()) and self.congested:
            self._loop.add_writer(connection.fileno(), self._client.loop_write)
