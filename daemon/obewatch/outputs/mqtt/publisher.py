"""The control room's MQTT topics."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import NoReturn

import aiomqtt
from pydantic import ValidationError

from obewatch.core.messages import Alarm, EventDocument, Health, Live, Obe, Origin, Status
from obewatch.core.settings.connections import Mqtt
from obewatch.errors import InputError
from obewatch.monitor.listeners import tell
from obewatch.monitor.obe_state import News, ObeState
from obewatch.outputs.mqtt.connection import Connection, connect
from obewatch.outputs.mqtt.delivery import RETRY_S, ROUTE, Delivery
from obewatch.store.outbox import Outbox
from obewatch.version import __version__

FIRST_RETRY_S, LAST_RETRY_S = 0.1, 2.0
RETAINED_WAIT_S = 0.5
ANSWER_S = 2.0
STEADY_S, MAX_BRIEF = 5.0, 3  # so many links in a row that do not last are as bad as none

_RESERVED = str.maketrans({c: f"%{ord(c):02X}" for c in "%/+#"})

log = logging.getLogger(__name__)


def topic_prefix(origin: Origin) -> str:
    """A name is always one level, and never a wildcard."""
    site, instance = origin["site"].translate(_RESERVED), origin["instance"].translate(_RESERVED)
    return f"obewatch/{site}/{instance}{'-drill' if origin['drill'] else ''}/"


class Publisher:
    """`obe` goes out at once. Events and alarms wait in the outbox. Live values never wait."""

    def __init__(self, settings: Mqtt, board: ObeState, outbox: Outbox) -> None:
        self.connections = 0
        self.published: list[Callable[[Obe], None]] = []  # told when the broker has an `obe`
        self.on_retained: Callable[[Obe], None] | None = None  # told once, before it is replaced
        self._settings, self._board, self._outbox = settings, board, outbox
        self._prefix, self._retain = topic_prefix(board.origin), not board.origin["drill"]
        self._link: Connection | None = None
        self._health: Health | None = None
        self._delivery = Delivery(outbox, self._prefix)
        self._began_s, self._brief = 0.0, 0
        board.listeners.insert(0, self._hear)

    @property
    def connected(self) -> bool:
        return self._link is not None

    @property
    def trouble(self) -> str | None:
        """Why the control room may not be hearing us."""
        since_s = time.monotonic() - self._began_s
        if self._brief >= MAX_BRIEF and since_s < STEADY_S:
            return "The MQTT broker keeps dropping the link; has another daemon this site.instance?"
        if self._link is None:
            return "No link to the MQTT broker; verdicts and alarms are waiting for it"
        for topic, refusal in self._link.refused.items():
            return f"The MQTT broker refuses {topic} ({refusal}); check its ACL and its limits"
        return None

    @property
    def busy(self) -> bool:
        return self.connected and bool(self._outbox.depths().get(ROUTE))

    def offer(self, windows: Iterable[Live]) -> None:
        if self._link:
            topics = ((f"{self._prefix}live/{live.sensor}", live) for live in windows)
            self._link.send_fleeting((topic, live.model_dump_json()) for topic, live in topics)

    async def run(self) -> NoReturn:
        delay_s, last_error = FIRST_RETRY_S, None
        will = aiomqtt.Will(self._prefix + "status", self._status(online=False), 1, self._retain)
        while True:
            try:
                # One name throughout, so that a half-dead link's will cannot follow the new one.
                async with connect(self._settings, self._prefix, will) as link:
                    if self._brief < MAX_BRIEF:
                        delay_s, last_error = FIRST_RETRY_S, None
                    await self._converse(link)
            except* (aiomqtt.MqttError, InputError) as errors:
                if (error := str(errors.exceptions[0])) != last_error:
                    log.warning("MQTT broker %s: %s; trying again", self._address, error)
                last_error = error
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError  # a failed goodbye has taken its place
            await asyncio.sleep(delay_s)
            delay_s = min(2 * delay_s, LAST_RETRY_S)

    @property
    def _address(self) -> str:
        return f"{self._settings.host}:{self._settings.port}"

    def _hear(self, news: News | None) -> None:
        if isinstance(news, Obe):
            if self._link:
                payload, answer = news.model_dump_json(), partial(self._answered, news)
                self._link.send(self._prefix + "obe", payload, 1, self._retain, answer)
        elif isinstance(news, Alarm):
            if news.drill:  # a display may show nothing but the text
                news = news.model_copy(update={"text": f"DRILL: {news.text}"})
            vital = news.severity == "critical"
            self._outbox.put(ROUTE, "alarm", news.model_dump_json(), vital=vital)
        elif isinstance(news, EventDocument):
            self._outbox.put(ROUTE, "event", news.model_dump_json(), vital=True)
        elif isinstance(news, Health):
            self._health = news
            if self._link:
                self._link.send(self._prefix + "health", news.model_dump_json(), 1, self._retain)

    def _answered(self, obe: Obe, refusal: str | None) -> None:
        if refusal is None:
            tell(self.published, obe)

    def _status(self, *, online: bool) -> str:
        return Status(**self._board.origin, online=online, version=__version__).model_dump_json()

    async def _converse(self, link: Connection) -> None:
        if self.on_retained and self._board.obe.state != "exceeded":
            await self._read_retained(link, self.on_retained)
        self._link, self.on_retained, status = link, None, self._prefix + "status"
        self.connections, self._began_s = self.connections + 1, time.monotonic()
        try:
            self._greet(link)
            log.info("connected to the MQTT broker %s", self._address)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._delivery.run(link))
                tasks.create_task(self._insist(link))
                async for _ in link.messages:  # ends with an error as soon as the link does
                    pass
        finally:
            self._link = None
            self._brief = self._brief + 1 if time.monotonic() - self._began_s < STEADY_S else 0
            # The broker sends no will after a goodbye, and aiomqtt always says one.
            with suppress(aiomqtt.MqttError):
                offline = self._status(online=False)
                await link.publish(status, offline, 1, self._retain, timeout=ANSWER_S)

    async def _read_retained(self, link: Connection, adopt: Callable[[Obe], None]) -> None:
        await link.subscribe(self._prefix + "obe", timeout=ANSWER_S)
        with suppress(TimeoutError, ValidationError):
            async with asyncio.timeout(RETAINED_WAIT_S):
                adopt(Obe.model_validate_json((await anext(link.messages)).payload))
        await link.unsubscribe(self._prefix + "obe", timeout=ANSWER_S)

    def _greet(self, link: Connection) -> None:
        self._hear(self._board.obe)
        link.send(self._prefix + "status", self._status(online=True), 1, self._retain)
        self._hear(self._health)

    async def _insist(self, link: Connection) -> NoReturn:
        """An ACL can be mended under a link that stays up."""
        while True:
            await asyncio.sleep(RETRY_S)
            if link.refused.keys() & {self._prefix + "obe", self._prefix + "status"}:
                self._greet(link)
