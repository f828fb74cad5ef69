"""The control room's MQTT topics."""

import asyncio
import logging
import time
from contextlib import suppress
from datetime import timedelta
from functools import partial
from typing import NoReturn

import aiomqtt
from pydantic import ValidationError

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.clock import now
from obewatch.core.messages import Alarm, EventDocument, Health, Obe, Origin, Status
from obewatch.core.settings.connections import Mqtt
from obewatch.errors import InputError
from obewatch.monitor.dispatcher import Delivered, LiveWindows, News, Output
from obewatch.monitor.monitor import Monitor
from obewatch.outputs.mqtt.connection import Connection, connect
from obewatch.outputs.mqtt.delivery import RETRY_S, ROUTE, Delivery
from obewatch.version import __version__

FIRST_RETRY_S, LAST_RETRY_S = 0.1, 2.0
RETAINED_WAIT_S = 0.5
ANSWER_S = 2.0
# Linux may wake a broker on the core that wrote to it, where it would wait for the milliseconds
# that the event's snapshot takes next. So that core is left free for this long.
HANDOVER_S = 0.0003
READ_BACK_TRIES = 2
VALID_KEEPALIVES = 3  # `status` is repeated at each, so one or two may be late
STEADY_S, MAX_BRIEF = 5.0, 3  # this many short-lived connections in a row count as no link

_RESERVED = str.maketrans({c: f"%{ord(c):02X}" for c in "%/+#"})

log = logging.getLogger(__name__)


def topic_prefix(origin: Origin) -> str:
    """A name is always one level, and never a wildcard."""
    site, instance = origin["site"].translate(_RESERVED), origin["instance"].translate(_RESERVED)
    return f"obewatch/{site}/{instance}{'-drill' if origin['drill'] else ''}/"


