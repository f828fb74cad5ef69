"""One connection to a broker: aiomqtt's client, changed to write at once and to close cleanly."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from typing import Any, Literal, Self, TypeVar

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from obewatch.core.settings.connections import Mqtt

TOO_LARGE = "Packet too large"

Answer = Callable[[str | None], None]  # told why the broker refused, or None if it did not

_Result = TypeVar("_Result")

_V5_TIMEOUT_S = 2.0  # some brokers never answer a version that they do not know
_HEADER_BYTES = 10
_UNSPECIFIED_ERROR, _UNSUPPORTED_VERSION, _PACKET_TOO_LARGE = 0x80, 0x84, 0x95
_NO_DELAY = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
_PUBLISH_AT_QOS_0 = b"\x30"

_library_log = logging.getLogger(__name__)
_library_log.disabled = True  # it repeats every failure that our callers report once


class _NoAnswer(aiomqtt.MqttError):
    """The broker took the TCP connection, and then hung up or said nothing."""


@asynccontextmanager
async def connect(
    settings: Mqtt, identifier: str | None = None, will: aiomqtt.Will | None = None
) -> AsyncIterator["Connection"]:
    """Prefer MQTT 5, because under 3.1.1 a broker acknowledges even what it discards."""
    make, auto = partial(Connection, settings, identifier, will), settings.protocol == "auto"
    async with AsyncExitStack() as stack:
        try:
            link = make(mqtt5=settings.protocol != 3, timeout_s=_V5_TIMEOUT_S if auto else None)
            await stack.enter_async_context(link)
        except (_NoAnswer, MqttConnectError) as error:
            if not auto or getattr(error, "rc", _UNSUPPORTED_VERSION) != _UNSUPPORTED_VERSION:
                raise
            link = await stack.enter_async_context(make(mqtt5=False))
        link.timeout = settings.keepalive_s
        yield link


class Connection(aiomqtt.Client):
    """Use each only once, because a reused client sends its failed messages again."""

    def __init__(
        self,
        settings: Mqtt,
        identifier: str | None,
        will: aiomqtt.Will | None,
        *,
        mqtt5: bool,
        timeout_s: float | None = None,
    ) -> None:
        super().__init__(
            settings.host,
            settings.port,
            username=settings.username,
            password=settings.password(),
            tls_context=settings.tls_context(),
            identifier=identifier,
            will=will,
            protocol=aiomqtt.ProtocolVersion.V5 if mqtt5 else aiomqtt.ProtocolVersion.V311,
            keepalive=settings.keepalive_s,
            timeout=timeout_s or settings.keepalive_s,
            socket_options=_NO_DELAY,
            logger=_library_log,
        )
        self.refused: dict[str, str] = {}  # the reason, for each topic whose last message failed
        self._awaited: dict[int, tuple[str, Answer | None]] = {}
        self._largest: int | None = None
        self._no_properties = b"\0" * mqtt5
        self._sending = False
        self._said_too_large = False
        self._parse_puback = self._client._handle_pubackcomp
        self._client._handle_pubackcomp = self._read_puback  # type: ignore[assignment]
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
        answer: Answer | None = None,
    ) -> None:
        """Write to the socket now, without waiting. `publish` takes three turns of the loop."""
        if self._too_large(topic, payload):
            self._answered(topic, answer, TOO_LARGE)
            return
        self._sending = True
        try:
            message = self._client.publish(topic, payload, qos, retain)
            if qos:
                self._awaited[message.mid] = topic, answer
        finally:
            self._write_queued()

    async def deliver(self, topic: str, payload: str) -> str | None:
        """Publish at QoS 1. Returns why the broker refused the message, or None if it took it."""
        answers: asyncio.Queue[str | None] = asyncio.Queue()
        self.send(topic, payload, 1, answer=answers.put_nowait)
        return await answers.get()

    def send_batch(self, messages: Iterable[tuple[str, str]]) -> None:
        """Publish at QoS 0 in one write. On a congested link, the messages are dropped.

        paho's `publish` would write each by itself, and make up an acknowledgement for it.
        """
        if not self._client.socket() or self.congested:
            return
        packets = bytearray()
        for topic, payload in messages:
            if self._too_large(topic, payload):
                self._answered(topic, None, TOO_LARGE)
                continue
            name = topic.encode()
            body = len(name).to_bytes(2) + name + self._no_properties + payload.encode()
            packets += _PUBLISH_AT_QOS_0
            self._client._pack_remaining_length(packets, len(body))
            packets += body
        if packets:
            self._sending = True
            self._client._packet_queue(0, packets, 0, 0)  # as no command, so that nothing follows
            self._write_queued()

    def _too_large(self, topic: str, payload: str) -> bool:
        largest = self._largest
        return bool(largest and len(f"{topic}{payload}".encode()) + _HEADER_BYTES > largest)

    def _write_queued(self) -> None:
        """Write what was queued since `_sending` was set, which kept paho from scheduling it."""
        try:
            self._client.loop_write()
        finally:
            self._sending = False
        if self.congested:
            self._await_writable()

    async def __aenter__(self) -> Self:
        try:
            return await super().__aenter__()
        except BaseException as error:
            silent = type(error) is aiomqtt.MqttError and self._client.socket()
            # Otherwise a broker that answers late would keep a connection that nobody owns.
            self._client._sock_close()
            if silent:
                raise _NoAnswer("the broker does not answer") from None
            raise

    async def _wait_for(self, fut: Awaitable[_Result], timeout: float | None) -> _Result:
        """aiomqtt's own method can swallow a cancellation on Python 3.11."""
        try:
            async with asyncio.timeout(self.timeout if timeout is None else timeout):
                return await fut
        except TimeoutError:
            raise aiomqtt.MqttError("the broker does not answer") from None

    async def unless_lost(self, work: Awaitable[object]) -> None:
        """aiomqtt would wait out its timeout for the answer of a broker that has hung up."""
        task = asyncio.ensure_future(work)
        try:
            either: list[asyncio.Future[Any]] = [task, self._disconnected]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if not task.done():
                raise aiomqtt.MqttError("the broker closed the connection")
            task.result()
        finally:
            task.cancel()

    def _read_puback(self, command: Literal["PUBACK", "PUBCOMP"]) -> int:
        """Mosquitto answers 0x95, which MQTT does not allow here, so paho would drop the link."""
        packet = self._client._in_packet["packet"]  # the message's id, then the reason
        self._said_too_large = len(packet) > 2 and packet[2] == _PACKET_TOO_LARGE
        if self._said_too_large:
            packet[2] = _UNSPECIFIED_ERROR
        return self._parse_puback(command)

    def _on_publish(self, client: Any, userdata: Any, mid: int, *more: Any) -> None:
        super()._on_publish(client, userdata, mid, *more)
        if awaited := self._awaited.pop(mid, None):
            reason = TOO_LARGE if self._said_too_large else str(more[0])
            self._answered(*awaited, reason if more[0].is_failure else None)

    def _answered(self, topic: str, answer: Answer | None, refusal: str | None) -> None:
        if refusal:
            self.refused[topic] = refusal
        else:
            self.refused.pop(topic, None)
        if answer:
            answer(refusal)

    def _on_connect(self, *details: Any) -> None:
        self._largest = getattr(details[-1], "MaximumPacketSize", None)
        super()._on_connect(*details)

    def _on_disconnect(self, *details: Any) -> None:
        super()._on_disconnect(*details)
        if not self._connected.done():  # or we would wait out the timeout
            self._connected.set_exception(_NoAnswer("the broker closed the connection"))

    def _on_socket_register_write(self, *_: Any) -> None:
        if not self._sending:
            self._loop.call_soon_threadsafe(self._await_writable)

    def _await_writable(self) -> None:
        # By now the socket may be closed, and its number may be another's.
        if (connection := self._client.socket()) and self.congested:
            self._loop.add_writer(connection.fileno(), self._client.loop_write)
