"""The control room's MQTT topics."""

import asyncio
import logging
import socket
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

import aiomqtt
from pydantic import ValidationError

from obewatch.alerts.board import Board, News
from obewatch.config.connections import Mqtt
from obewatch.messages import Alarm, EventDocument, Health, Live, Obe, Origin, Status
from obewatch.store.outbox import Outbox
from obewatch.version import __version__

ROUTE = "mqtt"
FIRST_RETRY_S, LAST_RETRY_S = 0.1, 2.0
RETAINED_WAIT_S = 0.5
GOODBYE_S = 1.0

_RESERVED = str.maketrans({c: f"%{ord(c):02X}" for c in "%/+#"})
_AT_ONCE = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]

log = logging.getLogger(__name__)
_library_log = logging.getLogger(f"{__name__}.library")
_library_log.disabled = True  # it repeats every failure that we report once


def topic_prefix(origin: Origin) -> str:
    """A name is always one level, and never a wildcard."""
    site, instance = origin["site"].translate(_RESERVED), origin["instance"].translate(_RESERVED)
    return f"obewatch/{site}/{instance}{'-drill' if origin['drill'] else ''}/"


class Publisher:
    """`obe` has a sender of its own. Events and alarms wait in the outbox; the rest never waits."""

    def __init__(self, settings: Mqtt, board: Board, outbox: Outbox) -> None:
        self.connected = False
        self.connections = 0
        self.last_error: str | None = None
        self.published: list[Callable[[Obe], None]] = []  # told when the broker has an `obe`
        self.on_retained: Callable[[Obe], None] | None = None  # told once, before it is replaced
        self._settings, self._board, self._outbox = settings, board, outbox
        self._prefix, self._retain = topic_prefix(board.origin), not board.origin["drill"]
        self._states: deque[Obe] = deque(maxlen=64)
        self._fleeting: dict[str, Live | Health] = {}
        self._health: Health | None = None
        self._new_state, self._new_fleeting = asyncio.Event(), asyncio.Event()
        board.listeners.insert(0, self._hear)

    @property
    def idle(self) -> bool:
        return not self._states and not self._outbox.depths().get(ROUTE)

    def offer(self, live: Live) -> None:
        if self.connected:
            self._fleeting[f"live/{live.sensor}"] = live
            self._new_fleeting.set()

    async def run(self) -> NoReturn:
        delay_s = FIRST_RETRY_S
        while True:
            try:
                # A used client would send again what had failed, so each connection has its own.
                async with self._client() as client:
                    delay_s = FIRST_RETRY_S
                    await self._converse(client)
            except* aiomqtt.MqttError as errors:
                error = str(errors.exceptions[0])
                if self.connected or error != self.last_error:
                    log.warning("MQTT broker %s: %s; trying again", self._address, error)
                self.last_error = error
            finally:
                self.connected = False
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError  # a failed goodbye has taken its place
            await asyncio.sleep(delay_s)
            delay_s = min(2 * delay_s, LAST_RETRY_S)

    @property
    def _address(self) -> str:
        return f"{self._settings.host}:{self._settings.port}"

    def _hear(self, news: News) -> None:
        if isinstance(news, Obe) and self.connected:
            self._states.append(news)
            self._new_state.set()
        elif isinstance(news, Alarm):
            vital = news.severity == "critical"
            self._outbox.put(ROUTE, "alarm", news.model_dump_json(), vital=vital)
        elif isinstance(news, EventDocument):
            self._outbox.put(ROUTE, "event", news.model_dump_json(), vital=True)
        elif isinstance(news, Health):
            self._health = self._fleeting["health"] = news
            self._new_fleeting.set()

    def _status(self, *, online: bool) -> str:
        return Status(**self._board.origin, online=online, version=__version__).model_dump_json()

    def _client(self) -> aiomqtt.Client:
        settings = self._settings
        return aiomqtt.Client(
            settings.host,
            settings.port,
            username=settings.username,
            password=settings.password(),
            tls_context=settings.tls_context(),
            # The same each time, so that a half-dead connection's will cannot follow the new one.
            identifier=self._prefix,
            will=aiomqtt.Will(self._prefix + "status", self._status(online=False), 1, self._retain),
            keepalive=settings.keepalive_s,
            timeout=settings.keepalive_s,
            socket_options=_AT_ONCE,
            logger=_library_log,
        )

    async def _converse(self, client: aiomqtt.Client) -> None:
        if self.on_retained and self._board.obe.state != "exceeded":
            await self._read_retained(client, self.on_retained)
        self.on_retained = None
        log.info("connected to the MQTT broker %s", self._address)
        self.connected, self.last_error = True, None
        self.connections += 1
        self._states = deque([self._board.obe], maxlen=self._states.maxlen)
        self._fleeting = {"health": self._health} if self._health else {}
        try:
            async with asyncio.TaskGroup() as senders:
                senders.create_task(self._send_states(client))
                senders.create_task(self._send_letters(client))
                senders.create_task(self._send_fleeting(client))
                async for _ in client.messages:  # ends with an error as soon as the link does
                    pass
        finally:
            # The broker sends no will after a goodbye, and aiomqtt always says one.
            with suppress(aiomqtt.MqttError):
                status = self._status(online=False)
                await client.publish(
                    self._prefix + "status", status, 1, self._retain, timeout=GOODBYE_S
                )

    async def _read_retained(self, client: aiomqtt.Client, tell: Callable[[Obe], None]) -> None:
        await client.subscribe(self._prefix + "obe")
        with suppress(TimeoutError, ValidationError):
            async with asyncio.timeout(RETAINED_WAIT_S):
                tell(Obe.model_validate_json((await anext(client.messages)).payload))
        await client.unsubscribe(self._prefix + "obe")

    async def _send_states(self, client: aiomqtt.Client) -> NoReturn:
        while True:
            self._new_state.clear()
            while self._states:
                obe = self._states[0]
                await client.publish(self._prefix + "obe", obe.model_dump_json(), 1, self._retain)
                self._states.popleft()
                for listener in self.published:
                    listener(obe)
            await self._new_state.wait()

    async def _send_letters(self, client: aiomqtt.Client) -> NoReturn:
        await client.publish(self._prefix + "status", self._status(online=True), 1, self._retain)
        while True:
            letter = await self._outbox.next(ROUTE)
            await client.publish(self._prefix + letter.kind, letter.payload, 1)
            self._outbox.done(letter)

    async def _send_fleeting(self, client: aiomqtt.Client) -> NoReturn:
        while True:
            self._new_fleeting.clear()
            while self._fleeting:
                message = self._fleeting.pop(topic := next(iter(self._fleeting)))
                kept = topic == "health"
                payload = message.model_dump_json()
                await client.publish(self._prefix + topic, payload, kept, kept and self._retain)
            await self._new_fleeting.wait()