class Publisher(Output):
    """`obe` goes out at once. Events and alarms wait in the outbox. Live values never wait."""

    name = "MQTT"

    def __init__(self, monitor: Monitor, settings: Mqtt) -> None:
        self.connections = 0
        if monitor.origin["drill"]:
            settings = settings.beside_the_daemon()
        self._monitor, self._settings, self._outbox = monitor, settings, monitor.stores.outbox
        self._prefix, self._retain = topic_prefix(monitor.origin), not monitor.origin["drill"]
        self._address = f"{settings.host}:{settings.port}"
        offline = Status(**monitor.origin, online=False, version=__version__)
        self._offline = offline.model_dump_json()
        self._link: Connection | None = None
        self._health: Health | None = None
        self._delivery = Delivery(self._outbox, self._prefix)
        self._began_s, self._brief, self._connected_at = 0.0, 0, now()
        # The broker may hold a verdict that missed the disk. That is so even after a clean stop,
        # because a later run may have found the disk full.
        ran_before = monitor.uptime.crashed or monitor.uptime.down_since_ns is not None
        self._read_backs_left = READ_BACK_TRIES if ran_before else 0
        monitor.health.links[AlarmKind.BROKER_DOWN, None] = self

    @property
    def connected(self) -> bool:
        return self._link is not None

    @property
    def trouble(self) -> str | None:
        """Why the control room may not be hearing us."""
        since_s = time.monotonic() - self._began_s
        if self._brief >= MAX_BRIEF and since_s < STEADY_S:
            return (
                "The MQTT broker keeps disconnecting us. Check that no other daemon uses "
                f"instance '{self._monitor.origin['instance']}'"
            )
        if self._link is None:
            return "No link to the MQTT broker; verdicts and alarms are waiting for it"
        for topic, refusal in self._link.refused.items():
            return f"The MQTT broker refuses {topic} ({refusal}); check its ACL and its limits"
        return None

    async def stop(self) -> None:
        while self.connected and self._outbox.depths().get(ROUTE):
            await asyncio.sleep(0.02)

    async def run(self) -> NoReturn:
        delay_s, last_error = FIRST_RETRY_S, None
        will = aiomqtt.Will(self._prefix + "status", self._offline, 1, self._retain)
        while True:
            try:
                # With one client id, a half-dead connection's will cannot come after the new one.
                async with connect(self._settings, self._prefix, will) as link:
                    if self._brief < MAX_BRIEF:
                        delay_s, last_error = FIRST_RETRY_S, None
                    await self._serve(link)
            except* (aiomqtt.MqttError, InputError) as errors:
                if (error := str(errors.exceptions[0])) != last_error:
                    log.warning("MQTT broker %s: %s; trying again", self._address, error)
                last_error = error
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError  # an error in disconnecting has replaced it
            await asyncio.sleep(delay_s)
            delay_s = min(2 * delay_s, LAST_RETRY_S)

    def hear(self, news: News | None) -> None:
        if isinstance(news, Obe):
            if self._link:
                payload, answer = news.model_dump_json(), partial(self._answered, news)
                self._link.send(self._prefix + "obe", payload, 1, self._retain, answer)
                if news.state == "exceeded":
                    time.sleep(HANDOVER_S)
                self._send_status(self._link, news)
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
        elif isinstance(news, LiveWindows) and self._link:
            self._link.send_batch(
                (f"{self._prefix}live/{live.sensor}", live.model_dump_json())
                for live in news.windows
            )

    def _answered(self, obe: Obe, refusal: str | None) -> None:
        if refusal is None:
            self._monitor.dispatcher.send(Delivered(ROUTE, obe))

    def _send_status(self, link: Connection, obe: Obe) -> None:
        """A broker can keep `online` with no will to follow, so the payload says when it lapses."""
        time = now()
        status = Status(
            **self._monitor.origin,
            online=True,
            version=__version__,
            time=time,
            valid_until=time + timedelta(seconds=VALID_KEEPALIVES * self._settings.keepalive_s),
            connected_at=self._connected_at,
            state=obe.state,
        )
        link.send(self._prefix + "status", status.model_dump_json(), 1, self._retain)

    async def _serve(self, link: Connection) -> None:
        if self._read_backs_left and self._monitor.obe.state != "exceeded":
            await self._read_back(link)
        self._link, self._read_backs_left, self._connected_at = link, 0, now()
        self.connections, self._began_s = self.connections + 1, time.monotonic()
        try:
            self._publish_state()
            log.info("connected to the MQTT broker %s", self._address)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._delivery.run(link))
                tasks.create_task(self._retry_refused(link))
                tasks.create_task(self._repeat_status(link))
                async for _ in link.messages:  # ends with an error as soon as the link does
                    pass
        finally:
            self._link = None
            self._brief = self._brief + 1 if time.monotonic() - self._began_s < STEADY_S else 0
            # The broker sends no will after a DISCONNECT, and aiomqtt always sends one.
            with suppress(aiomqtt.MqttError):
                status = self._prefix + "status"
                await link.publish(status, self._offline, 1, self._retain, timeout=ANSWER_S)

    async def _read_back(self, link: Connection) -> None:
        """Some brokers hang up on a login that may not subscribe. It must still get to publish."""
        self._read_backs_left -= 1
        try:
            await link.unless_lost(self._read_retained(link))
        except aiomqtt.MqttError:
            if not self._read_backs_left:
                log.warning(
                    "the MQTT broker does not let us subscribe to %sobe, so a verdict that missed "
                    "the disk cannot be read back; publishing without it",
                    self._prefix,
                )
            raise

    async def _read_retained(self, link: Connection) -> None:
        await link.subscribe(self._prefix + "obe", timeout=ANSWER_S)
        with suppress(TimeoutError, ValidationError):
            async with asyncio.timeout(RETAINED_WAIT_S):
                retained = Obe.model_validate_json((await anext(link.messages)).payload)
                self._monitor.events.adopt(retained)
        await link.unsubscribe(self._prefix + "obe", timeout=ANSWER_S)

    def _publish_state(self) -> None:
        self.hear(self._monitor.obe)
        self.hear(self._health)

    async def _repeat_status(self, link: Connection) -> NoReturn:
        while True:
            await asyncio.sleep(self._settings.keepalive_s)
            self._send_status(link, self._monitor.obe)

    async def _retry_refused(self, link: Connection) -> NoReturn:
        """The broker's ACL may be corrected while the connection stays up."""
        while True:
            await asyncio.sleep(RETRY_S)
            if link.refused.keys() & {self._prefix + "obe", self._prefix + "status"}:
                self._publish_state()
